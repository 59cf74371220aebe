"""Simulation-based calibration (Talts and others, "Validating Bayesian Inference Algorithms with Simulation-Based
Calibration"): draw parameters from the priors, play the auctions, fit them, and rank the truth among the draws.
"""

import hashlib
import os
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayesauction.data.storage import to_json as auctions_as_json
from bayesauction.inference.convergence import Convergence, summarise
from bayesauction.inference.prior_worlds import World, draw_world
from bayesauction.inference.sampling import Sampling, sample
from bayesauction.jobs.progress import Stages
from bayesauction.jobs.running import Workers
from bayesauction.jobs.study import run_study
from bayesauction.specs.model import to_json
from bayesauction.specs.plan import Plan
from bayesauction.specs.price_plan import PricePlan

# The truth then has one of 200 ranks, and the middle 180 are a 90% interval exactly.
DRAWS_RANKED = 199
_RANK = "rank of "
_LEVEL = 0.01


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
    plan: Plan | PricePlan,
    replications: int,
    sampling: Sampling,
    workers: Workers,
    folder: str | os.PathLike[str] | None,
    progress: bool,
) -> Calibration:
    data = hashlib.sha256(auctions_as_json(plan.auctions).encode()).hexdigest()
    label = f"calibration of {to_json(plan.spec)} with {sampling} on the auctions {data}"
    replicate = partial(_replicate, plan, sampling)
    table = run_study(replicate, replications, workers=workers, folder=folder, label=label, progress=progress)
    ranks = table.filter(regex=f"^{_RANK}").rename(columns=lambda name: name.removeprefix(_RANK))
    fits = table.reindex(columns=["seed", "converged", "max_r_hat", "min_ess", "divergences", "failure"])
    return Calibration(ranks, fits.assign(converged=fits["converged"].eq(True)))


def _replicate(template: Plan | PricePlan, sampling: Sampling, number: int) -> dict[str, Any]:
    rng = np.random.default_rng([sampling.seed, number])
    world: World = draw_world(template, rng)
    settings = replace(sampling, seed=int(rng.integers(2**31)))
    posterior, statistics = sample(world.target(), world.plan.parameters, settings, Stages())
    stacked = {name: np.concatenate(posterior[name].values) for name in world.plan.parameters}
    chosen = np.linspace(0, posterior.sizes["chain"] * posterior.sizes["draw"] - 1, DRAWS_RANKED).round().astype(int)
    draws = [world.truth, *({name: values[index] for name, values in stacked.items()} for index in chosen)]
    figures = world.figures(draws, settings.seed)
    truth, drawn = figures.iloc[0], figures.iloc[1:]
    ranks = (drawn < truth).sum() + np.floor(rng.random(len(truth)) * ((drawn == truth).sum() + 1))
    state = Convergence.of(summarise(posterior, statistics), statistics)
    health = {name: getattr(state, name) for name in ("converged", "max_r_hat", "min_ess", "divergences")}
    return health | {f"{_RANK}{name}": int(rank) for name, rank in ranks.items()}
