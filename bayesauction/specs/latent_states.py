"""The parameters of an auction's latent states: the spread of its values, and a participation shock.

Bidders see the shock, which moves their number, and the level and spread of values with it. Where they know their
number, the shock is the log of that number. Otherwise it is an `Appeal`. See "Latent states" in docs/mathematics.md.
"""

from bayesauction.numerics.backend import Array
from bayesauction.specs.priors import Draw, Parameter, Prior
from bayesauction.specs.setting import Covariates, Scales, Setting, balanced_deviations, linear_effect
from bayesauction.theory.latent_states import Appeal, Spread

# One standard deviation of a covariate may change the spread by about a third.
_COVARIATE_EFFECT = 0.3
# So few kinds of auction each get an equilibrium of their own.
_MOST_EXACT_SPREADS = 30
KNOW_THE_APPEAL = " They see a participation shock, which moves how many come, and the level and spread of values."


def spread_parameters(covariates: Covariates | None, unobserved: bool, scales: Scales) -> dict[str, Parameter]:
    found: dict[str, Parameter] = {}
    if covariates is not None:
        meaning, units = "effect on the log of the spread", balanced_deviations(covariates.matrix)
        found |= covariates.coefficients("spread_coefficients", meaning, _COVARIATE_EFFECT, units=units)
    if unobserved:
        meaning = "standard deviation of the unobserved shift in the log of an auction's spread"
        found["spread_heterogeneity"] = Parameter(meaning, Prior("HalfNormal", sigma=0.4), 0.25)
        meaning = "rise in log values for each unit of that shift"
        found["spread_value_slope"] = Parameter(meaning, Prior("Normal", mu=0, sigma=level_slope_width(scales)), 0.0)
    return found


def level_slope_width(scales: Scales) -> float:
    """A shift of a third in log spread may explain most of how lots' levels differ."""
    return 2 * max(scales.between, scales.spread)


def spread_of_lots(covariates: Covariates | None, draw: Draw, setting: Setting) -> Spread | None:
    scale, slope = draw.get("spread_heterogeneity"), draw.get("spread_value_slope")
    if covariates is None or setting.spread_design is None:
        return None if scale is None else Spread(0.0, scale, slope)
    centres = linear_effect(setting.spread_design, draw, "spread_coefficients")
    if scale is None and covariates.distinct_rows <= _MOST_EXACT_SPREADS:
        return Spread(centres, groups=setting.spread_groups)
    population = linear_effect(covariates.centred, draw, "spread_coefficients")
    return (
        Spread(centres, population=population)
        if scale is None
        else Spread(centres, scale, slope, population=population)
    )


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
    """`intensity_a_unit` is about how far participation intensity moves for a unit of the log mean number."""
    if "appeal" not in draw:
        return None
    return Appeal(draw["appeal"] * intensity_a_unit, *shifts_for(1 / intensity_a_unit, draw))
