"""The regressions that Zheng runs before the structural model (the paper's Tables 2 to 5)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg, special, stats
from statsmodels.discrete import discrete_model, truncated_model
from statsmodels.regression.linear_model import WLS

from bayesauction.classical.costly_entry import likelihoods
from bayesauction.classical.costly_entry.iteration import truncated_poisson_moments
from bayesauction.classical.costly_entry.likelihoods import MOST_MIN_BIDS, LogLikelihood, WeibullBids
from bayesauction.classical.sample import Regressors, Sample
from bayesauction.compat.global_state import silenced
from bayesauction.data.auctions import Auctions
from bayesauction.numerics.backend import FloatArray, IntArray

_MOST_CATEGORIES = 30
_LEVEL = 0.01


@dataclass(frozen=True)
class BidderRows:
    """Potential bidders, one a row: the position of each one's auction, whether it bid, and its characteristics."""

    auction: IntArray
    bid: NDArray[np.bool_]
    characteristics: Regressors

    @property
    def of_bids(self) -> Regressors:
        """The characteristics behind `Auctions.bids`, in its order."""
        return Regressors(self.characteristics.names, self.characteristics.matrix[self.bid])


def bidder_rows(sample: Sample, characteristics: pd.DataFrame | pd.Series) -> BidderRows:
    """The bids in use, then the potential bidders who stayed out, if the file lists them as rows with no bid."""
    auctions = sample.auctions
    if isinstance(characteristics, pd.Series):
        characteristics = characteristics.to_frame(characteristics.name or "characteristic")
    if not isinstance(characteristics, pd.DataFrame) or characteristics.columns.empty:
        raise sample.refusal(
            f"bidder_characteristics is {characteristics!r:.60}. Give columns of the table that was read, such as "
            "frame[['type', 'distance']]."
        )
    if len(characteristics) != len(auctions.rows):
        raise sample.refusal(
            f"bidder_characteristics has {len(characteristics):,} rows, and the auctions were read from "
            f"{len(auctions.rows):,}. Give one row for each of `auctions.rows`, in the same order."
        )
    auction = auctions.table.index.get_indexer(auctions.rows["auction"])
    absent = np.flatnonzero(auctions.rows["bid"].isna().to_numpy() & (auction >= 0))
    # An empty row that only marks an auction with no bid is no list of potential bidders.
    listed = bool((auctions.recorded[auction[absent]] > 0).any())
    rows = np.append(auctions.bid_rows, absent) if listed else auctions.bid_rows
    regressors = Regressors.none(len(rows))
    for name, column in characteristics.iloc[rows].items():
        regressors += _encoded(sample, str(name), column, rows)
    return BidderRows(auction[rows], np.arange(len(rows)) < len(auctions.bids), regressors)


def _encoded(sample: Sample, name: str, column: pd.Series, rows: IntArray) -> Regressors:
    """A number as it is, and text as a dummy for each category but the first."""
    numeric = pd.api.types.is_numeric_dtype(column)
    missing = ~np.isfinite(column.to_numpy(float, na_value=np.nan)) if numeric else column.isna() | (column == "")
    if missing.any():
        first = sample.auctions.rows.iloc[rows[np.asarray(missing)].min()]
        raise sample.refusal(
            f"the bidder characteristic {name!r} is missing for {missing.sum():,} bidders (first: row {first['line']}, "
            f"in auction {first['auction']}). Fill it in, or leave those auctions out."
        )
    if column.nunique() < 2:
        raise sample.refusal(f"the bidder characteristic {name!r} is the same for every bidder. Leave it out.")
    if numeric:
        return Regressors.column(name, column.to_numpy(float))
    if column.nunique() > _MOST_CATEGORIES:
        raise sample.refusal(
            f"the bidder characteristic {name!r} is text with {column.nunique():,} different entries. "
            f"Give a number, or at most {_MOST_CATEGORIES} categories."
        )
    dummies = pd.get_dummies(column.astype(str), drop_first=True)
    return Regressors(tuple(f"{name}[{level}]" for level in dummies), dummies.to_numpy(float))


def preliminary_tables(
    sample: Sample, values: Regressors, entry: Regressors, scale: FloatArray, bidders: BidderRows | None
) -> dict[str, pd.DataFrame]:
    """Every preliminary regression that the data allow. A fit that fails is left out, with a note."""
    auctions = sample.auctions
    fits = [
        bid_regression(auctions, values, scale, bidders.of_bids if bidders else None),
        *count_regressions(auctions, entry),
    ]
    if bidders and _lists_potential_bidders(sample, bidders):
        fits.append(bidder_probit(auctions, values, bidders))
    elif auctions.potential is not None:
        fits.append(participation_probit(auctions, values, auctions.potential))
    if bidders:
        _warn_if_asymmetric(sample, pd.concat(fits), bidders.characteristics.names)
    weibull, test = heterogeneity_test(auctions, values, scale)
    for fit in (fit for fit in fits + weibull if not fit["converged"].all()):
        sample.findings.note("preliminary", f"The {fit['model'].iloc[0]} regression did not converge and is left out.")
    converged = [fit.drop(columns="converged") for fit in fits + weibull if fit["converged"].all()]
    tables = {"preliminary": pd.concat(converged, ignore_index=True)}
    if all(fit["converged"].all() for fit in weibull):
        tables["heterogeneity"] = test
    return tables


def _lists_potential_bidders(sample: Sample, bidders: BidderRows) -> bool:
    """Whether the probit can take the bidders' characteristics. The user is told either way."""
    auctions = sample.auctions
    if bidders.bid.all():
        obstacle = "the file has no row, with an empty bid, for each potential bidder who stayed out"
    elif (
        auctions.potential is not None
        and (np.bincount(bidders.auction, None, len(auctions)) != auctions.potential).any()
    ):
        obstacle = "in some auctions the rows, with a bid or without, do not add up to `potential`"
    elif auctions.min_bids > MOST_MIN_BIDS:
        obstacle = f"it cannot allow for a min_bids above {MOST_MIN_BIDS}"
    else:
        message = f"The probit takes the {(~bidders.bid).sum():,} rows with no bid for all who could bid and did not."
        sample.findings.note("preliminary", message)
        return True
    sample.findings.note("preliminary", f"No probit of participation on bidder characteristics is run: {obstacle}.")
    return False


def _warn_if_asymmetric(sample: Sample, fits: pd.DataFrame, characteristics: Sequence[str]) -> None:
    effects = fits[fits["parameter"].isin(characteristics) & fits["converged"]]
    clear = effects[2 * stats.norm.sf(effects["z"].abs()) < _LEVEL / len(effects)]
    if len(clear):
        listed = ", ".join(
            f"{row.parameter} in the {row.model} regression (z = {row.z:.1f})" for row in clear.itertuples()
        )
        sample.findings.warn(
            "symmetry",
            f"Bidders differ by {listed}. The model gives them all one distribution of values and one entry cost.",
        )


def bid_regression(
    auctions: Auctions, regressors: Regressors, scale: FloatArray, by_bid: Regressors | None = None
) -> pd.DataFrame:
    """log b_it = x_t β + z_it δ + u_t + e_it by generalised least squares. `by_bid` holds z, with a row for each bid.

    Auction means have variance var(u) + var(e) / bids, and deviations from them var(e). The two are uncorrelated, so
    this is one weighted regression of both, with each variance estimated from its own part.
    """
    owner, seen = auctions.bid_auction, auctions.recorded > 0
    by_bid = by_bid or Regressors.none(len(owner))
    names, sizes = regressors.names + by_bid.names, auctions.recorded[seen]
    if by_bid.names:
        Regressors(names, np.hstack([regressors.matrix[owner], by_bid.matrix])).require_independent(auctions.source)
    columns = np.column_stack([np.log(auctions.bids / scale[owner]), by_bid.matrix])
    means = np.add.reduceat(columns, np.cumsum(sizes) - sizes) / sizes[:, None]
    deviations = columns - np.repeat(means, sizes, axis=0)
    slopes, _, rank, _ = np.linalg.lstsq(deviations[:, 1:], deviations[:, 0])
    within = ((deviations[:, 0] - deviations[:, 1:] @ slopes) ** 2).sum() / max(len(owner) - len(sizes) - rank, 1)
    response, matrix = means[:, 0], np.hstack([regressors.matrix[seen], means[:, 1:]])
    between = max(WLS(response, matrix).fit().scale - within * np.mean(1 / sizes), 0)
    variance = np.maximum(between + within / sizes, 1e-20)
    if by_bid.names:
        # The triangular factor says all that the deviations do about δ, in one row for each characteristic.
        factor = np.linalg.qr(deviations[:, 1:], mode="r")
        matrix = np.vstack([matrix, np.pad(factor, [(0, 0), (len(regressors.names), 0)])])
        response, variance = (
            np.append(response, factor @ slopes),
            np.append(variance, [max(within, 1e-20)] * len(factor)),
        )
    fit = WLS(response, matrix, weights=1 / variance).fit()
    covariance = linalg.block_diag(fit.cov_params(), np.nan, np.nan)
    estimates = np.append(fit.params, np.sqrt([between, within]))
    return _coefficients("log bid", [*names, "auction_sd", "bid_sd"], estimates, covariance, np.nan, True)


def count_regressions(auctions: Auctions, regressors: Regressors) -> list[pd.DataFrame]:
    """Poisson and negative binomial regressions of the number of bids, allowing for sample selection."""
    matrix, units = regressors.standardised()
    counts, cut = auctions.counts, auctions.min_bids - 1
    if cut < 0:
        poisson, spread = discrete_model.Poisson(counts, matrix), discrete_model.NegativeBinomialP(counts, matrix)
    else:
        poisson = truncated_model.TruncatedLFPoisson(counts, matrix, truncation=cut)
        spread = truncated_model.TruncatedLFNegativeBinomialP(counts, matrix, truncation=cut)
    start = np.append(np.log(counts.mean()), np.zeros(len(units) - 1))
    # Failure is read from the result, and reported once in plain words.
    with silenced(), np.errstate(all="ignore"):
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


def _count_table(model: str, fit: discrete_model.CountResults, names: Sequence[str], units: FloatArray) -> pd.DataFrame:
    converged = fit.mle_retvals["converged"] and fit.normalized_cov_params is not None and np.isfinite(fit.llf)
    covariance = units @ fit.cov_params() @ units.T if converged else np.nan * units
    return _coefficients(model, names, units @ fit.params, covariance, fit.llf, converged)


def participation_probit(auctions: Auctions, regressors: Regressors, potential: IntArray) -> pd.DataFrame:
    """Whether each potential bidder bid, with a normal effect for each auction."""
    matrix, units = regressors.standardised()
    log_likelihood = likelihoods.probit_by_auction(matrix, auctions.counts, potential, auctions.min_bids)
    return _probit_table(log_likelihood, regressors.names, units, auctions.counts.sum() / potential.sum(), len(matrix))


def bidder_probit(auctions: Auctions, regressors: Regressors, bidders: BidderRows) -> pd.DataFrame:
    """The participation probit with each potential bidder's characteristics, as in the paper's Table 3."""
    design = Regressors(regressors.names, regressors.matrix[bidders.auction]) + bidders.characteristics
    design.require_independent(auctions.source)
    matrix, units = design.standardised()
    log_likelihood = likelihoods.probit_by_bidder(matrix, bidders.bid, bidders.auction, auctions.min_bids)
    return _probit_table(log_likelihood, design.names, units, bidders.bid.mean(), len(auctions))


def _probit_table(
    log_likelihood: LogLikelihood, names: Sequence[str], units: FloatArray, rate: float, auctions: int
) -> pd.DataFrame:
    start = np.zeros(len(units) + 1)
    start[0], start[-1] = special.ndtri(np.clip(rate, 0.01, 0.99)), 0.3
    fit = likelihoods.maximise(log_likelihood, start, auctions, (0, 5))
    to_own_units, names = linalg.block_diag(units, 1), [*names, "auction_sd"]
    covariance = to_own_units @ fit.covariance @ to_own_units.T
    return _coefficients("probit", names, to_own_units @ fit.parameters, covariance, fit.log_likelihood, fit.converged)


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
    # Zero unobserved heterogeneity is on the edge of the parameter space, which halves the usual p-value.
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
