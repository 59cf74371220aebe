"""Kernels as PyTensor Ops. Importing this module lets every formula in `theory` take PyTensor variables."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_grad
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.tensor.elemwise import Elemwise

from bayesauction.compat.pytensor import Op, picked_rows, register_numba_function
from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, Backend, Function, register_backend
from bayesauction.numerics.cache import digest
from bayesauction.numerics.kernel import Kernel, Routine


class KernelOp(Op):
    """Runs a kernel, or with `backward` its gradient."""

    __props__ = ("kernel", "backward")

    def __init__(self, kernel: Kernel, backward: bool = False) -> None:
        self.kernel, self.backward = kernel, backward

    def __str__(self) -> str:
        return self.kernel.name.lower() + "_gradient" * self.backward

    @property
    def routine(self) -> Routine:
        return self.kernel.differentiate if self.backward else self.kernel.evaluate

    def make_node(self, *arguments: Array) -> Apply:
        inputs = []
        for argument, (name, slot) in zip(arguments, self.routine.inputs.items(), strict=True):
            inputs.append(pt.cast(pt.as_tensor_variable(argument), slot.dtype))
            if inputs[-1].ndim != slot.ndim:
                raise InputError(
                    f"{self}: {name} has {inputs[-1].ndim} axes and needs {slot.ndim}.\n"
                    "Give each parameter as one number, or with an entry for each auction."
                )
        # Lengths that the inputs state carry over, so that much of the graph that follows is known before it runs.
        stated = {
            axis: length
            for variable, slot in zip(inputs, self.routine.inputs.values(), strict=True)
            for axis, length in zip(slot.axes, variable.type.shape, strict=True)
            if length is not None
        }
        outputs = [
            pt.tensor(
                dtype=slot.dtype,
                shape=[
                    axis if isinstance(axis, int) else None if "|" in axis else stated.get(axis) for axis in slot.axes
                ],
            )
            for slot in self.routine.outputs.values()
        ]
        return Apply(self, inputs, outputs)

    def run(self, inputs: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
        """The outputs, sharing no memory with the inputs, as PyTensor may overwrite either."""
        outputs = self.routine(*inputs)
        return tuple(output.copy() if any(output is given for given in inputs) else output for output in outputs)

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[list[np.ndarray | None]]) -> None:
        for cell, result in zip(storage, self.run(inputs), strict=True):
            cell[0] = result

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        if self.backward:
            return [[True] * len(node.outputs) for _ in node.inputs]
        return [
            [a.differentiable and b.differentiable for b in self.routine.outputs.values()]
            for a in self.routine.inputs.values()
        ]

    def pullback(self, inputs: Sequence[Array], outputs: Sequence[Array], cotangents: Sequence[Array]) -> list[Array]:
        if self.backward:
            raise NotImplementedError("Auction likelihoods have first derivatives only.")
        given = [c for c, slot in zip(cotangents, self.routine.outputs.values(), strict=True) if slot.differentiable]
        gradients = iter(KernelOp(self.kernel, backward=True)(*inputs, *outputs, *given, return_list=True))
        return [
            _shaped_like(next(gradients), variable) if slot.differentiable else DisconnectedType()()
            for variable, slot in zip(inputs, self.routine.inputs.values(), strict=True)
        ]


def _shaped_like(gradient: Array, variable: Array) -> Array:
    return pt.specify_broadcastable(gradient, *np.flatnonzero(variable.type.broadcastable).tolist())


def through_python(run: Callable[[Sequence[np.ndarray]], tuple[np.ndarray, ...]], node: Apply) -> Function:
    """A Numba function for a node, which steps back into Python to `run` it. That takes microseconds.

    Numba would otherwise copy a kernel into every model and optimise it again, and a model cached on disk could hold a
    stale copy. This way shapes are also checked as they are everywhere else.
    """
    types = [numba.types.Array(getattr(numba, output.dtype), output.ndim, "C") for output in node.outputs]
    returned = types[0] if len(types) == 1 else numba.types.Tuple(types)

    def call(inputs: tuple[np.ndarray, ...]) -> Array:
        outputs = run(inputs)
        return outputs[0] if len(outputs) == 1 else outputs

    @numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
    def kernel(*inputs: np.ndarray) -> Array:
        with numba.objmode(outputs=returned):
            outputs = call(inputs)
        return outputs

    return kernel


def _numba_function(op: KernelOp, node: Apply) -> tuple[Function, str]:
    name = f"{op.kernel.forward.__module__} {op} {op.routine.inputs} {op.routine.outputs} {digest(through_python)}"
    return through_python(op.run, node), hashlib.sha256(name.encode()).hexdigest()


register_numba_function(KernelOp, _numba_function)


@dataclass(frozen=True)
class _Library:
    """`pytensor.tensor`, with numbers read as double precision."""

    def __getattr__(self, name: str) -> Function:
        function = getattr(pt, name)
        return lambda *arguments, **options: function(
            *(np.float64(a) if isinstance(a, float) else a for a in arguments), **options
        )


def _logsumexp(logs: Array, axis: int | None = None, keepdims: bool = False) -> Array:
    """PyTensor's own holds its input's length, so it would be compiled again for every data set."""
    largest = disconnected_grad(logs.max(axis=axis, keepdims=True))
    total = largest + pt.log(pt.exp(logs - largest).sum(axis=axis, keepdims=True))
    return total if keepdims else total.squeeze(axis)


def _row_keys(variable: Array) -> np.ndarray:
    """Rows are equal where they are the same function of equal constants, or of one entry of a variable."""
    node, rows = variable.owner, variable.type.shape[0]
    if isinstance(variable, Constant):
        return variable.data.reshape(rows, -1)
    if node is not None and isinstance(node.op, Elemwise):
        varying = [operand for operand in node.inputs if operand.type.shape[0] != 1]
        if all(operand.type.shape[0] == rows for operand in varying):
            return np.column_stack([np.zeros(rows), *map(_row_keys, varying)])
    index = None if node is None else picked_rows(node)
    return (index.data if isinstance(index, Constant) else np.arange(rows))[:, None]


register_backend(
    Variable,
    Backend(
        lib=_Library(),
        asarray=lambda value: pt.cast(pt.as_tensor_variable(value), "float64"),
        gammaln=pt.gammaln,
        sigmoid=pt.sigmoid,
        softplus=pt.softplus,
        logsumexp=_logsumexp,
        run=lambda kernel, arguments: KernelOp(kernel)(*arguments, return_list=True),
        row_keys=_row_keys,
    ),
)
