"""How a fit is to be sampled."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np

from bayesauction.errors import InputError

Sampler: TypeAlias = Literal["auto", "chains", "nutpie"]

_FEWEST_PROPOSALS = 200
_USUAL_LIMIT, _LIMIT_A_TRANSITION = 100_000, 250
_RANGES = {
    "seed": (0, 2**63 - 1),
    "draws": (1, 10**6),
    "chains": (1, 64),
    "tune": (20, 10**6),
    "gradients": (200, 10**12),
}


def fresh_seed() -> int:
    return int(np.random.default_rng().integers(2**31))


@dataclass(frozen=True)
class Sampling:
    """See "Sampling" in docs/fitting.md. With `quick` there are no chains, and `draws` is the number of proposals.

    `gradients` limits all the gradients of the posterior that a fit takes, from the search for its mode on.
    """

    seed: int
    draws: int | None = None
    chains: int = 4
    tune: int | None = None
    target_accept: float | None = None
    quick: bool = False
    sampler: Sampler = "auto"
    gradients: int | None = None

    def __post_init__(self) -> None:
        for name, (least, most) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, int | np.integer) and least <= value <= most):
                raise InputError(f"{name} is {value!r}. Give a whole number from {least} to {most:,}, or leave it out.")
        if self.sampler not in get_args(Sampler):
            raise InputError(f"sampler is {self.sampler!r}. Give one of {', '.join(map(repr, get_args(Sampler)))}.")
        if self.target_accept is not None and not 0.5 <= self.target_accept < 1:
            raise InputError(f"target_accept is {self.target_accept!r}. Give a number from 0.5 up to 1, such as 0.9.")
        if self.quick and self._tunes_chains:
            raise InputError(
                "Quick mode runs no chains, so sampler, tune and target_accept do not apply. Leave them out."
            )
        if self.quick and self.draws is not None and self.draws < _FEWEST_PROPOSALS:
            raise InputError(f"draws is {self.draws}. Quick mode needs {_FEWEST_PROPOSALS} or more to judge itself.")

    @property
    def _tunes_chains(self) -> bool:
        return self.sampler != "auto" or self.tune is not None or self.target_accept is not None

    @property
    def tries_importance_sampling(self) -> bool:
        """Any setting that only chains have is taken as asking for chains."""
        return self.quick or (self.draws is None and self.chains == Sampling.chains and not self._tunes_chains)

    @property
    def gradient_limit(self) -> int:
        """By default it grows with the number of transitions that were asked for."""
        transitions = self.chains * ((self.draws or 0) + (self.tune or 0))
        return self.gradients or _USUAL_LIMIT + _LIMIT_A_TRANSITION * transitions
