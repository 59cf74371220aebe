"""What a second-price fit, or a price regression, shares with Rezende's least squares."""

import numpy as np
import pandas as pd
from scipy import special

from bayesauction.classical.result import Estimate
from bayesauction.comparison.side_by_side.pairs import (
    Pairs,
    circumstances_of,
    entries_of,
    figures,
    figures_of_draws,
    used_by,
)
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.price_regression.plan import PriceResults
from bayesauction.results.results import Results
from bayesauction.results.tables import QUANTILES
from bayesauction.results.words import words_for
from bayesauction.specs.bidders.information import BIDDERS
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw
from bayesauction.specs.setting import Covariates, linear_effect
from bayesauction.theory.values.curve import PROBITS

_EXPECTED_PRICE = "expected price with n bidders"
_DRAWS = 1000
_SHIFTS = np.linspace(-1, 1, 601)


def pair_regressions(pairs: Pairs, results: PriceResults, estimate: Estimate) -> None:
    plan, theirs = results.plan, estimate.summary()
    pairs.add(_EXPECTED_PRICE, *(_by_cell(prices) for prices in (results.tables["prices"], estimate.table("prices"))))
    if plan.latent:
        pairs.notes.append(
            "The fit is by the true number of bidders. Least squares takes the recorded one for it, and any error in "
            "that flattens its prices and narrows its spread."
        )
    pairs.notes.append(
        "Prices are at the mean covariates and the median scale. The classical ones come from a dummy for each number "
        f"of bidders, and the fit's {'are smoothed over that number' if plan.spec.free else 'follow its a(n)'}."
    )
    if plan.spec.free or not len(entries_of(theirs, "sd_value")):
        # The effect of a covariate that also moves the spread depends on where a(n) is taken to be zero.
        effects = entries_of(results.tables["summary"], "location_coefficients")
        effects = effects.drop(index=list(plan.spread_covariates.names), errors="ignore")
        pairs.add("effect on the location", effects, entries_of(theirs, "mean_value"))
        return
    posterior = results.groups["posterior"]
    for part, name, covariates in (
        ("location", "mean_value", plan.location_covariates),
        ("spread", "sd_value", plan.spread_covariates),
    ):
        level = posterior[part].values.ravel()
        slopes = (
            np.concatenate(posterior[f"{part}_coefficients"].values) if covariates.names else np.empty((len(level), 0))
        )
        draws = np.column_stack([level - slopes @ covariates.centre, slopes])
        ours = figures_of_draws(draws, ["intercept", *covariates.names], results.interval, mean=True)
        pairs.add(part, ours, entries_of(theirs, name))
    if plan.error_covariates.names:
        pairs.notes.append("Intercepts are at covariates of zero, as in the classical summary, and not at their mean.")


def _by_cell(prices: pd.DataFrame) -> pd.DataFrame:
    """By n, or by a label such as '4, 1, online' where types or an instrument divide it."""
    keys = prices.filter(["n", "of_one_type", "instrument"])
    if keys.shape[1] == 1:
        return figures(prices, "n", "price")
    labels = [", ".join(str(key).removesuffix(".0") for key in row) for row in keys.to_numpy(object)]
    return figures(prices.assign(cell=labels), "cell", "price")


def pair_prices(pairs: Pairs, results: Results, estimate: Estimate) -> None:
    """Least squares finds a mean over auctions, so the fit's figures are averaged over auctions too."""
    plan, words = results.plan, words_for(results.plan)
    design, log_scale = circumstances_of(results, used_by(estimate))
    theirs = figures(estimate.table("prices"), "n", "price")
    numbers = theirs.index.to_numpy()
    runner_up = _runner_up_weights(numbers, plan.auctions.procurement)
    prices, quantiles = [], []
    for draw in results.draws(_DRAWS):
        curve = plan.spec.values.curve(draw)
        level = np.exp(draw["log_median"] + log_scale) * np.exp(linear_effect(design, draw, "coefficients")).mean()
        unseen, by_number = _mean_shifts(plan, draw, numbers)
        wider = curve.stretched(_effect_of_number(plan.spread_covariates, draw, "spread_coefficients", numbers))
        prices.append(level * unseen * by_number * (runner_up * np.exp(wider.log_quantiles)).sum(axis=1))
        quantiles.append(level * unseen * curve.quantile(QUANTILES))
    pairs.add(_EXPECTED_PRICE, figures_of_draws(prices, numbers, results.interval), theirs)
    if "distribution" in estimate.tables:
        classical = figures(estimate.distribution(), "quantile", "value")
        pairs.add(f"{words.value} quantile", figures_of_draws(quantiles, QUANTILES, results.interval), classical)
        pairs.notes += estimate.checks().query("name == 'distribution' and status == 'note'")["message"].tolist()
    if plan.spec.heterogeneity or plan.value_covariates.names:
        over = ["the covariates"] * bool(plan.value_covariates.names) + ["heterogeneity"] * bool(
            plan.spec.heterogeneity
        )
        pairs.notes.append(
            f"Least squares finds means, so the fit's figures are averaged over {' and '.join(over)}. They lie above "
            "those of its reference auction."
        )
    if plan.spec.values.spread or plan.spec.spread_heterogeneity or "appeal" in plan.parameters:
        pairs.notes.append("The fit's figures are for a lot of typical spread and appeal, and not averaged over those.")
    if plan.auctions.reserve is not None:
        pairs.notes.append(
            f"The fit's prices are for n bidders and no {words.reserve}. The classical ones are of auctions that had "
            f"one and drew two bids or more, which puts them {'lower' if plan.auctions.procurement else 'higher'}."
        )


def _runner_up_weights(numbers: IntArray, procurement: bool) -> FloatArray:
    """For each number of bidders, the distribution of the second-best one's probit rank."""
    signed_probits = -PROBITS if procurement else PROBITS
    log_density = (
        (numbers[:, None] - 2) * special.log_ndtr(signed_probits)
        + special.log_ndtr(-signed_probits)
        - signed_probits**2 / 2
    )
    return special.softmax(log_density, axis=1)


def _mean_shifts(plan: Plan, draw: Draw, numbers: IntArray) -> tuple[float, FloatArray]:
    """The mean factor on values from unobserved heterogeneity, and the factor from each number of bidders."""
    market, unseen = plan.market_of_likely_lots(draw, plan.reference), 1.0
    if market.heterogeneity is not None:
        shifts = market.heterogeneity.reach * _SHIFTS
        unseen = float(np.exp(market.heterogeneity.log_weights(shifts) + shifts).sum())
    counted = _effect_of_number(plan.value_covariates, draw, "coefficients", numbers)
    return unseen, np.exp(market.rivals.value_shifts_at(numbers) + counted)


def _effect_of_number(covariates: Covariates | None, draw: Draw, name: str, numbers: IntArray) -> FloatArray:
    """Zero unless the number of bidders is known and serves as a covariate."""
    if covariates is None or covariates.proxy != BIDDERS:
        return np.zeros(len(numbers))
    return draw[name][-1] * (np.log(numbers) - covariates.centre[-1])
