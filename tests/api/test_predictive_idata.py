"""ArviZ's own predictive plots draw a fit, on either of its generations."""

from dataclasses import replace
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import bayesauction as ba
from tests.report.unsampled import MARKUP, results_for

ARVIZ_0 = az.__version__.startswith("0.")
BIDS = ["log_winning_bid", "log_bid", "winning_margin"]
pytestmark = pytest.mark.filterwarnings("ignore:.*(too few bids for a density|discrete|num_samples is larger)")


def curves_drawn(idata, group, cumulative=False):
    """For each panel of ArviZ's plot, how many curves it has."""
    plt.switch_backend("Agg")
    if ARVIZ_0:
        az.plot_ppc(idata, group=group, kind="cumulative" if cumulative else "kde")
    else:
        az.plot_ppc_dist(idata, group=f"{group}_predictive", kind="ecdf" if cumulative else None, num_samples=8)
    figure = plt.gcf()
    figure.canvas.draw()
    plt.close(figure)
    return [sum(np.isfinite(line.get_xydata()).all(axis=1).sum() > 1 for line in ax.lines) for ax in figure.axes]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "variables"),
    [
        ("covariates", BIDS),
        ("entry", [*BIDS, "number_of_bids"]),
        ("top two", BIDS),
        ("latent", ["log_winning_bid", "number_of_bids"]),
        ("prices alone", ["log_price"]),
    ],
)
def test_the_plots_draw_a_panel_for_what_the_file_records_and_the_model_explains(kind, variables):
    idata = ba.Fit(results_for(kind)).predictive_idata(8)
    for group in ("observed_data", "prior_predictive", "posterior_predictive"):
        assert list(idata[group].data_vars) == variables
    after, before = curves_drawn(idata, "posterior"), curves_drawn(idata, "prior", cumulative=True)
    assert len(after) == len(before) == len(variables)
    assert min(after) >= 9
    assert min(before) >= 2


def test_observed_data_are_the_files_own_bids_rescaled():
    fit = ba.Fit(results_for("covariates"))
    observed, lots = fit.predictive_idata(2)["observed_data"], fit.data.covariates
    slope = float(fit.idata["posterior"]["coefficients"].mean())
    shift = np.log(lots[MARKUP] / lots[MARKUP].median()) + slope * (lots["slope"] - lots["slope"].mean())
    best = np.log(fit.data.rows.groupby("auction")["bid"].max()) - shift
    assert observed["log_winning_bid"].values == pytest.approx(best[observed["auction"].values].to_numpy(), abs=0.02)
    assert np.isfinite(observed["log_bid"].values).sum() == len(fit.data.bids)


def test_the_winning_bid_in_procurement_is_the_lowest():
    fit = ba.Fit(results_for("procurement"))
    observed = fit.predictive_idata(2)["observed_data"]["log_winning_bid"].to_series().dropna()
    lowest = fit.data.rows.groupby("auction")["bid"].min()[observed.index]
    assert np.exp(observed.to_numpy()) == pytest.approx(lowest.to_numpy(), rel=0.002)


def test_vickrey_bids_centre_on_the_median_value_of_the_draw_whose_label_they_have():
    results = results_for("vickrey")
    posterior = results.groups["posterior"]
    apart = posterior.assign(log_median=posterior["log_median"] + np.arange(24).reshape(2, 12) / 4)
    idata = ba.Fit(replace(results, groups=results.groups | {"posterior": apart})).predictive_idata(10)
    for group, shape in (("posterior", (2, 5)), ("prior", (1, 10))):
        centres = idata[f"{group}_predictive"]["log_bid"].median(["auction", "place"])
        own = {name: idata[group][name].sel(draw=centres["draw"]) for name in ("log_median", "sigma")}
        assert centres.shape == shape
        # The median of 600 normal draws has a standard error of 0.05 sigma.
        assert (abs(centres - own["log_median"]) < 0.25 * own["sigma"] + 0.01).all()


@pytest.mark.slow
def test_loo_and_compare_read_it_as_they_do_idata_which_is_untouched(plain_fit):
    idata = plain_fit.predictive_idata(4)
    table = az.compare({"plain": plain_fit.idata, "predictive": idata})
    assert table["elpd_diff"].tolist() == [0, 0]
    assert np.array_equal(*(az.loo(own, pointwise=True).pareto_k for own in (idata, plain_fit.idata)))
    assert list(plain_fit.idata["observed_data"].data_vars) == ["bids"]
    again = plain_fit.predictive_idata(4)
    for group in ("prior_predictive", "posterior_predictive"):
        xr.testing.assert_identical(idata[group]["log_bid"], again[group]["log_bid"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["known", "latent_spline", "english"])
def test_a_fit_saved_by_the_first_release_has_them_too(name):
    idata = ba.load(Path(__file__).parents[1] / "results/saved/format_1" / f"{name}.nc").predictive_idata(4)
    for parameter, draws in idata["prior"].data_vars.items():
        assert draws.shape == (1, 4, *idata["posterior"][parameter].shape[2:])
    best = next(iter(idata["observed_data"].data_vars))
    predicted, observed = (float(idata[group][best].median()) for group in ("posterior_predictive", "observed_data"))
    assert predicted == pytest.approx(observed, abs=0.1)


@pytest.mark.slow
@pytest.mark.skipif(not ARVIZ_0, reason="ArviZ 1 skips a draw that has no density")
def test_files_with_no_bids_are_kept_and_the_plot_that_takes_them_is_named():
    with pytest.warns(UserWarning, match=r"of the 100 files simulated under the prior .*kind='cumulative'"):
        idata = ba.Fit(results_for("english")).predictive_idata(100)
    assert (idata["prior_predictive"]["number_of_bids"].max("auction") == 0).any()
    assert min(curves_drawn(idata, "prior", cumulative=True)) > 50


@pytest.mark.parametrize("draws", [0, -1, 2.5, "many", True, None, 10**9])
def test_a_bad_number_of_draws_is_refused(draws):
    with pytest.raises(ba.InputError, match="draws is"):
        ba.Fit(results_for("vickrey")).predictive_idata(draws)
