"""Endogenous participation: a shock that bidders see moves their number, and the level and spread of values with it.

Where bidders know their number, the shock is the log of that number. Where they do not, it is the lot's `Appeal`.
Either way each value of the shock is a latent state of the auction. See "Latent states" in docs/mathematics.md.
"""

from bayesauction.numerics.backend import Array
from bayesauction.specs.priors import Draw, Parameter, Prior
from bayesauction.specs.setting import Scales
from bayesauction.specs.spread import level_slope_width
from bayesauction.theory.appeal import Appeal

KNOW_THE_APPEAL = " They see a participation shock, which moves how many come, and the level and spread of values."


def shock_slopes(unit: str, value_width: float, with_spread: bool = True) -> dict[str, Parameter]:
    """The parameters by which values answer a `unit` of the shock."""
    slopes = {"value_shift": Parameter(f"rise in log values for {unit}", Prior("Normal", mu=0, sigma=value_width), 0.0)}
    spread = Parameter(f"rise in the log of the spread for {unit}", Prior("Normal", mu=0, sigma=0.5), 0.0)
    return slopes | ({"spread_shift": spread} if with_spread else {})


def shifts_for(shock: Array, draw: Draw) -> list[Array]:
    """What the shock adds to log values and to the log of their spread; None for a slope that the model lacks."""
    return [draw[name] * shock if name in draw else None for name in ("value_shift", "spread_shift")]


def appeal_parameters(scales: Scales) -> dict[str, Parameter]:
    meaning = "standard deviation of the participation shock, in about the log of the mean number of bidders"
    scale = Parameter(meaning, Prior("HalfNormal", sigma=0.4), 0.25)
    return {"appeal": scale, **shock_slopes("a unit of the participation shock", level_slope_width(scales) / 2)}


def appeal_of(draw: Draw, intensity_a_unit: float) -> Appeal | None:
    """`intensity_a_unit` is about how far the belief's intensity moves for a unit of the log mean number."""
    if "appeal" not in draw:
        return None
    return Appeal(draw["appeal"] * intensity_a_unit, *shifts_for(1 / intensity_a_unit, draw))
