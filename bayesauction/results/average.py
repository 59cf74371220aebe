"""Everything that came of an analysis: the fits that are averaged, and what was tried on the way."""

from dataclasses import dataclass

import pandas as pd

from bayesauction.results.intervals import DEFAULT_LEVEL
from bayesauction.results.results import Results
from bayesauction.sampling.settings import Sampling


@dataclass(frozen=True, eq=False)
class Average:
    """`members` are the fits with weight, the heaviest first. `tables` are the average's, and include `models`.

    `sampling` is what was asked for, whereas each member has what it was given.
    """

    members: dict[str, Results]
    tables: dict[str, pd.DataFrame]
    sampling: Sampling
    command: str | None = None
    interval: float = DEFAULT_LEVEL

    @property
    def weights(self) -> dict[str, float]:
        weights = self.tables["models"].set_index("model")["weight"]
        return {name: float(weights[name]) for name in self.members}

    @property
    def weighted(self) -> list[tuple[Results, float]]:
        return [(self.members[name], weight) for name, weight in self.weights.items()]

    @property
    def leader(self) -> Results:
        return next(iter(self.members.values()))

    @property
    def converged(self) -> bool:
        return all(member.convergence.converged for member in self.members.values())
