"""The PyMC distribution of auction records."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.traversal import graph_inputs
from pytensor.raise_op import Assert
from pytensor.tensor.sharedvar import TensorSharedVariable

from bayesauction.compat.pytensor import Op, register_numba_function
from bayesauction.errors import InputError
from bayesauction.likelihood.density import Likelihood, likelihood_of
from bayesauction.numerics.backend import Array, FloatArray, is_symbolic, static_shape
from bayesauction.numerics.numpy_function import numpy_function
from bayesauction.numerics.ops import through_python
from bayesauction.theory.market import Market
from bayesauction.theory.recording import Noise, Recording

Part = TypeVar("Part")
_WIDTHS_A_GAP = 2
_STALE = "Bids: the data have changed since this function was compiled. Compile it again, or sample again."


class Bids:
    """The records of a market's auctions: a row for each, as `Recording` lays it out.

    Each row has its own log density, with heterogeneity and any hidden number of bidders summed out. Any parameter of
    `market` or `noise` may be a PyMC variable. Other keywords (`observed`, `dims`) are PyMC's own; without `observed`,
    give the number of `auctions`. Records, counts, reserves and covariates may be `pm.Data`, and change in length.
    """

    def __new__(  # type: ignore[misc]
        cls,
        name: str,
        market: Market,
        recording: Recording,
        noise: Noise | None = None,
        *,
        auctions: int | None = None,
        **options: object,
    ) -> pt.TensorVariable:
        parts, observed = _Parts(name, market, recording, noise or Noise()), options.get("observed")
        if observed is not None:
            auctions = parts.auctions_in(records := _as_data(observed))
            if (noise is None or noise.spread == Noise.spread) and not is_symbolic(records):
                parts.refuse_wide_smoothing(np.asarray(records, dtype=float))
        if auctions is None:
            raise InputError(f"{name}: give either the observed records or the number of auctions.")
        parameters, functions = _custom(parts, auctions, observed)
        return pm.CustomDist(name, *parameters, **functions, **options)

    @classmethod
    def dist(
        cls, market: Market, recording: Recording, noise: Noise | None = None, *, auctions: int
    ) -> pt.TensorVariable:
        """The distribution outside any model, for `pm.logp` and `pm.draw`."""
        parameters, functions = _custom(_Parts("Bids", market, recording, noise or Noise()), auctions)
        return pm.CustomDist.dist(*parameters, **functions)


@dataclass(frozen=True, eq=False)
class _Parts:
    name: str
    market: Market
    recording: Recording
    noise: Noise

    def __post_init__(self) -> None:
        if (read := self.recording.procurement) not in (None, self.market.rules.procurement):
            raise InputError(
                f"{self.name}: the auctions were read as {'procurement' if read else 'sales'}, and the market's rules "
                f"say otherwise.\nGive the market rules=Rules(procurement={read})."
            )

    def likelihood(self, parameters: Sequence[Array], auctions: int) -> Likelihood:
        """With `parameters` in place of its variables, or of their blanks."""
        filled = _filled(self, iter(parameters))
        return likelihood_of(filled.market.for_auctions(auctions), filled.recording, filled.noise.checked(), auctions)

    def auctions_in(self, records: Array) -> int:
        shape, recording = static_shape(records), self.recording
        if len(shape) != 2 or shape[1] != recording.width:
            raise InputError(
                f"{self.name}: the observed records have shape {shape}. They need a row for each auction, holding "
                f"the number of bids and then {recording.bids} bids, with zeros where there are fewer"
                f"{', and then the type of each' * recording.typed}."
            )
        return int(shape[0])

    def refuse_wide_smoothing(self, records: FloatArray) -> None:
        """The default noise suits no file in particular, and would take over the spread of bids that lie close."""
        if self.noise.smoothing is not None or self.market.reserve is not None or self.recording.bids < 2:
            return
        pairs = records[(records[:, 1:3] > 0).all(axis=1), 1:3]
        if len(pairs) and 0 < (gap := np.median(np.abs(np.diff(np.log(pairs))))) < _WIDTHS_A_GAP * self.noise.width:
            raise InputError(
                f"{self.name}: rival bids lie only {gap:.2g} apart in logs, so the default smoothing of "
                f"{self.noise.width:g} would shrink the markups.\nGive noise=Noise(spread=S), where S is about the "
                "standard deviation of log bids within an auction."
            )


def _custom(parts: _Parts, auctions: int, observed: Array = None) -> tuple[list[Array], dict[str, object]]:
    parameters = list(_symbolic_fields(parts))
    parts.likelihood(list(map(_as_data, parameters)), auctions)  # refuses what cannot work, while the user looks on
    axes = [",".join(f"p{p}a{axis}" for axis in range(parameter.ndim)) for p, parameter in enumerate(parameters)]
    # The template must not hold the variables themselves, or pickling a model would drag stale copies along.
    template = _filled(parts, iter([_Blank()] * len(parameters)))
    rows = _changing_length(parts.market, observed)
    return parameters, {
        "dist": partial(_random, template, auctions if rows is None else None),
        "logp": partial(_log_density, template, auctions, rows is not None),
        "support_point": _support_point,
        "signature": ",".join(f"({names})" for names in axes) + "->(record)",
        "shape": (auctions if rows is None else rows, parts.recording.width),
        "class_name": "Bids",
    }


def _changing_length(market: Market, observed: Array) -> Array:
    """The number of auctions as a variable, if `pm.set_data` may change it. Inputs lead, as in prediction."""
    inputs = [market.location, market.reserve, None if market.rivals.hides_size else market.rivals.size]
    inputs += [market.information.intensity, None if market.spread is None else market.spread.centre, observed]
    changing = (
        variable
        for variable in inputs
        if is_symbolic(variable) and static_shape(variable)[:1] == (None,) and _containers(variable)
    )
    return next((pt.shape(variable)[0] for variable in changing), None)


def _containers(variable: Array) -> list[Array]:
    return [root for root in graph_inputs([variable]) if isinstance(root, TensorSharedVariable)]


def _as_data(given: Array) -> Array:
    """The present value of a variable that depends on data alone, and anything else as it is."""
    if is_symbolic(given) and all(isinstance(root, Constant | TensorSharedVariable) for root in graph_inputs([given])):
        return np.array(numpy_function([], [given])()[0])
    return given


class _Blank:
    """Where a symbolic parameter goes."""


def _symbolic_fields(part: object) -> Iterator[Array]:
    if is_symbolic(part):
        yield part
    elif is_dataclass(part):
        for field in fields(part):
            yield from _symbolic_fields(getattr(part, field.name))


def _filled(part: Part, parameters: Iterator[Array]) -> Part:
    if is_symbolic(part) or isinstance(part, _Blank):
        return next(parameters)
    if is_dataclass(part) and not isinstance(part, type):
        return replace(part, **{field.name: _filled(getattr(part, field.name), parameters) for field in fields(part)})
    return part


def _log_density(template: _Parts, auctions: int, may_change: bool, records: Array, *parameters: Array) -> Array:
    """Counts and reserves decide which equilibria the graph solves, so it is built for the data as they are now."""
    variables = (records, *parameters)
    records, *parameters = values = tuple(map(_as_data, variables))  # type: ignore[assignment]
    if not is_symbolic(records) and (rows := template.auctions_in(records)) != auctions:
        if not may_change:
            raise InputError(
                f"{template.name}: there are {rows:,} records.\nGive one for each of {auctions:,} auctions."
            )
        auctions = rows
    scores = pt.as_tensor_variable(template.likelihood(parameters, auctions).log_density(records))
    read = [
        (variable, now)
        for variable, now in zip(variables, values, strict=True)
        if variable is not now and _containers(variable)
    ]
    unchanged = [pt.all(pt.isclose(variable, now, rtol=0, atol=0, equal_nan=True)) for variable, now in read]
    return Assert(_STALE)(scores, *unchanged) if unchanged else scores


class RandomRecords(Op):
    """Draws records with NumPy, from a uniform number for each auction, one for the seed, and the parameters."""

    __props__ = ("template", "auctions")

    def __init__(self, template: _Parts, auctions: int | None) -> None:
        self.template, self.auctions = template, auctions

    def make_node(self, *inputs: Array) -> Apply:
        records = pt.tensor(dtype="float64", shape=(self.auctions, self.template.recording.width))
        return Apply(self, list(inputs), [records])

    def run(self, inputs: Sequence[FloatArray]) -> tuple[FloatArray]:
        uniforms, *parameters = inputs
        likelihood = self.template.likelihood(parameters, len(uniforms) - 1)
        return (np.ascontiguousarray(likelihood.random_records(uniforms[1:], int(uniforms[0] * 2**31)), dtype=float),)

    def perform(self, node: Apply, inputs: Sequence[FloatArray], storage: list[list[FloatArray]]) -> None:
        (storage[0][0],) = self.run(inputs)


register_numba_function(RandomRecords, lambda op, node: (through_python(op.run, node), None))


def _random(template: _Parts, auctions: int | None, *parameters_and_size: Array) -> Array:
    *parameters, size = parameters_and_size
    # PyMC first builds the variable with no size, only to count its axes.
    rows = auctions if auctions is not None else size[0] if isinstance(size, pt.TensorVariable) else 1
    uniforms = pm.Uniform.dist(size=rows + 1)
    return RandomRecords(template, auctions)(uniforms, *parameters)


def _support_point(records: Array, *_: Array) -> Array:
    return pt.zeros_like(records)
