"""The differences between ArviZ 0, which PyMC 5 uses, and ArviZ 1."""

import warnings
from typing import Any

import numpy as np
import xarray as xr


def arviz_data(groups: dict[str, xr.Dataset]) -> Any:
    """The groups in the container that the installed ArviZ takes."""
    import arviz

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def warn_if_densities_fail(groups: dict[str, xr.Dataset]) -> None:
    """ArviZ 0's `plot_ppc` raises an obscure error if one predictive draw has no two different amounts."""
    import arviz

    if not arviz.__version__.startswith("0."):
        return
    for name in ("prior", "posterior"):
        amounts = [array for array in groups[f"{name}_predictive"].values() if array.dtype.kind == "f"]
        by_draw = [array.values.reshape(array.sizes["chain"] * array.sizes["draw"], -1) for array in amounts]
        varied = np.all([np.fmax.reduce(rows, axis=1) > np.fmin.reduce(rows, axis=1) for rows in by_draw], axis=0)
        if not varied.all():
            message = (
                f"{(~varied).sum():,} of the {varied.size:,} files simulated under the {name} have too few bids for a "
                f"density, which ArviZ 0 cannot skip. Use az.plot_ppc(..., group={name!r}, kind='cumulative')."
            )
            warnings.warn(message, UserWarning, stacklevel=3)


def psislw(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Leave-one-out log weights and their Pareto k, from a matrix [auction, draw]."""
    import arviz

    if arviz.__version__.startswith("0."):
        return arviz.psislw(-log_likelihood)
    from arviz_stats.base import array_stats

    return array_stats.psislw(log_likelihood)
