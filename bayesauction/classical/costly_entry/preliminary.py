"""The regressions that Zheng runs before the structural model (the paper's Tables 2 to 5)."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg, special, stats
from statsmodels.discrete import discrete_model, truncated_model
from statsmodels.regression.linear_model import WLS

from bayesauction.classical.bootstrap import FloatArray
from bayesauction.classical.costly_entry.heterogeneity import WeibullBids
from bayesauction.classical.costly_entry.iteration import truncated_poisson_moments
from bayesauction.classical.costly_entry.likelihood import maximise
from bayesauction.classical.sample import Regressors, Sample
from bayesauction.data.auctions import Auctions

_EFFECTS, _EFFECT_WEIGHTS = special.roots_hermitenorm(60)


def preliminary_tables(
    sample: Sample, values: Regressors, entry: Regressors, scale: FloatArray
) -> dict[str, pd.DataFrame]:
    """Every preliminary regression that the data allow. A fit that fails is left out, with a note."""
    auctions = sample.auctions
    fits = [bid_regression(auctions, values, scale), *count_regressions(auctions, entry)]
    if auctions.potential is not None:
        fits.append(participation_probit(auctions, values, auctions.potential))
    weibull, test = heterogeneity_test(auctions, values, scale)
    for fit in (fit for fit in fits + weibull if not fit["converged"].all()):
        sample.findings.note("preliminary", f"The {fit['model'].iloc[0]} regression did not converge and is left out.")
    converged = [fit.drop(columns="converged") for fit in fits + weibull if fit["converged"].all()]
    tables = {"preliminary": pd.concat(converged, ignore_index=True)}
    if all(fit["converged"].all() for fit in weibull):
        tables["heterogeneity"] = test
    return tables


def bid_regression(auctions: Auctions, regressors: Regressors, scale: FloatArray) -> pd.DataFrame:
    """Log bids with a random effect for each auction.

    Every regressor is the same for all of an auction's bids, so generalised least squares is a weighted regression
    of its mean log bid, with the two variances estimated from within and between auctions.
    """
    seen = auctions.recorded > 0
    sizes, matrix = auctions.recorded[seen], regressors.matrix[seen]
    log_bids = np.log(auctions.bids / scale[auctions.bid_auction])
    means = np.bincount(auctions.bid_auction, log_bids, len(seen)) / np.maximum(auctions.recorded, 1)
    within = ((log_bids - means[auctions.bid_auction]) ** 2).sum() / max(len(log_bids) - len(sizes), 1)
    between = max(WLS(means[seen], matrix).fit().scale - within * np.mean(1 / sizes), 0)
    fit = WLS(means[seen], matrix, weights=1 / np.maximum(between + within / sizes, 1e-20)).fit()
    covariance = linalg.block_diag(fit.cov_params(), np.nan, np.nan)
    estimates = np.append(fit.params, np.sqrt([between, within]))
    return _coefficients("log bid", [*regressors.names, "auction_sd", "bid_sd"], estimates, covariance, np.nan, True)


def count_regressions(auctions: Auctions, regressors: Regressors) -> list[pd.DataFrame]:
    """Poisson and negative binomial regressions of the number of bids, given how auctions reached the file."""
    matrix, units = regressors.standardised()
    counts, cut = auctions.counts, auctions.min_bids - 1
    if cut < 0:
        poisson, spread = discrete_model.Poisson(counts, matrix), discrete_model.NegativeBinomialP(counts, matrix)
    else:
        poisson = truncated_model.TruncatedLFPoisson(counts, matrix, truncation=cut)
        spread = truncated_model.TruncatedLFNegativeBinomialP(counts, matrix, truncation=cut)
    start = np.append(np.log(counts.mean()), np.zeros(len(units) - 1))
    # Failure is read from the result, and reported once in plain words.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        plain = poisson.fit(start_params=start, method="bfgs", maxiter=500, disp=0)
        tables = [_count_table("Poisson", plain, regressors.names, units)]
        names = (*regressors.names, "dispersion")
        mean, variance = truncated_poisson_moments(np.exp(matrix @ plain.params), auctions.min_bids)
        if ((counts - mean) ** 2 - variance).sum() <= 0:
            # Counts that vary no more than Poisson's put the maximum at no dispersion, where the optimiser fails.
            edge = tables[0].iloc[:1].assign(parameter="dispersion", mean=0.0, sd=np.nan, z=np.nan)
            return [*tables, pd.concat([tables[0], edge]).assign(model="negative binomial")]
        dispersion = ((counts - mean) ** 2 - variance).sum() / (mean**2).sum()
        wider = spread.fit(start_params=np.append(plain.params, dispersion), method="bfgs", maxiter=500, disp=0)
        return [*tables, _count_table("negative binomial", wider, names, linalg.block_diag(units, 1))]


def _count_table(model: str, fit: Any, names: Sequence[str], units: FloatArray) -> pd.DataFrame:
    converged = fit.mle_retvals["converged"] and fit.normalized_cov_params is not None and np.isfinite(fit.llf)
    covariance = units @ fit.cov_params() @ units.T if converged else np.nan * units
    return _coefficients(model, names, units @ fit.params, covariance, fit.llf, converged)


def participation_probit(auctions: Auctions, regressors: Regressors, potential: NDArray[np.int64]) -> pd.DataFrame:
    """Whether each potential bidder bid, with a normal effect for each auction."""
    matrix, units = regressors.standardised()
    counts, fewest = auctions.counts[:, None], auctions.min_bids
    trials = potential[:, None]
    log_weights = np.log(_EFFECT_WEIGHTS / _EFFECT_WEIGHTS.sum())

    def log_likelihood(parameters: FloatArray) -> tuple[float, FloatArray]:
        index = np.clip((matrix @ parameters[:-1])[:, None] + parameters[-1] * _EFFECTS, -30, 30)
        log_in, log_out, log_normal = special.log_ndtr(index), special.log_ndtr(-index), stats.norm.logpdf(index)
        joint = log_weights + counts * log_in + (trials - counts) * log_out
        slopes = counts * np.exp(log_normal - log_in) - (trials - counts) * np.exp(log_normal - log_out)
        slopes *= special.softmax(joint, axis=1)
        value = special.logsumexp(joint, axis=1)
        if fewest:
            reached = stats.binom.sf(fewest - 1, trials, np.exp(log_in)) @ np.exp(log_weights)
            rise = trials * stats.binom.pmf(fewest - 1, trials - 1, np.exp(log_in)) * np.exp(log_normal + log_weights)
            value, slopes = value - np.log(reached), slopes - rise / reached[:, None]
        return float(value.sum()), np.append(slopes.sum(axis=1) @ matrix, slopes.sum(axis=0) @ _EFFECTS)

    start = np.zeros(len(units) + 1)
    start[0], start[-1] = special.ndtri(np.clip(counts.sum() / trials.sum(), 0.01, 0.99)), 0.3
    fit = maximise(log_likelihood, start, len(matrix), (0, 5))
    own, names = linalg.block_diag(units, 1), [*regressors.names, "auction_sd"]
    covariance = own @ fit.covariance @ own.T
    return _coefficients("probit", names, own @ fit.parameters, covariance, fit.log_likelihood, fit.converged)


def heterogeneity_test(
    auctions: Auctions, regressors: Regressors, scale: FloatArray
) -> tuple[list[pd.DataFrame], pd.DataFrame]:
    """The two Weibull fits, and the table that compares them."""
    seen = auctions.recorded > 0
    potential, bids = (
        Regressors.column(name, column) if column is not None and np.ptp(column[seen]) else Regressors.none(len(seen))
        for name, column in [("potential", auctions.potential), ("bids", auctions.counts)]
    )
    model = WeibullBids(auctions, regressors + potential + bids, bids.with_intercept(), scale)
    fits = dict(zip(("Weibull", "Weibull with heterogeneity"), model.fit_both(), strict=True))
    test = pd.DataFrame(
        {
            "model": name,
            "log_likelihood": fit.log_likelihood,
            "aic": 2 * len(fit.parameters) - 2 * fit.log_likelihood,
            "bic": np.log(len(auctions.bids)) * len(fit.parameters) - 2 * fit.log_likelihood,
            "squared_error": model.squared_error(fit),
        }
        for name, fit in fits.items()
    )
    # No heterogeneity is on the edge of the parameter space, which halves the usual p-value.
    ratio = max(2 * test["log_likelihood"].diff().iloc[-1], 0)
    test["p_value"] = [np.nan, stats.chi2.sf(ratio, 1) / 2]
    tables = [
        _coefficients(name, *model.in_own_units(fit), fit.log_likelihood, fit.converged) for name, fit in fits.items()
    ]
    return tables, test


def _coefficients(
    model: str, names: Sequence[str], estimates: FloatArray, covariance: FloatArray, fit: float, converged: bool
) -> pd.DataFrame:
    variance = np.diag(covariance)
    sd = np.sqrt(np.where(variance > 0, variance, np.nan))
    columns = {"parameter": names, "mean": estimates, "sd": sd, "z": estimates / sd, "log_likelihood": fit}
    return pd.DataFrame({"model": model, **columns, "converged": bool(converged)})
