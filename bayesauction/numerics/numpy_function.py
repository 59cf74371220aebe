"""Run a PyTensor graph as one straight-line NumPy function.

The heavy loops are kernels that are compiled once for all models. What is left of a model's graph is a few hundred
small operations, which Numba would take a minute to compile for each kind of model, and PyTensor's own interpreter ten
times as long to run as this does.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import Alloc, MakeVector, Split
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.math import Dot, Max, Sum
from pytensor.tensor.shape import Reshape, Shape, SpecifyShape
from pytensor.tensor.subtensor import IncSubtensor, Subtensor

from bayesauction.compat.pytensor import basic_index, inner_outputs, numpy_ufunc
from bayesauction.numerics.kernel import SumKernel
from bayesauction.numerics.ops import KernelOp

_INFIX = {"Add": "+", "Sub": "-", "Mul": "*", "TrueDiv": "/", "Pow": "**", "AND": "&", "OR": "|"}
_INFIX |= {"LT": "<", "GT": ">", "LE": "<=", "GE": ">=", "EQ": "==", "NEQ": "!="}
_FORMULAS = {
    "Neg": "-{0}",
    "Sqr": "{0} * {0}",
    "Reciprocal": "1.0 / {0}",
    "Softplus": "np.maximum({0}, 0.0) + np.log1p(np.exp(-abs({0})))",
    "Clip": "np.minimum(np.maximum({0}, {1}), {2})",
}
_NEUTRAL = {"Add": 0, "Mul": 1}


def numpy_function(inputs: Sequence[Variable], outputs: Sequence[Variable]) -> Callable[..., tuple[Any, ...]]:
    """Shared variables are read now. Checks of parameters are left out, so a bad one gives NaN."""
    program = _Program(inputs)
    program.add(outputs)
    return program.finish([program.names[output] for output in outputs])


class _Program:
    """Lines of Python, each giving names to the outputs of one node. What is constant is worked out at once."""

    def __init__(self, inputs: Sequence[Variable]) -> None:
        self.names: dict[Variable, str] = {variable: f"x{place}" for place, variable in enumerate(inputs)}
        self._inputs = list(inputs)
        self._scope: dict[str, Any] = {"np": np, "_split": _split}
        self._lines: list[tuple[list[str], str, list[str]]] = []
        self._seen: dict[Hashable, list[str]] = {}
        # NumPy adds leading axes itself, so a number that PyTensor pads with them can stay a number.
        self._unpadded: dict[str, str] = {}
        # For each call of a `SumKernel`: the names of its gradients, and the quicker call that leaves them out.
        self._scores_alone: dict[str, tuple[list[str], str]] = {}

    def add(self, outputs: Sequence[Variable]) -> None:
        for node in toposort(outputs, blockers=list(self.names)):
            if node.outputs[0] in self.names:
                continue
            given = [self._name(variable) for variable in node.inputs]
            if (inner := inner_outputs(node)) is not None:
                self.add(inner)
                names = [self.names[output] for output in inner]
            elif (names := self._seen.get(key := (node.op, *given))) is None:  # type: ignore[assignment]
                names = self._seen[key] = self._translate(node, given)
            self.names |= dict(zip(node.outputs, names, strict=True))
        for output in outputs:
            self._name(output)

    def finish(self, results: list[str]) -> Callable[..., tuple[Any, ...]]:
        needed, body = set(results), [f"return ({', '.join(results)},)"]
        for names, expression, reads in reversed(self._lines):
            if needed.intersection(names):
                # Memory that is given back at once is used again while it is still in the processor's cache.
                spent = [name for name in dict.fromkeys(reads) if name not in needed and name not in self._scope]
                body += [f"del {', '.join(spent)}"] if spent else []
                gradients, quicker = self._scores_alone.get(expression, ([], expression))
                body.append(f"{', '.join(names)} = {expression if needed.intersection(gradients) else quicker}")
                needed.update(reads)
        arguments = ", ".join(self.names[variable] for variable in self._inputs)
        # The text is made of generated names and the formulas above, and of nothing that a user wrote.
        exec("\n    ".join([f"def graph({arguments}):", *reversed(body)]), self._scope)
        return self._scope["graph"]

    def _name(self, variable: Variable) -> str:
        if variable not in self.names:
            if not isinstance(variable, Constant | SharedVariable):
                raise ValueError(f"The graph needs {variable}, which is not among its inputs.")
            self.names[variable] = self._constant(
                variable.data if isinstance(variable, Constant) else variable.get_value()
            )
        return self.names[variable]

    def _constant(self, value: object) -> str:
        key: Hashable = id(value)
        if isinstance(value, np.ndarray | np.generic):
            key, value = (value.dtype, value.shape, value.tobytes()), _frozen(value)
        if key not in self._seen:
            self._seen[key] = [f"c{len(self._scope)}"]
            self._scope[self._seen[key][0]] = value
        return self._seen[key][0]

    def _emit(self, expression: str, reads: list[str], count: int = 1, unpack: bool = False) -> list[str]:
        names = [f"v{len(self._lines)}_{place}" for place in range(count)]
        self._lines.append((names, expression + "[0]" * (unpack and count == 1), reads))
        return names

    def _call(self, function: Callable[..., object], given: list[str]) -> str:
        return f"{self._constant(function)}({', '.join(given)})"

    def _translate(self, node: Apply, given: list[str]) -> list[str]:
        op, constant = node.op, [name in self._scope for name in given]
        if isinstance(op, CheckAndRaise) or (isinstance(op, SpecifyShape) and not _may_differ(node)):
            return given[:1]
        if isinstance(op, Shape) and None not in (shape := node.inputs[0].type.shape):
            return [self._constant(np.array(shape, np.int64))]
        if all(constant):
            with np.errstate(all="ignore"):
                return [self._constant(value) for value in _perform(node, *(self._scope[name] for name in given))]
        if isinstance(op, KernelOp):
            results = self._emit(call := self._call(op.routine, given), given, len(node.outputs), unpack=True)
            if isinstance(op.kernel, SumKernel) and not op.backward:
                unweighted = self._call(op.routine, [*given[:-1], f"0 * {given[-1]}"])
                self._scores_alone[call] = results[len(op.kernel.gives) :], unweighted
            return results
        if isinstance(op, Elemwise) and (names := self._elementwise(node, given)) is not None:
            return names
        if isinstance(op, DimShuffle):
            return self._shuffled(node, given[0])
        if (formula := _array_formula(node, given)) is not None:
            return self._emit(formula, given, len(node.outputs))
        if isinstance(op, Subtensor) and all(constant[1:]):
            return self._emit(f"{given[0]}[{self._index(op, given[1:])}]", given)
        if isinstance(op, IncSubtensor) and all(constant[2:]) and not op.set_instead_of_inc:
            return self._emit(self._call(_added_at, [*given[:2], self._index(op, given[2:])]), given)
        return self._emit(self._call(partial(_perform, node), given), given, len(node.outputs), unpack=True)

    def _index(self, op: Subtensor | IncSubtensor, given: list[str]) -> str:
        return self._constant(basic_index(op, [int(self._scope[name]) for name in given]))

    def _shuffled(self, node: Apply, name: str) -> list[str]:
        order, axes = list(node.op.new_order), node.inputs[0].ndim
        kept = [int(axis) for axis in order if axis != "x"]
        if order == list(range(axes)):
            return [name]
        dropped = [axis for axis in range(axes) if axis not in kept]
        if kept == sorted(kept) and not (dropped and "x" in order):
            moved = name
            index = ["0" if axis in dropped else ":" for axis in range(axes)] if dropped else _padding(order)
        else:
            moved = f"{name}.transpose({[*dropped, *kept]})"
            index = ["0"] * len(dropped) + _padding(order)
        names = self._emit(f"{moved}[{', '.join(index)}]", [name])
        if order == ["x"] * (len(order) - axes) + list(range(axes)):
            self._unpadded[names[0]] = self._unpadded.get(name, name)
        return names

    def _elementwise(self, node: Apply, given: list[str]) -> list[str] | None:
        kind, result = type(node.op.scalar_op).__name__, node.outputs[0].type
        whole = [
            name
            for name, variable in zip(given, node.inputs, strict=True)
            if (variable.type.broadcastable, variable.dtype) == (result.broadcastable, result.dtype)
        ]
        if (same := self._one_of(kind, given)) in whole:
            return [same]
        bare = [self._bare(name) for name in given]
        padded = result.ndim and all(name != unpadded for name, unpadded in zip(given, bare, strict=True))
        if kind == "Second" and None not in result.shape:
            if given[1] in self._scope:
                return [self._constant(np.zeros(result.shape, result.dtype) + self._scope[given[1]])]
            return self._emit(f"{self._constant(np.zeros(result.shape, result.dtype))} + {bare[1]}", [bare[1]])
        if kind == "Second":
            return self._emit(f"np.zeros({given[0]}.shape, '{result.dtype}') + {bare[1]}", [given[0], bare[1]])
        operands = given if padded else bare
        if kind == "Switch" and not result.ndim:
            choices = [f"np.{result.dtype}({name})" if name not in whole else name for name in given[1:]]
            return self._emit(f"{choices[0]} if {given[0]} else {choices[1]}", given)
        if kind == "Cast":
            return self._emit(f"{given[0]}.astype('{result.dtype}')", given)
        if kind in _INFIX:
            return self._emit(f" {_INFIX[kind]} ".join(operands), operands)
        if kind in _FORMULAS:
            return self._emit(_FORMULAS[kind].format(*operands), operands)
        function = numpy_ufunc(node.op.scalar_op)
        return None if function is None else self._emit(self._call(function, operands), operands)

    def _bare(self, name: str) -> str:
        value = self._scope.get(name)
        if isinstance(value, np.ndarray) and value.size == 1:
            return self._constant(value.reshape(()))
        return self._unpadded.get(name, name)

    def _one_of(self, kind: str, given: list[str]) -> str | None:
        """The operand that the result equals, but for its shape and type, if the constants settle that."""
        if kind in ("Second", "Identity"):
            return given[-1]
        if (
            kind == "Switch"
            and given[0] in self._scope
            and np.ptp(chosen := np.asarray(self._scope[given[0]]) * 1.0) == 0
        ):
            return given[1 if chosen.all() else 2]
        if kind in _NEUTRAL:
            others = [name for name in given if not np.all(self._scope.get(name, np.nan) == _NEUTRAL[kind])]
            return others[0] if len(others) == 1 else None
        return None


def _frozen(value: Any) -> Any:
    """A number, or an array that kernels can take as it is."""
    array = np.array(value, order="C")
    array.flags.writeable = False
    return array if array.ndim else array[()]


def _array_formula(node: Apply, given: list[str]) -> str | None:
    """For the commonest operations on whole arrays, where going through `perform` would cost more than the work."""
    op, first, rest = node.op, given[0], given[1:]
    if isinstance(op, Sum | Max):
        axis = None if op.axis is None else tuple(map(int, op.axis))
        return f"np.{'add' if isinstance(op, Sum) else 'maximum'}.reduce({first}, {axis})"
    if isinstance(op, Dot):
        return f"{first}.dot({rest[0]})"
    if isinstance(op, Shape):
        return f"np.array({first}.shape, 'int64')"
    if isinstance(op, Reshape):
        return f"{first}.reshape({rest[0]}.tolist())"
    if isinstance(op, MakeVector):
        return f"np.array([{', '.join(given)}], '{op.dtype}')"
    if isinstance(op, CumOp) and op.mode == "add":
        return f"{first}.cumsum({op.axis})"
    if isinstance(op, Alloc):
        return f"np.zeros([{', '.join(rest)}], '{node.outputs[0].dtype}') + {first}"
    if isinstance(op, Split) and len(node.outputs) > 1:
        along, lengths = rest if len(rest) == 2 else (op.axis, rest[0])
        return f"_split({first}, {along}, {lengths})"
    return None


def _split(array: np.ndarray, axis: int, lengths: np.ndarray) -> list[np.ndarray]:
    before = (slice(None),) * (axis % array.ndim)
    return [array[(*before, slice(*span))] for span in pairwise(accumulate(lengths.tolist(), initial=0))]


def _may_differ(node: Apply) -> bool:
    return node.inputs[0].type.shape != node.outputs[0].type.shape and 1 not in node.outputs[0].type.shape


def _padding(order: list[int | str]) -> list[str]:
    return ["None" if axis == "x" else ":" for axis in order]


def _added_at(array: np.ndarray, addend: np.ndarray, index: tuple[Any, ...]) -> np.ndarray:
    result = array.copy()
    result[index] += addend
    return result


def _perform(node: Apply, *inputs: Any) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, [np.asarray(x) if isinstance(x, np.generic) else x for x in inputs], storage)
    return [cell[0][()] if isinstance(cell[0], np.ndarray) else cell[0] for cell in storage]
