"""Some lots draw more bidders than others, for reasons that bidders see and the analyst does not."""

from dataclasses import dataclass, fields

import numpy as np

from bayesauction.numerics.backend import Array
from bayesauction.numerics.shapes import one
from bayesauction.theory.classes import LatentStates

# Gauss-Hermite points, which have a standard normal distribution's first five moments.
_POINTS, _LOG_CHANCES = np.sqrt(3) * np.array([-1.0, 0.0, 1.0]), np.log([1 / 6, 2 / 3, 1 / 6])


@dataclass(frozen=True, eq=False)
class Appeal:
    """A lot's appeal is low, ordinary or high, with the standard deviation `scale`, and adds to a belief's intensity.

    That is the log mean of a Poisson or negative binomial number, the log odds of a binomial, or a table's tilt. Each
    unit adds `value_slope` to log values and `spread_slope` to the log of their spread.
    """

    scale: Array
    value_slope: Array = 0.0
    spread_slope: Array = 0.0

    def for_auctions(self, auctions: int) -> "Appeal":
        return Appeal(*(one(getattr(self, field.name), f"Appeal: {field.name}") for field in fields(self)))

    def states_for(self, auctions: int) -> LatentStates:
        appeals = self.scale * _POINTS
        return LatentStates.hidden(
            auctions,
            len(_POINTS),
            _LOG_CHANCES,
            self.value_slope * appeals,
            spread_shifts=self.spread_slope * appeals,
            intensity_shifts=appeals,
        )
