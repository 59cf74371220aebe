"""What a model takes as given: each auction's circumstances, and the rough size of things in the data."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from bayesauction.data.auctions import Auctions
from bayesauction.data.formula.design import Design, design_matrix, positive_column
from bayesauction.numerics.backend import Array, FloatArray, IntArray, backend
from bayesauction.numerics.turns import cached_property
from bayesauction.specs.priors import Draw, Parameter, Prior


@dataclass(frozen=True, eq=False)
class Setting:
    """A row for each auction. Scales and covariates are measured from the reference auction's.

    `sizes` is the number of bidders, or of potential bidders, where the model takes it as given, and `compositions`
    [auction, type] is the number of each type.
    """

    log_scale: FloatArray
    value_design: FloatArray
    bidder_design: FloatArray
    reserve: FloatArray | None
    sizes: IntArray | None
    spread_design: FloatArray | None = None
    compositions: IntArray | None = None

    def __len__(self) -> int:
        return len(self.log_scale)

    @cached_property
    def spread_groups(self) -> IntArray:
        """Auctions with the same covariates of spread have the same number."""
        assert self.spread_design is not None
        return np.unique(self.spread_design, axis=0, return_inverse=True)[1].ravel()

    def take(self, positions: Array) -> "Setting":
        present = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: array[positions] for name, array in present.items() if array is not None})


@dataclass(frozen=True, eq=False)
class Covariates:
    """A formula's columns, with the log of one positive column after them if there is a proxy."""

    design: Design
    proxy: str | None
    matrix: FloatArray

    @classmethod
    def of(cls, auctions: Auctions, formula: str | None, proxy: str | None = None) -> "Covariates":
        design = design_matrix(auctions, formula)
        columns = [design.matrix]
        if proxy is not None and np.ptp(sizes := positive_column(auctions, proxy, "the proxy")) > 0:
            columns.append(np.log(sizes))
        return cls(design, proxy if len(columns) > 1 else None, np.column_stack(columns))

    @property
    def names(self) -> tuple[str, ...]:
        return self.design.names + (() if self.proxy is None else (f"log({self.proxy})",))

    @cached_property
    def centre(self) -> FloatArray:
        return self.matrix.mean(axis=0)

    @property
    def centred(self) -> FloatArray:
        return self.matrix - self.centre

    @cached_property
    def distinct_rows(self) -> int:
        return len(np.unique(self.matrix, axis=0))

    def for_new(self, frame: pd.DataFrame) -> FloatArray:
        proxy = [] if self.proxy is None else [np.log(positive_column(frame, self.proxy, "the proxy"))]
        return np.column_stack([self.design.for_new(frame), *proxy]) - self.centre

    def coefficients(
        self, name: str, meaning: str, effect: float, typical: Array = 0.0, units: FloatArray | None = None
    ) -> dict[str, Parameter]:
        """A prior under which a unit of each covariate, by default its standard deviation, is worth about `effect`."""
        if not self.names:
            return {}
        prior = Prior("Normal", mu=0, sigma=effect / (self.matrix.std(axis=0) if units is None else units))
        return {name: Parameter(meaning, prior, typical + np.zeros(len(self.names)), self.names)}


def balanced_deviations(design: FloatArray) -> FloatArray:
    """Each column's standard deviation, and for one with two values what that would be were both as common.

    By its own deviation, a category of one auction could take any spread, and then any level.
    """
    low, high = design.min(axis=0), design.max(axis=0)
    two_valued = ((design == low) | (design == high)).all(axis=0)
    return np.where(two_valued, (high - low) / 2, design.std(axis=0))


def linear_effect(design: FloatArray | None, draw: Draw, name: str) -> Array:
    """The covariates' effect on each auction, or a plain 0 if the model has no such coefficients."""
    return backend(draw[name]).dot(design, draw[name]) if name in draw else 0.0


@dataclass(frozen=True, eq=False)
class Scales:
    """Rough figures by which priors follow the data.

    Attributes:
        log_bid: A typical log bid in the reference auction.
        spread: The spread of log values within an auction.
        between: The spread of log bids across auctions that covariates leave unexplained.
        slopes: Least-squares coefficients of log bids on the covariates.
        effect: How much one standard deviation of a covariate could move log bids.
        bids: The mean number of bids an auction.
        bidders: The mean number who draw a value. Behind a reserve it may be many times that.
        potential: The mean number of potential bidders, if known.
        reserve_binds: Whether bids lie close enough to the reserve for it to keep many out.
    """

    log_bid: float = float(np.log(100))
    spread: float = 0.25
    between: float = 0.2
    slopes: Array = 0.0
    effect: float = 1.0
    bids: float = 4.0
    bidders: float = 4.0
    potential: float = 8.0
    reserve_binds: bool = False
