import numpy as np
import pandas as pd
import pytest

from bayesauction import InputError, read_auctions
from bayesauction.classical import gpv
from tests.classical.samples import mirrored, parameters, sale, uniform_frame, value_error, warned


def test_the_textbook_form_is_the_formula_computed_directly():
    auctions = sale(uniform_frame(300, bidders=(3,)))
    values = gpv(auctions, transform="none", boundary="trim", bootstrap=0).values()
    bids = values["bid"].to_numpy()
    width = 2.978 * 1.06 * bids.std(ddof=1) * len(bids) ** -0.2
    density = (35 / 32 * np.maximum(1 - ((bids[:, None] - bids) / width) ** 2, 0) ** 3).mean(axis=1) / width
    direct = bids + (bids <= bids[:, None]).mean(axis=1) / (2 * density)
    inside = (bids >= bids.min() + width) & (bids <= bids.max() - width)
    assert values["value"].to_numpy() == pytest.approx(np.where(inside, direct, np.nan), rel=1e-3, nan_ok=True)
    assert (values["note"].str.startswith("trimmed") == ~inside).all()


@pytest.mark.parametrize("read", [sale, mirrored])
@pytest.mark.parametrize(
    ("design", "options"),
    [
        ({}, {}),
        ({}, {"observed": "winner", "count": "bids"}),
        ({"reserve": 0.3}, {"reserve": 0.3, "potential": "invited"}),
        ({"reserve": 0.3, "min_bids": 2}, {"reserve": 0.3, "potential": "invited"}),
        ({"reserve": 0.3, "bidders": (4,)}, {"reserve": 0.3}),
        ({"reserve": 0.3}, {"reserve": 0.3, "potential": "invited", "observed": "winner", "count": "bids"}),
    ],
)
def test_values_close_in_on_the_truth(read, design, options):
    small, large = (read(uniform_frame(size, **design), **options) for size in (200, 8000))
    estimate = gpv(large, bootstrap=0)
    assert value_error(estimate, large) < min(0.015, value_error(gpv(small, bootstrap=0), small))
    quantiles = estimate.distribution().set_index("quantile")["value"].loc[[0.4, 0.5, 0.6]]
    assert quantiles.to_numpy() == pytest.approx(quantiles.index + (read is mirrored), abs=0.04)


def test_nothing_is_claimed_about_values_below_the_reserve():
    estimate = gpv(sale(uniform_frame(4000, reserve=0.3), reserve=0.3, potential="invited"), bootstrap=0)
    assert estimate.distribution().query("quantile < 0.27")["value"].isna().all()
    assert parameters(estimate).filter(like="participation").to_numpy() == pytest.approx([0.7] * 3, abs=0.03)
    assert not estimate.warnings


def heterogeneous_frame():
    frame = uniform_frame(3000)
    random = np.random.default_rng(1)
    volume, appraisal = (random.lognormal(0, 0.7, 3000)[frame["auction"]] for _ in range(2))
    index = appraisal * volume**0.6
    return frame.assign(volume=volume, appraisal=appraisal, bid=frame["bid"] * index, value=frame["value"] * index)


def test_homogenising_removes_a_scale_and_a_covariate():
    auctions = sale(heterogeneous_frame())
    estimate = gpv(auctions, covariates="log(volume)", scale="appraisal", bootstrap=0)
    assert parameters(estimate)["effect[log(volume)]"] == pytest.approx(0.6, abs=0.05)
    assert (estimate.values()["value"] / auctions.truth["value"] - 1).abs().median() < 0.03
    lots = auctions.covariates
    reference = lots["appraisal"].median() * np.exp(0.6 * np.log(lots["volume"]).mean())
    assert estimate.distribution()["value"][9] == pytest.approx(0.5 * reference, rel=0.05)
    assert "heterogeneity" not in warned(estimate)


def test_heterogeneity_left_in_the_bids_is_flagged():
    assert "heterogeneity" in warned(gpv(sale(heterogeneous_frame()), bootstrap=0))


def test_a_guess_that_the_counts_contradict_is_refused_and_a_varying_reserve_flagged():
    frame = uniform_frame(2000, bidders=(2, 9), reserve=0.3)
    with pytest.raises(InputError, match="vary too much"):
        gpv(sale(frame, reserve=0.3), bootstrap=0)
    assert "counts" in warned(gpv(sale(frame, reserve=0.3, potential=9), bootstrap=0))
    varying = sale(frame.assign(floor=0.1 + 0.1 * (frame["auction"] % 3)), reserve="floor", potential="invited")
    assert "reserve" in warned(gpv(varying, bootstrap=0))


def test_bids_that_reveal_no_value_say_why():
    extra = pd.DataFrame({"auction": [900] + [901] * 7, "bid": np.linspace(0.1, 0.8, 8), "value": 1, "bidders": 1})
    values = gpv(sale(pd.concat([uniform_frame(200), extra])), bootstrap=0).values().tail(8)
    assert values["value"].isna().all()
    assert "without a rival" in values["note"].iloc[0] and "too few auctions" in values["note"].iloc[1]


@pytest.mark.parametrize(
    ("reading", "options", "message"),
    [
        ({"observed": "top-two"}, {}, "number of bids"),
        ({}, {"bandwidth": 5000}, "not in money"),
        ({}, {"transform": "cube"}, "Choose"),
        ({}, {"bandwidth": 40, "boundary": "trim"}, "leaves no bid"),
        ({}, {"covariates": "invited"}, "number of bidders"),
        ({}, {"bootstrap": 5}, "at least 20"),
        ({}, {"seed": -1}, "seed"),
    ],
)
def test_impossible_requests_are_refused(reading, options, message):
    with pytest.raises(InputError, match=message):
        gpv(sale(uniform_frame(100), **reading), **options)


def test_a_quantile_that_may_lie_below_the_reserve_is_left_empty():
    auctions = sale(uniform_frame(150, bidders=(3,), reserve=0.3, min_bids=2), reserve=0.3, potential=3)
    estimate = gpv(auctions, bootstrap=100)
    surely_above = 1 - parameters(estimate, "lower")["participation[3]"]
    assert estimate.distribution().dropna()["quantile"].min() > surely_above - 0.02


def test_a_cost_that_comes_out_negative_is_not_given():
    bids = np.random.default_rng(0).lognormal(0, 1, 400)
    auctions = read_auctions(pd.DataFrame({"auction": np.arange(400) // 2, "bid": bids}), procurement=True)
    values = gpv(auctions, bootstrap=0).values()
    negative = values["note"].str.contains("negative cost")
    assert negative.sum() > 50 and values["value"][negative].isna().all() and not (values["value"] < 0).any()
