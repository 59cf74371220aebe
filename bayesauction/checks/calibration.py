"""Simulation-based calibration (Talts and others, "Validating Bayesian Inference Algorithms with Simulation-Based
Calibration"): draw parameters from the priors, simulate the auctions, fit them, and rank the truth among the draws.
"""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from bayesauction.checks.priors import one_of, sample_priors
from bayesauction.errors import InputError
from bayesauction.jobs.progress import Stages
from bayesauction.jobs.running import Workers
from bayesauction.jobs.study import run_study
from bayesauction.numerics.backend import FloatArray
from bayesauction.results.results import draws_of
from bayesauction.results.saved.packing import digest_of
from bayesauction.results.summary import convergence_of
from bayesauction.sampling.sampler import sample
from bayesauction.sampling.settings import Sampling
from bayesauction.specs.model import AnyPlan, Planned
from bayesauction.specs.priors import Draw

# The truth then has one of 200 ranks, and the middle 180 are a 90% interval exactly.
DRAWS_RANKED = 199
_RANK = "rank of "
_LEVEL = 0.01
_ATTEMPTS = 500


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """Attributes:
    ranks: A row for each replication and a column for each quantity: how many of 199 draws fell below the truth.
    fits: A row for each replication: `seed, converged, max_r_hat, min_ess, divergences, failure`.
    """

    ranks: pd.DataFrame
    fits: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """`quantity, coverage, mean_rank, p_value, status`.

        `coverage` is of 90% intervals, and `mean_rank` is 0.5 if draws are as often too high as too low. `p_value` is
        of a chi-square test that ranks are uniform. A quantity fails below 1% over the number of quantities.
        """
        rows = [_judged(str(name), column.dropna().to_numpy()) for name, column in self.ranks.items()]
        table = pd.DataFrame(rows, columns=["quantity", "coverage", "mean_rank", "p_value"])
        return table.assign(status=np.where(table["p_value"] >= _LEVEL / max(len(table), 1), "pass", "fail"))

    @property
    def converged(self) -> float:
        """The share of fits that converged. One that failed did not."""
        return float(self.fits["converged"].mean())

    def __repr__(self) -> str:
        table = self.summary().to_string(index=False, float_format="{:.3f}".format)
        return f"{table}\n{self.converged:.1%} of {len(self.fits):,} fits converged."


def _judged(name: str, ranks: np.ndarray) -> tuple[str, float, float, float]:
    shares = (ranks + 0.5) / (DRAWS_RANKED + 1)
    bins = max(count for count in (2, 4, 5, 10) if count == 2 or 5 * count <= len(ranks))
    p_value = stats.chisquare(np.histogram(shares, bins, (0, 1))[0]).pvalue
    return name, float(np.mean(np.abs(shares - 0.5) < 0.45)), float(shares.mean()), float(p_value)


def calibrate(
    plan: AnyPlan,
    replications: int,
    sampling: Sampling,
    workers: Workers,
    folder: str | os.PathLike[str] | None,
    progress: bool,
) -> Calibration:
    label = f"calibration {digest_of(plan.spec, plan.auctions, sampling)}"
    replicate = partial(_replicate, plan, sampling)
    table = run_study(replicate, replications, workers=workers, folder=folder, label=label, progress=progress)
    ranks = table.filter(regex=f"^{_RANK}").rename(columns=lambda name: name.removeprefix(_RANK))
    fits = table.reindex(columns=["seed", "converged", "max_r_hat", "min_ess", "divergences", "failure"])
    return Calibration(ranks, fits.assign(converged=fits["converged"].eq(True)))


def draw_file(template: Planned, rng: np.random.Generator) -> tuple[Planned, Draw]:
    """A plan that holds a simulated file, and the parameters from the priors that gave it.

    A file that is refused, or unlike the user's, is drawn again. As that depends on the file alone, it biases no rank.
    """
    truths = sample_priors(template.parameters, _ATTEMPTS, int(rng.integers(2**31)))
    for attempt in range(_ATTEMPTS):
        with suppress(InputError):
            return template.spec.procedure.simulate_file(template, truth := one_of(truths, attempt), rng), truth
    raise InputError(
        f"{template.auctions.source}: in {_ATTEMPTS} draws the priors gave no file that resembles this one.\n"
        "Check the priors that you set against the bids and the reserves, or give more auctions."
    )


def ranked_figures(plan: AnyPlan, draws: list[Draw], seed: int) -> pd.DataFrame:
    """A row for each draw: the parameters, then the headline figures and the log-likelihood.

    The last would expose a fit that ignored the data, whose parameters rank perfectly.
    """
    columns: dict[str, FloatArray] = {}
    for name, parameter in plan.parameters.items():
        names = [name] if parameter.labels is None else [f"{name}[{label}]" for label in parameter.labels]
        columns |= dict(zip(names, np.reshape([draw[name] for draw in draws], (len(draws), -1)).T, strict=True))
    return pd.DataFrame(columns).join(plan.spec.procedure.figures(plan, draws, seed))


def _replicate(template: AnyPlan, sampling: Sampling, number: int) -> dict[str, object]:
    rng = np.random.default_rng([sampling.seed, number])
    plan, truth = draw_file(template, rng)
    settings = replace(sampling, seed=int(rng.integers(2**31)))
    plan, posterior, statistics = sample(plan, settings, Stages())
    draws = draws_of(posterior, plan)
    chosen = np.linspace(0, len(draws) - 1, DRAWS_RANKED).round().astype(int)
    figures = ranked_figures(plan, [truth, *(draws[index] for index in chosen)], settings.seed)
    true, drawn = figures.iloc[0], figures.iloc[1:]
    ranks = (drawn < true).sum() + np.floor(rng.random(len(true)) * ((drawn == true).sum() + 1))
    state = convergence_of(posterior, statistics)
    health = {name: getattr(state, name) for name in ("converged", "max_r_hat", "min_ess", "divergences")}
    return health | {f"{_RANK}{name}": int(rank) for name, rank in ranks.items()}
