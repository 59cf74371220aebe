import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bayesauction as ba
from bayesauction.theory.games.strategy import Strategy
from bayesauction.theory.participation.distributions import Fixed
from bayesauction.theory.rules import Rules
from bayesauction.theory.values import families
from tests.report.unsampled import results_for


def drawn(plot, kind):
    return plot(ba.Fit(results_for(kind))).axes[0]


def labelled(artists, label):
    return next(artist for artist in artists if artist.get_label() == label)


def test_the_density_is_that_of_the_simulated_values():
    values, density = drawn(ba.plots.values, "known").lines[0].get_data()
    assert density == pytest.approx(stats.lognorm(0.25, scale=100).pdf(values), abs=4e-4)


@pytest.mark.parametrize(("kind", "side", "reserve"), [("latent", max, 85), ("procurement", min, 115)])
def test_what_lies_beyond_the_reserve_is_marked(kind, side, reserve):
    hatched = labelled(drawn(ba.plots.values, kind).patches, "Extrapolated")
    assert side(hatched.get_x(), hatched.get_x() + hatched.get_width()) == pytest.approx(reserve)


def test_nothing_is_marked_without_a_reserve():
    assert not drawn(ba.plots.values, "known").patches


@pytest.mark.parametrize(
    ("kind", "label", "bidders", "reserve", "rules"),
    [
        ("known", "2 bidders", 2, None, Rules()),
        ("known", "6 bidders", 6, None, Rules()),
        ("covariates", "5 bidders", 5, None, Rules(risk_aversion=0.3)),
        ("procurement", "3 potential bidders", 3, 1.15, Rules(procurement=True)),
        ("vickrey", "4 bidders", 4, None, Rules(second_price=True)),
    ],
)
def test_bid_functions_are_the_equilibrium(kind, label, bidders, reserve, rules):
    values, bids = labelled(drawn(ba.plots.bid_functions, kind).lines, label).get_data()
    exact = Strategy(families.lognormal(0.25), Fixed(bidders), reserve, rules)
    assert bids == pytest.approx(100 * exact.bid(values / 100), rel=0.01)


def test_markups_and_bidders_are_those_of_the_tables():
    fit = ba.Fit(results_for("known"))
    markups = labelled(ba.plots.markups(fit).axes[0].lines, "All bids").get_ydata()
    assert list(markups) == list(fit.markups().query("which == 'all'")["markup"])
    assert [bar.get_height() for bar in ba.plots.bidders(fit).axes[0].patches] == list(fit.bidders()["probability"])


@pytest.mark.parametrize("plot", [ba.plots.predicted_bids, ba.plots.winning_margins])
def test_the_true_model_predicts_the_histogram(plot):
    ax = drawn(plot, "covariates")
    observed, predicted = (
        labelled(ax.patches, "Observed").get_data().values,
        labelled(ax.lines, "Predicted").get_ydata(),
    )
    assert observed.sum() > 0.95
    assert np.abs(np.cumsum(observed - predicted)).max() < 0.12


@pytest.mark.parametrize("name", ba.plots.__all__)
def test_a_plot_draws_on_the_users_axes(name):
    figure = Figure()
    figure.set_label("mine")
    left, right = figure.subplots(1, 2)
    assert getattr(ba.plots, name)(ba.Fit(results_for("top two")), ax=right) is figure
    assert (left.has_data(), right.has_data(), figure.get_label()) == (False, True, "mine")


def test_a_plot_shows_in_a_notebook_without_pyplot():
    figure = ba.plots.values(ba.Fit(results_for("known")))
    assert figure.canvas.manager is None
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_bad_arguments_are_refused_with_a_remedy():
    fit = ba.Fit(results_for("english"))
    with pytest.raises(ba.InputError, match="takes a Fit, not a DataFrame"):
        ba.plots.values(fit.values())
    with pytest.raises(ba.InputError, match="Give one Matplotlib Axes"):
        ba.plots.values(fit, Figure().subplots(2))
    with pytest.raises(ba.InputError, match="needs two bids"):
        ba.plots.winning_margins(fit)
