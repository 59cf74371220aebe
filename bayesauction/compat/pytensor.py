"""The differences between PyTensor 2 and 3, and what is used of either beyond its documented interface."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import pytensor.graph.op
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.scalar import ScalarOp
from pytensor.tensor.subtensor import AdvancedSubtensor, IncSubtensor, Subtensor, indices_from_subtensor


class Op(pytensor.graph.op.Op):
    """An Op that states its gradient once, as `pullback`."""

    if not hasattr(pytensor.graph.op.Op, "pullback"):

        def L_op(
            self, inputs: Sequence[Variable], outputs: Sequence[Variable], cotangents: Sequence[Variable]
        ) -> list[Variable]:
            return self.pullback(inputs, outputs, cotangents)


def register_numba_function(
    op_type: type, build: Callable[[Any, Apply], tuple[Callable[..., Any], str | None]]
) -> None:
    """`build(op, node)` gives a Numba function for the Op, and any key under which graphs with it may be cached."""
    from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

    register_funcify_and_cache_key(op_type)(lambda op, node=None, **_: build(op, node))


def inner_outputs(node: Apply) -> list[Variable] | None:
    """The outputs of a node that wraps a graph, in terms of its inputs; None for any other node."""
    if not isinstance(node.op, OpFromGraph):
        return None
    outer = dict(zip(node.op.inner_inputs, node.inputs, strict=True))

    # PyTensor 3 freezes inner graphs, so that they cannot be cloned.
    def rebuilt(variable: Variable) -> Variable:
        if variable not in outer and (inner := variable.owner) is not None:
            outer.update(zip(inner.outputs, inner.op.make_node(*map(rebuilt, inner.inputs)).outputs, strict=True))
        return outer.get(variable, variable)

    return [rebuilt(output) for output in node.op.inner_outputs]


def numpy_ufunc(scalar_op: ScalarOp) -> Callable[..., Any] | None:
    """The function of NumPy or SciPy that PyTensor names as equal to one of its scalar Ops."""
    if (spec := getattr(scalar_op, "nfunc_spec", None)) is None:
        return None
    module, _, name = spec[0].rpartition(".")
    return getattr(import_module(module or "numpy"), name)


def basic_index(op: Subtensor | IncSubtensor, entries: Sequence[int]) -> tuple[int | slice, ...]:
    """What stands between the brackets of a `Subtensor` or `IncSubtensor`, given the values of its index inputs."""
    return tuple(indices_from_subtensor(list(entries), op.idx_list))


def picked_rows(node: Apply) -> Variable | None:
    """The vector of whole numbers i if the node is `array[i]`, and otherwise None."""
    if not (isinstance(node.op, AdvancedSubtensor) and len(node.inputs) == 2):
        return None
    index = node.inputs[1]
    along_rows = tuple(getattr(node.op, "idx_list", (0,))) == (0,)
    return index if along_rows and getattr(index, "ndim", 0) == 1 and "int" in index.dtype else None


def merged(output: Variable) -> Variable:
    """The same graph on the same inputs, with equal parts made one."""
    graph = FunctionGraph(outputs=[output], copy_inputs=False)
    MergeOptimizer().rewrite(graph)
    return graph.outputs[0]
