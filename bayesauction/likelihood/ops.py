"""Kernels as PyTensor Ops. Importing this module lets every formula in `theory` take PyTensor variables."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_grad
from pytensor.graph.basic import Apply, Variable
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayesauction.compat import Op
from bayesauction.likelihood.linking import call_by_name
from bayesauction.theory.backend import Array, Backend, FloatArray, register_backend
from bayesauction.theory.kernel import Kernel, Reweighting, Routine, compiled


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
        for position, (argument, slot) in enumerate(zip(arguments, self.routine.inputs, strict=True)):
            variable = pt.cast(pt.as_tensor_variable(argument), slot.dtype)
            if variable.ndim != slot.ndim:
                raise TypeError(f"Input {position} of {self} has {variable.ndim} axes and needs {slot.ndim}.")
            inputs.append(variable)
        outputs = [pt.tensor(dtype=slot.dtype, shape=(None,) * slot.ndim) for slot in self.routine.outputs]
        return Apply(self, inputs, outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        for cell, result in zip(storage, self.routine(*inputs), strict=True):
            cell[0] = result

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        if self.backward:
            return [[True] * len(node.outputs) for _ in node.inputs]
        return [[a.differentiable and b.differentiable for b in self.routine.outputs] for a in self.routine.inputs]

    def pullback(self, inputs: Sequence[Array], outputs: Sequence[Array], cotangents: Sequence[Array]) -> list[Array]:
        if self.backward:
            raise NotImplementedError("Auction likelihoods have first derivatives only.")
        given = [c for c, slot in zip(cotangents, self.routine.outputs, strict=True) if slot.differentiable]
        gradients = iter(KernelOp(self.kernel, backward=True)(*inputs, *outputs, *given, return_list=True))
        return [
            _shaped_like(next(gradients), variable) if slot.differentiable else DisconnectedType()()
            for variable, slot in zip(inputs, self.routine.inputs, strict=True)
        ]


def _shaped_like(gradient: Array, variable: Array) -> Array:
    return pt.specify_broadcastable(gradient, *np.flatnonzero(variable.type.broadcastable).tolist())


@compiled
def _scaled(array: FloatArray, factor: float) -> FloatArray:
    result = array.copy()
    flat = result.reshape(-1)
    for position in range(flat.size):
        flat[position] *= factor
    return result


@register_funcify_and_cache_key(KernelOp)
def _numba_function(op: KernelOp, node: Apply, **_: Any) -> tuple[Any, str]:
    names = [f"x{position}" for position in range(len(node.inputs))]
    if isinstance(op.routine, Reweighting):
        called, body = KernelOp(op.kernel), _reweighting_source(op, names)
    else:
        called, body = op, f"\n    return {_call_source(names)}{'[0]' * (len(node.outputs) == 1)}"
    source = f"def {op}({', '.join(names)}):\n    {body}"
    scope = {"np": np, "_scaled": _scaled, "kernel": call_by_name(str(called), called.routine)}
    function = compile_numba_function_src(source, str(op), scope)
    return numba_njit(function), hashlib.sha256(f"bayesauction {source} {op.kernel.signature}".encode()).hexdigest()


def _call_source(names: list[str]) -> str:
    return f"kernel(({''.join(f'np.ascontiguousarray({name}), ' for name in names)}))"


def _reweighting_source(op: KernelOp, names: list[str]) -> str:
    """What `Reweighting` does in Python."""
    forward, wanted, weights = op.kernel.evaluate, len(op.routine.outputs), names[-1]
    scaled = "".join(f"_scaled({name}, {weights}[0]), " for name in names[-1 - wanted : -1])
    again = _call_source([*names[: len(forward.inputs) - 1], weights])
    return (
        f"if ({weights} == {weights}[0]).all(): return {scaled}\n    return {again}[{len(forward.outputs) - wanted}:]"
    )


@dataclass(frozen=True)
class _Library:
    """`pytensor.tensor`, with numbers read as double precision."""

    def __getattr__(self, name: str) -> Any:
        function = getattr(pt, name)
        return lambda *arguments, **options: function(
            *(np.float64(a) if isinstance(a, float) else a for a in arguments), **options
        )


def _logsumexp(logs: Array, axis: int | None = None, keepdims: bool = False) -> Array:
    """PyTensor's own holds its input's length, so it would be compiled again for every data set."""
    largest = disconnected_grad(logs.max(axis=axis, keepdims=True))
    total = largest + pt.log(pt.exp(logs - largest).sum(axis=axis, keepdims=True))
    return total if keepdims else total.squeeze(axis)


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
    ),
)
