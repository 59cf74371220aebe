"""The tables, standard errors, tests and warnings that belong to An, Hu and Shum's method."""

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

from bayesauction.classical.bootstrap import Intervals, NoSolution
from bayesauction.classical.homogenising import warn_if_correlated, warn_if_falling
from bayesauction.classical.inversion import at_quantiles
from bayesauction.classical.latent_bidders.estimator import FEWEST_IN_CLASS, Evaluation, MisclassificationEstimator
from bayesauction.classical.latent_bidders.misclassification import decompose, rank_test
from bayesauction.numerics.backend import FloatArray

_LEVEL = 0.05
# With a few hundred auctions the likelihood-ratio tests reject about twice as often as they should.
STRICT_LEVEL = 0.01
_NEGATIVE_MASS = 0.05
_NEARLY_ALL = 0.95
_NEEDS_LONE_BIDS = " That chance varies with the number of bidders, so it takes the auctions with one bid."
_REMEDY = "Use constrained=True (--constrained), a lower max_bidders, or a Bayesian model with latent bidders."


def curve_tables(
    estimator: MisclassificationEstimator, point: Evaluation, intervals: Intervals
) -> dict[str, pd.DataFrame]:
    """Bids and values by number of bidders, beside the naive ones that take the proxy for that number."""
    bids, indicators = estimator.bids, estimator.indicators
    matches = indicators.proxy == np.arange(indicators.classes)[:, None]
    naive_curves = [
        point.mixture.curve(match / match.sum(), int(number), 1.0) if match.sum() >= FEWEST_IN_CLASS else None
        for match, number in zip(matches, indicators.numbers, strict=True)
    ]
    if not any(naive_curves):
        return {}
    naive = {
        name: table.ravel() for name, table in estimator.on_grid(bids.original, point.mixture, naive_curves).items()
    }
    grid = bids.money(bids.original, estimator.grid)
    keys = {"n": np.repeat(indicators.numbers, len(grid)), "bid": np.tile(grid, indicators.classes)}
    distributions = {
        **keys,
        **intervals.columns("cdf", "cdf", "cdf_"),
        **intervals.columns("density", "density", "density_"),
        "naive_cdf": naive["cdf"],
        "naive_density": naive["density"],
    }
    markups = pd.DataFrame({**keys, **intervals.columns("value", "value"), "naive_value": naive["value"]})
    markups.insert(5, "markup", (markups["value"] / markups["bid"] - 1).abs())
    markups["naive_markup"] = (markups["naive_value"] / markups["bid"] - 1).abs()
    return {
        "bid_distributions": pd.DataFrame(distributions).sort_values(["n", "bid"], ignore_index=True),
        "markups": markups.sort_values(["n", "bid"], ignore_index=True),
    }


def matrix_table(estimator: MisclassificationEstimator, intervals: Intervals) -> pd.DataFrame:
    numbers = estimator.indicators.numbers
    keys = {"proxy": np.repeat(numbers, len(numbers)), "n": np.tile(numbers, len(numbers))}
    table = pd.DataFrame({**keys, **intervals.columns("matrix", "probability")})
    return table[table["proxy"] <= table["n"]].sort_values(["n", "proxy"], ignore_index=True)


def count_table(estimator: MisclassificationEstimator, point: Evaluation) -> pd.DataFrame:
    """From winning bids under a reserve, the distribution of one bid by number of bids. The model says they agree."""
    counts, mixture, grid = estimator.bids.sample.auctions.counts, point.mixture, estimator.grid
    position = np.searchsorted(mixture.signed_bids, grid, side="right")
    parts = []
    for number, weights in zip(estimator.indicators.numbers, point.class_weights, strict=True):
        for count in range(1, number + 1):
            with_count = np.where(counts == count, weights, 0)
            cdf: FloatArray = np.full(len(grid), np.nan)
            if with_count.sum() > 0:
                winning = np.append(0, np.cumsum(with_count[mixture.auction]))[position] / with_count.sum()
                cdf = np.clip(winning, 0, 1) ** (1 / count)
            bid = estimator.bids.money(estimator.bids.original, grid)
            cdf = cdf if estimator.bids.sign > 0 else 1 - cdf
            parts.append(pd.DataFrame({"n": number, "bids": count, "bid": bid, "cdf": cdf}))
    return pd.concat(parts).sort_values(["n", "bids", "bid"], ignore_index=True)


def specification_tests(estimator: MisclassificationEstimator) -> pd.DataFrame:
    bids, findings = estimator.bids, estimator.bids.sample.findings
    tests = {"rank": rank_test(estimator.indicators, estimator.indicators.shares(bids, bids.original.signed_bids)[0])}
    if not tests["rank"][2] < _LEVEL:
        findings.warn(
            "rank",
            f"The proxy and the instrument do not clearly tell {estimator.indicators.classes} numbers of bidders apart "
            f"(rank test, p = {tests['rank'][2]:.2f}), so the estimates may be mostly noise. Use more auctions, a "
            "lower max_bidders, or a Bayesian model with latent bidders.",
        )
    if estimator.proxy_is_count:
        tests |= estimator.classes.count_tests
        if tests["binomial"][2] < STRICT_LEVEL:
            findings.warn(
                "binomial",
                f"The number of bids is not binomial given the number of bidders (p = {tests['binomial'][2]:.3f}), "
                "as a reserve or an entry cost would make it. Participation rates and values assume that it is.",
            )
    rows = [(name, *result) for name, result in tests.items()]
    return pd.DataFrame(rows, columns=["test", "statistic", "df", "p_value"])


def review(estimator: MisclassificationEstimator, point: Evaluation) -> dict[str, pd.DataFrame]:
    """Report all that is inadmissible in the solution, and return the table of eigenvalues if there are any."""
    sample, numbers = estimator.bids.sample, estimator.indicators.numbers
    for number, curve, chance in zip(numbers, point.curves, point.participation, strict=True):
        where = f" with {number} bidders"
        if curve is None:
            sample.findings.warn("classes", f"Under {FEWEST_IN_CLASS} auctions are put{where}; they get no values.")
        elif np.isnan(chance):
            need = _NEEDS_LONE_BIDS if number == 2 and estimator.lone is None and not estimator.borrow else ""
            sample.findings.warn("classes", f"The chance of bidding{where} is unknown, and so are values.{need}")
        else:
            if number == 2:
                _review_two_bidders(estimator, chance)
            warn_if_falling(sample, at_quantiles(curve.cdf, point.mixture.signed_bids + curve.shading), where)
        if curve is not None and curve.negative_mass > _NEGATIVE_MASS:
            sample.findings.warn(
                "negative density",
                f"The density of bids{where} had a negative part of area {curve.negative_mass:.2f}, which was cut off.",
            )
    if not point.converged:
        sample.findings.warn("convergence", "The constrained likelihood did not converge. Try a lower max_bidders.")
    # A shared number of bidders makes bids go together a little, so allow more than elsewhere.
    warn_if_correlated(sample, stats.rankdata(estimator.bids.original.signed_bids), estimator.bids.auction, limit=0.3)
    return _review_eigenvalues(estimator)


def _review_two_bidders(estimator: MisclassificationEstimator, chance: float) -> None:
    sample = estimator.bids.sample
    if not estimator.selective or (sample.auctions.reserve is None and not estimator.lone and chance > _NEARLY_ALL):
        return
    if estimator.lone is None and sample.auctions.min_bids > 1:
        sample.findings.warn(
            "two bidders",
            "Without the auctions that drew one bid, nothing shows how often each of two bidders bids. They are given "
            f"the chance found for larger numbers, {chance:.2f}. If values shift with the number of bidders, their "
            "markups are wrong, perhaps by half. Add those auctions to the file.",
        )
    elif estimator.lone is not None and chance == 1:
        sample.findings.warn(
            "two bidders",
            f"Larger numbers of bidders already account for all {estimator.lone:,} auctions with one bid, so two "
            "bidders are taken always to bid, which gives their least possible markups. If such auctions were left out "
            "of the file, set min_bids (--min-bids) to 2.",
        )


def _review_eigenvalues(estimator: MisclassificationEstimator) -> dict[str, pd.DataFrame]:
    findings, weights = estimator.bids.sample.findings, np.ones(len(estimator.indicators.proxy))
    try:
        solution = estimator.decomposition(estimator.bids.original, weights)
    except NoSolution as reason:
        findings.note("eigenvalues", f"The eigendecomposition has no solution: {reason}.")
        return {}
    shares = np.linalg.solve(solution.matrix, np.bincount(estimator.indicators.proxy) / len(weights))
    faults = {
        "complex eigenvalues": solution.is_complex,
        "negative probabilities": solution.has_negative or bool((shares < 0).any()),
    }
    for fault in (name for name, present in faults.items() if present):
        if estimator.constrained:
            findings.note(fault, f"The eigendecomposition has {fault}; the constrained solution shown does not.")
        else:
            findings.warn(fault, f"The eigendecomposition has {fault}, which the model rules out. {_REMEDY}")
    values = solution.eigenvalues
    return {
        "eigenvalues": pd.DataFrame({"n": estimator.indicators.numbers, "real": values.real, "imaginary": values.imag})
    }


def standard_error_table(estimator: MisclassificationEstimator, point: Evaluation) -> pd.DataFrame:
    """The delta method for θ_k = Σ_t a_tk y_t / Σ_t a_tk, where a_tk is entry (k, proxy of t) of the matrix's inverse.

    y_t is auction t's mean of 1(bid ≤ b) or of the kernel at b. With r_tk = (y_t - θ_k) / Σ_t a_tk, its influence is

        a_tk r_tk + Σ_j (the influence of t on entry (k, j) of the inverse) Σ_{s with proxy j} r_sk.

    The paper's Lemma 3 keeps the first term alone. The second vanishes only at the rate √h, and is seldom small.
    """
    bids, indicators, grid = estimator.bids, estimator.indicators, estimator.grid
    signed_bids, weights = bids.original.signed_bids, point.class_weights
    inverse = np.linalg.inv(point.quantities["matrix"])
    on_inverse = _influence_on_inverse(estimator)
    kernel = estimator.pooled_kernel
    totals = inverse[:, indicators.proxy].sum(axis=1, keepdims=True)

    def errors(per_bid: FloatArray) -> tuple[FloatArray, FloatArray]:
        outcome = np.bincount(bids.auction, per_bid) / bids.per_auction
        residual = outcome - (weights @ outcome)[:, None]
        direct = weights * residual
        by_proxy = np.array([np.bincount(indicators.proxy, row) for row in residual / totals])
        through_matrix = np.einsum("tkj,kj->kt", on_inverse, by_proxy)
        return np.linalg.norm(direct + through_matrix, axis=1), np.linalg.norm(direct, axis=1)

    cdf = np.array([errors((signed_bids <= node).astype(float))[0] for node in grid])
    density, lemma_3 = np.stack([errors(kernel.equivalent_weights(node, signed_bids)) for node in grid], axis=1)
    table = {
        "n": np.tile(indicators.numbers, len(grid)),
        "bid": np.repeat(bids.money(bids.original, grid), indicators.classes),
        "cdf_sd": cdf.ravel(),
        "density_sd": density.ravel(),
        "density_sd_given_matrix": lemma_3.ravel(),
    }
    return pd.DataFrame(table).sort_values(["n", "bid"], ignore_index=True)


def _influence_on_inverse(estimator: MisclassificationEstimator) -> FloatArray:
    """[auction, class, proxy]: how each auction moves the inverse of the matrix, through equation 18's two tables."""
    bids, indicators = estimator.bids, estimator.indicators
    outcome = estimator.outcome(bids.original)
    # The eigenvectors do not depend on the bids' units, but a numerical derivative's step does.
    per_auction = np.hstack(indicators.shares(bids, (outcome - outcome.mean()) / outcome.std()))
    means = indicators.by_proxy(per_auction, np.ones(len(per_auction)))

    def inverse(flat: FloatArray) -> FloatArray:
        return np.linalg.inv(decompose(*np.hsplit(flat.reshape(means.shape), 2)).matrix).ravel().astype(float)

    slopes = approx_fprime(means.ravel(), inverse, 1e-8, centered=True).reshape(-1, *means.shape)
    influence = np.empty((len(per_auction), len(slopes)))
    for value in range(indicators.classes):
        influence[indicators.proxy == value] = per_auction[indicators.proxy == value] @ slopes[:, value].T
    centred = (influence - influence.mean(axis=0)) / len(influence)
    return centred.reshape(-1, indicators.classes, indicators.classes)
