"""A reserve with no count of potential bidders: one that keeps nobody out, and one that keeps many out."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesauction as ba
from bayesauction.specs.planning import plan_for

DEFAULT = ba.FirstPrice()


def uniform_bids(procurement, sizes):
    """Values uniform from 1,000 to 2,000, and the textbook's closed form for their bids."""
    rng = np.random.default_rng(0)
    bidders = rng.choice(sizes, 250)
    auction = np.repeat(np.arange(250), bidders)
    value, weakest = rng.uniform(1000, 2000, len(auction)), 2000 if procurement else 1000
    return pd.DataFrame({"auction": auction, "bid": value + (weakest - value) / bidders[auction]})


def lognormal_bids(reserve, sizes, auctions=300, seed=0):
    """Values with a median of 100, of which those above the reserve bid v - ∫ (F(s) / F(v)) ^ (N - 1) ds."""
    rng, values = np.random.default_rng(seed), stats.lognorm(0.25, scale=100)
    bidders = rng.choice(sizes, auctions)
    auction = np.repeat(np.arange(auctions), bidders)
    table = pd.DataFrame({"auction": auction, "value": values.rvs(len(auction), random_state=rng)})
    table = table[table["value"] > reserve].reset_index(drop=True)
    below = np.linspace(reserve, table["value"], 201, axis=1)
    chances = (values.cdf(below) / values.cdf(below[:, -1:])) ** (bidders[table["auction"], None] - 1)
    return table.assign(bid=table["value"] - np.trapezoid(chances, below))


@pytest.mark.parametrize("bidders", [ba.Known(), ba.Uncertain(), ba.Latent()], ids=["known", "uncertain", "latent"])
@pytest.mark.parametrize(
    ("procurement", "reserve", "sizes"),
    [(True, 2000, [4]), (False, 1000, [4]), (True, 2100, [2, 3, 6]), (False, 950, [2, 3, 6])],
)
def test_a_reserve_that_keeps_nobody_out_changes_nothing(bidders, procurement, reserve, sizes):
    table, model = uniform_bids(procurement, sizes), ba.FirstPrice(bidders=bidders)
    given, absent = (
        plan_for(model, ba.read_auctions(table, procurement=procurement, reserve=own)) for own in (reserve, None)
    )
    assert (given.spec, given.resolution, given.recording) == (absent.spec, absent.resolution, absent.recording)
    draw = {name: np.asarray(own.typical) for name, own in given.parameters.items()}
    assert given.likelihood(draw).log_density(given.records) == pytest.approx(
        absent.likelihood(draw).log_density(absent.records)
    )
    assert any("kept no bidder out" in note for note in given.auctions.notes)


@pytest.mark.parametrize(("procurement", "reserve"), [(True, 2000), (False, 1000)])
def test_a_reserve_at_the_edge_of_values_matters_only_to_bidders_who_may_be_alone(procurement, reserve):
    auctions = ba.read_auctions(uniform_bids(procurement, [2, 3, 6]), procurement=procurement, reserve=reserve)
    assert plan_for(DEFAULT, auctions).setting.reserve is None
    assert plan_for(ba.FirstPrice(bidders=ba.Uncertain()), auctions).setting.reserve is not None


@pytest.mark.parametrize("rounding", [0.001, 1.0], ids=["exact", "rounded up"])
@pytest.mark.parametrize(("reserve", "sizes"), [(80, [4]), (100, [2]), (90, [3, 12])])
def test_a_reserve_that_keeps_some_out_is_kept(reserve, sizes, rounding):
    for seed in range(3):
        table = lognormal_bids(reserve, sizes, 300, seed).eval(f"bid = {rounding} * ceil(bid / {rounding})")
        auctions = ba.read_auctions(table[["auction", "bid"]], reserve=reserve, min_bids=2)
        assert plan_for(DEFAULT, auctions).setting.reserve is not None


def test_a_reserve_that_bids_heap_just_short_of_is_kept():
    """As where a bid must beat the stated reserve by a set margin."""
    auctions = ba.read_auctions(lognormal_bids(100, [4])[["auction", "bid"]], reserve=99)
    assert plan_for(DEFAULT, auctions).setting.reserve is not None


@pytest.mark.slow
def test_those_whom_a_reserve_kept_out_are_counted_by_default():
    table = lognormal_bids(110, [6])
    auctions = ba.read_auctions(table[["auction", "bid"]], reserve=110)
    fit = ba.FirstPrice(ba.LogNormal(), heterogeneity=False).fit(auctions, seed=0, progress=False)
    figures, values = fit.summary().set_index("parameter")["mean"], fit.values()
    assert figures["median_value"] == pytest.approx(100, rel=0.06)
    assert figures["median_markup"] == pytest.approx((table["value"] / table["bid"] - 1).median(), rel=0.15)
    assert table["value"].between(values["lower"], values["upper"]).mean() > 0.8


def test_types_behind_a_reserve_do_not_take_the_bids_for_the_bidders():
    table = lognormal_bids(100, [5], 60)[["auction", "bid"]]
    auctions = ba.read_auctions(table.assign(size=np.where(table.index % 2, "a", "b")), reserve=100, bidder_type="size")
    plan = plan_for(DEFAULT, auctions)
    assert plan.spec.bidders.number_is_hidden and plan.type_names == ("a", "b")
