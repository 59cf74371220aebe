"""How far to trust a price regression."""

import numpy as np
import xarray as xr
from scipy import stats

from bayesauction.data.auctions import Auctions
from bayesauction.data.wording import amount, counted
from bayesauction.numerics.backend import FloatArray
from bayesauction.price_regression.description import NORMALISATION
from bayesauction.price_regression.plan import PricePlan
from bayesauction.price_regression.planning import first_stage
from bayesauction.price_regression.reserve import uncontested_share
from bayesauction.results.check import Check, judged
from bayesauction.results.intervals import INTERVAL
from bayesauction.specs.priors import Draw

_LEVEL = 0.05
_TESTED_DEPARTURES = 3
_MOST_UNDERSTATEMENT = 1.3
_FEW_AUCTIONS = 100
_WIDEST_SHAPE = 5
_WEAK_PROXIES = 10


def price_checks(plan: PricePlan, given: Auctions, posterior: xr.Dataset) -> list[Check]:
    """`given` holds the auctions before any was set aside."""
    centre = {name: posterior[name].mean(("chain", "draw")).values for name in plan.parameters}
    if "wiggles" in centre:
        centre["wiggles"] = (posterior["wiggles"] * posterior["roughness"]).mean(("chain", "draw")).values
        centre["roughness"] = 1.0
    mean, error = plan.moments(centre)
    residuals, weights = (plan.auctions.bids - mean) / error, (plan.relative_scale / error)[:, None]
    design = plan.regressors(plan.by_auction(plan.standard_prices(centre), centre)) * weights
    by_spread = np.reshape(plan.spreads(centre), (-1, 1)) * weights
    checks = [
        _competition(plan, posterior, centre),
        _shape(plan, centre, design, by_spread, residuals),
        _error_spread(design, residuals),
        *_shape_parameter(plan, posterior),
        *_proxies(plan),
        *_reserve(plan, given),
    ]
    if len(residuals) < _FEW_AUCTIONS:
        message = (
            f"With {counted(len(residuals), 'auction')}, skewed prices can make the intervals too narrow. Add "
            "auctions, or fit FirstPrice, English or Vickrey, which model the whole distribution of the price."
        )
        checks.append(Check("few auctions", "warn", message))
    return checks


def _competition(plan: PricePlan, posterior: xr.Dataset, centre: Draw) -> Check:
    lower, upper = (float(f"{bound:.3g}") for bound in np.quantile(posterior["spread"], INTERVAL))
    negative = float(np.mean(plan.spreads(centre) <= 0))
    finding = f"The spread is between {amount(lower)} and {amount(upper)} in the reference auction (a 90% interval)"
    return judged(
        "competition",
        lower > 0 and negative == 0,
        finding + (f", and negative in {negative:.1%} of auctions." if negative else "."),
        f"Prices do not clearly {'fall' if plan.auctions.procurement else 'rise'} with the number of bidders as the "
        "theory requires, so do not read location and spread as those of values. Add the covariates that attract "
        "bidders, or use fewer spread covariates.",
    )


def _score_test(design: FloatArray, added: FloatArray, residuals: FloatArray) -> float:
    """The p-value that the columns `added` explain nothing beyond `design`, robust to unequal variances."""
    basis = np.linalg.qr(design)[0]
    added, residuals = (x - basis @ (basis.T @ x) for x in (added, residuals))
    scores = added * residuals[:, None]
    return float(stats.chi2.sf((scores @ np.linalg.lstsq(scores, np.ones(len(scores)))[0]).sum(), scores.shape[1]))


def _shape(plan: PricePlan, centre: Draw, design: FloatArray, by_spread: FloatArray, residuals: FloatArray) -> Check:
    """A test of the assumed a(n) against smooth departures from it. `by_spread` is the weighted price's slope in a."""
    if plan.spec.free:
        return Check("shape", "pass", f"No shape is assumed. {NORMALISATION}")
    # An estimated shape parameter does much what the broadest departure does.
    parameter = plan.spec.shape_parameter
    departures = plan.departures.T[parameter is not None :][:_TESTED_DEPARTURES]
    if not len(departures):
        few, another = ("Three", "fourth") if parameter else ("Two", "third")
        message = (
            f"{few} numbers of bidders fit any shape, so location and spread rest on an assumption that these prices "
            f"cannot test. Add auctions with a {another} number, or compare several families."
        )
        return Check("shape", "warn", message)
    if parameter:
        nudged = {**centre, parameter.name: 1.01 * centre[parameter.name]}
        change = plan.by_auction(plan.standard_prices(nudged) - plan.standard_prices(centre), centre)
        design = np.hstack([design, change[:, None] * by_spread])
    added = np.column_stack([plan.by_auction(departure, centre) for departure in departures]) * by_spread
    p_value = _score_test(design, added, residuals)
    return judged(
        "shape",
        p_value >= _LEVEL,
        f"A test of the assumed a(n) against a free one gives p = {p_value:.2g}. Families that pass it can still "
        "disagree on location and spread."
        if p_value >= _LEVEL
        else f"Prices reject the assumed a(n) (p = {p_value:.2g}).",
        "Location, spread and expected prices are then biased. Name another family, or none.",
    )


def _shape_parameter(plan: PricePlan, posterior: xr.Dataset) -> list[Check]:
    if (parameter := plan.spec.shape_parameter) is None:
        return []
    lower, upper = np.quantile(posterior[parameter.name], INTERVAL)
    pinned = upper < _WIDEST_SHAPE * lower and parameter.limits[0] < lower and upper < parameter.limits[1]
    finding = f"{parameter.name} is between {lower:.3g} and {upper:.3g} (a 90% interval)."
    remedy = (
        f"Prices do not pin it down to a factor of {_WIDEST_SHAPE} between {parameter.limits[0]:g} and "
        f"{parameter.limits[1]:g}, so it, the spread and the quantiles lean on its prior. Add auctions with very few "
        "and very many bidders, or fit FirstPrice, English or Vickrey, which also read it from how prices vary."
    )
    return [judged("shape parameter", pinned, finding, remedy)]


def _proxies(plan: PricePlan) -> list[Check]:
    if plan.latent is None:
        return []
    strength = first_stage(plan)[0]
    finding = (
        f"The proxies predict the recorded number of bidders with F = {strength:,.1f}. That they do not move values is "
        "an assumption, which prices can hardly test; if they do, the spread is biased."
    )
    remedy = f"Below F = {_WEAK_PROXIES}, the count's error and the spread lean on their priors. Give stronger proxies."
    return [judged("proxies", strength >= _WEAK_PROXIES, finding, remedy)]


def _error_spread(design: FloatArray, residuals: FloatArray) -> Check:
    """The posterior is as wide as it should be only if sandwich standard errors agree with the model's own."""
    influence = np.linalg.pinv(design / np.linalg.norm(design, axis=0)) ** 2
    ratio = float(np.sqrt(influence @ residuals**2 / influence.sum(axis=1)).max())
    return judged(
        "error spread",
        ratio <= _MOST_UNDERSTATEMENT,
        f"Robust standard errors are at most {ratio:.2f} times the model's; up to {_MOST_UNDERSTATEMENT} is sound.",
        "Some intervals are too narrow by about that factor. Give a scale column, look at the auctions with the "
        "lowest elpd, or use the robust intervals of ba.classical.rezende.",
    )


def _reserve(plan: PricePlan, given: Auctions) -> list[Check]:
    """A reserve that is known to bind has been refused already."""
    if plan.auctions.reserve is None:
        return []
    all_shown = given.min_bids == 0 and bool((given.counts >= 0).all())
    finding = f"At least {uncontested_share(given):.0%} of auctions drew fewer than two bids."
    remedy = (
        "The file may not show them all, and unless they are rare they bias the results. FirstPrice, English and "
        "Vickrey model the reserve."
    )
    return [judged("reserve", all_shown, finding, remedy)]
