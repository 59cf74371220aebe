"""Plain NUTS by nutpie, as a reference for the package's own samplers."""

from contextlib import suppress

import numpy as np
import xarray as xr

from bayesauction.compat.global_state import silenced
from bayesauction.jobs.progress import Stages
from bayesauction.numerics.backend import FloatArray
from bayesauction.sampling.chains import dispersed_start
from bayesauction.sampling.settings import Sampling
from bayesauction.sampling.starting import Standardised
from bayesauction.sampling.target import Density, LimitReached

_DRAWS, _TUNE, _ACCEPTANCE = 1000, 300, 0.8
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
    length = min(run.sizes["draw"] for run in runs)
    statistics = xr.concat([run.isel(draw=slice(length)) for run in runs], "chain")
    statistics = statistics.assign_coords(chain=np.arange(settings.chains))
    statistics["divergences"] = statistics["diverging"].astype(int)
    statistics["transitions"] = xr.ones_like(statistics["divergences"])
    statistics.attrs = {"limit_reached": int(length < (settings.draws or _DRAWS))}
    return statistics["point"].values, statistics.drop_dims("coordinate")


def _chain(density: Density, start: FloatArray, allowance: int, settings: Sampling, seed: int) -> xr.Dataset:
    """The draws that were finished within the allowance, or `LimitReached` if there are none.

    nutpie cannot be stopped at a given gradient. It is given a standard normal from there until it does stop.
    """
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    tune = settings.tune or _TUNE
    asked, finished = 0, -tune

    def log_density(point: FloatArray) -> tuple[float, FloatArray]:
        nonlocal asked
        asked += 1
        with np.errstate(all="ignore"):
            return density(point) if asked <= allowance else (float(-point @ point / 2), -point)

    def record(point: FloatArray) -> dict[str, FloatArray]:
        nonlocal finished
        finished += asked <= allowance
        return {"point": point.copy()}

    shape = [np.dtype(float)], [start.shape], ["point"]
    model = from_pyfunc(
        len(start), lambda: log_density, lambda *_: record, *shape, make_initial_point_fn=lambda _: start
    )
    options = {"draws": settings.draws or _DRAWS, "tune": tune, "target_accept": settings.target_accept or _ACCEPTANCE}
    running, trace = nutpie.sample(model, chains=1, seed=seed, progress_bar=False, blocking=False, **options), None
    try:
        while trace is None and asked <= allowance:
            with suppress(TimeoutError), silenced():
                trace = running.wait(timeout=0.1)
        if finished <= 0:
            raise LimitReached
    except BaseException:
        if trace is None:
            running.cancel()
        raise
    with silenced():
        trace = running.abort() if trace is None else trace
    variables = {ours: (("chain", "draw"), trace["sample_stats"][name].values) for name, ours in _STATISTICS.items()}
    run = xr.Dataset({**variables, "point": (("chain", "draw", "coordinate"), trace["posterior"]["point"].values)})
    return run.isel(draw=slice(finished)).assign_coords(draw=np.arange(finished))
