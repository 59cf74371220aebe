"""Plain NUTS by nutpie, as a reference for the package's own samplers."""

import numpy as np
import xarray as xr

from bayesauction.compat.global_state import silenced
from bayesauction.jobs.progress import Stages
from bayesauction.numerics.backend import FloatArray
from bayesauction.sampling.chains import dispersed_start
from bayesauction.sampling.settings import Sampling
from bayesauction.sampling.starting import Standardised
from bayesauction.sampling.target import Density, LimitReached

_DRAWS, _TUNE, _TARGET_ACCEPT = 1000, 300, 0.8
# From nutpie's names to those that ArviZ and the package's own chains use.
_STATISTICS = {
    "logp": "lp",
    "energy": "energy",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
    "diverging": "diverging",
    "maxdepth_reached": "reached_max_treedepth",
}


def nutpie_sample(posterior: Standardised, settings: Sampling, stages: Stages) -> tuple[FloatArray, xr.Dataset]:
    """Points [chain, draw, coordinate] and their statistics. Chains run in turn, on equal shares of the gradients."""
    rngs = np.random.default_rng(settings.seed).spawn(settings.chains)
    starts = [dispersed_start(posterior.density, posterior.size, rng) for rng in rngs]
    allowance = posterior.budget.left // settings.chains
    runs: list[xr.Dataset] = []
    for start, rng in zip(starts, rngs, strict=True):
        stages.reach(len(runs), settings.chains)
        runs.append(_chain(posterior.density, start, allowance, settings, int(rng.integers(2**31))))
    if not (length := min(run.sizes["draw"] for run in runs)):
        raise LimitReached
    statistics = xr.concat([run.isel(draw=slice(length)) for run in runs], "chain")
    statistics = statistics.assign_coords(chain=np.arange(settings.chains))
    statistics["divergences"] = statistics["diverging"].astype(int)
    statistics["transitions"] = xr.ones_like(statistics["divergences"])
    statistics.attrs = {"limit_reached": int(length < (settings.draws or _DRAWS))}
    return statistics["point"].values, statistics.drop_dims("coordinate")


def _chain(density: Density, start: FloatArray, allowance: int, settings: Sampling, seed: int) -> xr.Dataset:
    """The draws that were finished within the allowance.

    nutpie cannot be stopped at a given gradient, so past it the chain runs out on a standard normal, and is cut there.
    """
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    asked = 0

    def log_density(point: FloatArray) -> tuple[float, FloatArray]:
        nonlocal asked
        asked += 1
        with np.errstate(all="ignore"):
            return density(point) if asked <= allowance else (float(-point @ point / 2), -point)

    def record(point: FloatArray) -> dict[str, FloatArray]:
        return {"point": point.copy(), "asked": np.array([float(asked)])}

    model = from_pyfunc(
        len(start),
        lambda: log_density,
        lambda *_: record,
        [np.dtype(float)] * 2,
        [start.shape, (1,)],
        ["point", "asked"],
        make_initial_point_fn=lambda _: start,
    )
    with silenced():
        trace = nutpie.sample(
            model,
            draws=settings.draws or _DRAWS,
            tune=settings.tune or _TUNE,
            target_accept=settings.target_accept or _TARGET_ACCEPT,
            chains=1,
            seed=seed,
            progress_bar=False,
        )
    draws, statistics = trace["posterior"], trace["sample_stats"]
    # nutpie takes an interrupt as a request for the draws so far.
    if draws.sizes["draw"] < (settings.draws or _DRAWS):
        raise KeyboardInterrupt
    variables = {ours: (("chain", "draw"), statistics[theirs].values) for theirs, ours in _STATISTICS.items()}
    run = xr.Dataset({**variables, "point": (("chain", "draw", "coordinate"), draws["point"].values)})
    finished = int((draws["asked"].values <= allowance).sum())
    return run.isel(draw=slice(finished)).assign_coords(draw=np.arange(finished))
