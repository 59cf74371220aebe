"""Every difference between PyMC 5 (PyTensor 2, ArviZ 0) and PyMC 6 (PyTensor 3, ArviZ 1)."""

from typing import Any

import pytensor.graph.op
import xarray as xr


class Op(pytensor.graph.op.Op):
    """An Op that states its gradient once, as `pullback`."""

    if not hasattr(pytensor.graph.op.Op, "pullback"):

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            return self.pullback(inputs, outputs, cotangents)


def arviz_data(groups: dict[str, xr.Dataset]) -> Any:
    """The groups in the container that the installed ArviZ takes."""
    import arviz

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def pareto_smoothed_weights(log_likelihood: Any) -> tuple[Any, Any]:
    """Leave-one-out log weights and their Pareto k, for a matrix with a row for each auction and a column each draw."""
    import arviz

    if arviz.__version__.startswith("0."):
        return arviz.psislw(-log_likelihood)
    from arviz_stats.base import array_stats

    return array_stats.psislw(log_likelihood)
