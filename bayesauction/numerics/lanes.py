"""Arithmetic inside kernels that uses the processor's vector registers (SIMD).

`Lanes` are eight numbers at once, for loops too short to gain from the compiler's own vectorising. They add, subtract,
multiply and divide with each other and with numbers. Each primitive is written in NumPy, which is what runs when Numba
is switched off, beside the LLVM instructions that replace it when compiled. Plain Numba makes a gradient 25 to 75%
slower, unless its SLP vectoriser is on, and Numba keeps that off because it has miscompiled code.

`exp` and `log` take a number or lanes. Unlike the C library's they vectorise, and they agree with it to 1e-12. The last
functions are loops over contiguous memory, each simple enough for the compiler to vectorise.
"""

import hashlib
import inspect
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from bayesauction.compat.numba import entries_of
from bayesauction.numerics.backend import FloatArray
from bayesauction.numerics.cache import helper, inlined

WIDTH = 8
Lanes: TypeAlias = Any
"""`WIDTH` numbers; for the elementwise functions, one number will do too."""

_SOURCE_DIGEST = hashlib.sha256(__loader__.get_data(__file__)).hexdigest()  # type: ignore[name-defined]
_DOUBLE, _WORD, _PLACE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, WIDTH)
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_LN2 = 0.6931471805599453


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: types.Type) -> None:
        super().__init__(manager, kind, _VECTOR)


def _spread(builder: ir.IRBuilder, number: ir.Value) -> ir.Value:
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), number, _PLACE(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_PLACE, WIDTH), None))


def _like(value: ir.Value, element: ir.Type) -> ir.Type:
    """That type of element, in lanes if the value is."""
    return ir.VectorType(element, WIDTH) if isinstance(value.type, ir.VectorType) else element


def _constant(value: ir.Value, element: ir.Type, number: float) -> ir.Value:
    return ir.Constant(_like(value, element), [number] * WIDTH if isinstance(value.type, ir.VectorType) else number)


def _builtin(builder: ir.IRBuilder, name: str, value: ir.Value) -> ir.Value:
    suffix = f"v{WIDTH}f64" if isinstance(value.type, ir.VectorType) else "f64"
    full = f"llvm.{name}.{suffix}"
    function = builder.module.globals.get(full) or ir.Function(
        builder.module, ir.FunctionType(value.type, [value.type]), full
    )
    return builder.call(function, [value])


def _compiled_as(build: Callable[..., ir.Value], gives: types.Type | None = None) -> Callable[[Any], Any]:
    """`build(builder, *arguments)` writes the instructions. Numbers become lanes wherever some argument is lanes.

    An array and the position after it become the address of that entry. The result has the type `gives`, or else that
    of the arguments.
    """

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, given: list[ir.Value]) -> ir.Value:
        arguments, values = list(zip(given, signature.args, strict=True)), []
        if isinstance(signature.args[0], types.Array):
            (array, kind), position, *arguments = arguments
            values.append(_address(context, builder, kind, array, context.cast(builder, *position, types.intp)))
        for value, kind in arguments:
            number = value if kind == _LANES else context.cast(builder, value, kind, types.float64)
            values.append(_spread(builder, number) if _LANES in signature.args and kind != _LANES else number)
        result = build(builder, *values)
        return context.get_dummy_value() if gives == types.none else result

    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        is_operator = inspect.isbuiltin(function)

        def result_type(*given: types.Type) -> types.Type | None:
            return gives or (_LANES if _LANES in given else None if is_operator else types.float64)

        typers = (lambda a: result_type(a), lambda a, b: result_type(a, b), lambda a, b, c: result_type(a, b, c))
        count = len(inspect.signature(function).parameters)
        type_callable(function)(lambda _: typers[count - 1])
        mixed = [(_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)]
        for kinds in mixed if is_operator else [(types.Any,) * count]:
            lower_builtin(function, *kinds)(generate)
        if not is_operator:
            function.source_digest = _SOURCE_DIGEST  # type: ignore[attr-defined]
        return function

    return register


def _address(context: Any, builder: ir.IRBuilder, kind: types.Array, array: ir.Value, position: ir.Value) -> ir.Value:
    if kind.dtype != types.float64 or kind.layout != "C":
        raise TypeError(f"Lanes need an unbroken array of floats, not {kind}.")
    return builder.bitcast(
        builder.gep(entries_of(context, builder, kind, array, position, WIDTH), [position]), _VECTOR.as_pointer()
    )


def _reduced(combine: Callable[..., ir.Value], builder: ir.IRBuilder, lanes: ir.Value) -> ir.Value:
    for half in (4, 2, 1):
        others = ir.Constant(ir.VectorType(_PLACE, WIDTH), [place ^ half for place in range(WIDTH)])
        lanes = combine(builder, lanes, builder.shuffle_vector(lanes, lanes, others))
    return builder.extract_element(lanes, _PLACE(0))


def _greater(builder: ir.IRBuilder, one: ir.Value, other: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered(">", other, one), other, one)


def _exponent_bits(builder: ir.IRBuilder, x: ir.Value) -> tuple[ir.Value, ir.Value]:
    bits = builder.bitcast(x, _like(x, _WORD))
    return bits, builder.ashr(builder.sub(bits, _constant(x, _WORD, _ROOT_HALF_BITS)), _constant(x, _WORD, 52))


def _exponent(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    return builder.sitofp(builder.trunc(_exponent_bits(builder, x)[1], _like(x, _PLACE)), x.type)


def _mantissa(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    bits, whole = _exponent_bits(builder, x)
    return builder.bitcast(builder.sub(bits, builder.shl(whole, _constant(x, _WORD, 52))), x.type)


def _power_of_two(builder: ir.IRBuilder, whole: ir.Value) -> ir.Value:
    # Adding 2 ^ 52 leaves the biased exponent in the last bits.
    bits = builder.bitcast(builder.fadd(whole, _constant(whole, _DOUBLE, 2.0**52 + 1023)), _like(whole, _WORD))
    return builder.bitcast(builder.shl(bits, _constant(whole, _WORD, 52)), whole.type)


for _operator, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _compiled_as(getattr(ir.IRBuilder, _instruction))(_operator)


@_compiled_as(lambda builder, address: builder.load(address, align=8), _LANES)
def load(array: FloatArray, position: int) -> Lanes:
    """Positions count along the flattened array."""
    return array.reshape(-1)[position : position + WIDTH].copy()


@_compiled_as(lambda builder, address, lanes: builder.store(lanes, address, align=8), types.none)
def store(array: FloatArray, position: int, lanes: Lanes) -> None:
    array.reshape(-1)[position : position + WIDTH] = lanes


@_compiled_as(_spread, _LANES)
def spread(number: float) -> Lanes:
    return np.full(WIDTH, number)


@_compiled_as(
    lambda builder, first: builder.fadd(_spread(builder, first), ir.Constant(_VECTOR, list(range(WIDTH)))), _LANES
)
def counting_from(first: float) -> Lanes:
    return first + np.arange(float(WIDTH))


@_compiled_as(partial(_reduced, ir.IRBuilder.fadd), types.float64)
def total(lanes: Lanes) -> float:
    return lanes.sum()


@_compiled_as(partial(_reduced, _greater), types.float64)
def highest(lanes: Lanes) -> float:
    return lanes.max()


@_compiled_as(_greater)
def at_least(x: Lanes, floor: Lanes) -> Lanes:
    """A NaN in `x` stays."""
    return np.maximum(x, floor)


@_compiled_as(lambda builder, x: _builtin(builder, "rint", x))
def nearest_whole(x: Lanes) -> Lanes:
    return np.rint(x)


@_compiled_as(_power_of_two)
def power_of_two(whole: Lanes) -> Lanes:
    return np.exp2(whole)


@_compiled_as(_exponent)
def exponent(x: Lanes) -> Lanes:
    """The k for which x / 2 ^ k lies between √½ and √2."""
    return np.frexp(x * np.sqrt(2))[1] - 1.0


@_compiled_as(_mantissa)
def mantissa(x: Lanes) -> Lanes:
    return x / np.exp2(exponent(x))


@inlined
def exp(x: Lanes) -> Lanes:
    """2 ^ k exp(r), with k the whole number nearest x / log 2. Arguments beyond ±700 count as ±700."""
    x = 0.0 - at_least(0.0 - at_least(x, -700.0), -700.0)
    k = nearest_whole(x * (1 / _LN2))
    r = x - _LN2 * k
    high = 1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800))))
    return (1.0 + r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * high)))))) * power_of_two(k)


@inlined
def log(x: Lanes) -> Lanes:
    """k log 2 + 2 artanh((m - 1) / (m + 1)) for x = 2 ^ k m above 1e-300. An infinity or a NaN gives NaN."""
    m = mantissa(x)
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    series = 2.0 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7 + z * (2 / 9 + z * (2 / 11 + z * (2 / 13 + z * (2 / 15)))))))
    return _LN2 * exponent(x) + s * series + 0.0 * x


@helper
def aligned(size: int) -> FloatArray:
    """Empty, and starting on a line of the processor's cache, so that no lanes straddle two."""
    room = np.empty(size + WIDTH)
    first = -(np.int64(room.ctypes.data) // room.itemsize) % WIDTH
    return room[first : first + size]


@inlined
def add_scaled(target: FloatArray, scale: float, run: FloatArray) -> None:
    """Along `run`; `target` may be longer."""
    for k in range(run.size):
        target[k] += scale * run[k]


@inlined
def inner(run: FloatArray, other: FloatArray) -> float:
    """Along `run`; `other` may be longer."""
    total = 0.0
    for k in range(run.size):
        total += run[k] * other[k]
    return total


@inlined
def fill(run: FloatArray, value: float) -> None:
    for k in range(run.size):
        run[k] = value
