"""The flags that describe a model, and the model that they describe."""

import argparse
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from bayesauction.errors import InputError
from bayesauction.specs import registry

if TYPE_CHECKING:
    from bayesauction.api.models import Model

_FORMATS = {"first-price": "FirstPrice", "english": "English", "vickrey": "Vickrey"}
_EITHER_WAY = argparse.BooleanOptionalAction

_FLAGS: dict[str, dict[str, Any]] = {
    "format": {
        "choices": tuple(_FORMATS),
        "default": "first-price",
        "help": "the auction's rule (default: first-price)",
    },
    "reduced_form": {
        "action": "store_true",
        "help": "model the bids themselves, and read values off the first-order condition: fast, but gives no policy",
    },
    "affiliated": {
        "action": "store_true",
        "help": "reduced form: bidders do not see what the auction's bids share, so their values are affiliated",
    },
    "values": {"help": "the family of values (default: spline, any shape)"},
    "covariates": {"metavar": "FORMULA", "help": "what shifts values, such as 'log(volume) + C(forest)'"},
    "scale": {"metavar": "COL", "help": "a column to which values are proportional: an appraisal, an estimate"},
    "spread_covariates": {"metavar": "FORMULA", "help": "what shifts the log of the spread of log values"},
    "bidders": {
        "help": "their number is known to all (default), to bidders only, to nobody, or decided by costly entry; the "
        "reduced form takes known, uncertain or either",
    },
    "max_bidders": {"metavar": "K", "type": int, "help": "latent, uncertain: the most bidders there can be"},
    "bidder_covariates": {"metavar": "FORMULA", "help": "latent, uncertain, entry: what shifts the number of bidders"},
    "proxy": {"metavar": "COL", "help": "latent: a noisy measure of the number of bidders (default: --potential)"},
    "staying_out": {"choices": ("reserve", "cost", "random"), "help": "latent: why some bidders do not bid"},
    "value_shift": {"action": "store_true", "default": None, "help": "latent: let values shift with their number"},
    "law": {
        "choices": ("free", "smooth", "binomial", "poisson", "negative-binomial"),
        "help": "uncertain: the distribution of their number; latent: free or smooth",
    },
    "structural": {"action": _EITHER_WAY, "help": "entry: solve for entry from its cost (default: with --potential)"},
    "rival_exists": {
        "action": _EITHER_WAY,
        "help": "bidders count on a rival (default: in procurement with no ceiling)",
    },
    "endogenous_participation": {
        "action": _EITHER_WAY,
        "help": "lots that draw more bidders may differ in the level and spread of values (default: no)",
    },
    "heterogeneity": {
        "action": _EITHER_WAY,
        "help": "allow for what bidders saw and the file lacks (default: where the bids can show it)",
    },
    "spread_heterogeneity": {
        "action": _EITHER_WAY,
        "help": "the spread also differs between auctions for unobserved reasons (default: in the reduced form only)",
    },
    "type_effects": {
        "choices": ("level", "spread", "none"),
        "help": "with --bidder-type: types' values differ in level (default), in spread as well, or not at all",
    },
    "risk_aversion": {"action": "store_true", "help": "estimate constant relative risk aversion"},
    "outliers": {"action": _EITHER_WAY, "default": True, "help": "estimate a share of stray bids (default: yes)"},
    "smoothing": {"metavar": "WIDTH|free", "help": "the error on each log bid (default: a twentieth of their spread)"},
}
_ROLES = {"values": "family", "bidders": "information structure"}
# The argument of the information structure that each flag about bidders sets.
_BIDDER_FLAGS = {
    "max_bidders": "max",
    "bidder_covariates": "formula",
    "endogenous_participation": "endogenous",
    **{name: name for name in ("proxy", "staying_out", "value_shift", "law", "structural", "rival_exists")},
}


EQUILIBRIUM_FLAGS = tuple(name for name in _FLAGS if name not in ("reduced_form", "affiliated"))


def add_model_flags(parser: argparse.ArgumentParser, only: tuple[str, ...] = ()) -> None:
    group = parser.add_argument_group("model")
    for name in only or _FLAGS:
        either = ("either",) * (name == "bidders")
        registered: dict[str, Any] = {"choices": (*registry.choices(_ROLES[name]), *either)} if name in _ROLES else {}
        group.add_argument(_flag(name), **_FLAGS[name], **registered)


def model_from_flags(arguments: argparse.Namespace) -> "Model":
    if getattr(arguments, "reduced_form", False):
        return _reduced_form(arguments)
    if getattr(arguments, "affiliated", False):
        raise InputError("--affiliated is for --reduced-form.\nEvery equilibrium model here has independent values.")
    if (bidders := arguments.bidders or "known") == "either":
        raise InputError(
            "--bidders either is for --reduced-form.\nThe command analyse spans several equilibrium models."
        )
    structures, options = {word: _kind(name) for word, name in registry.choices("information structure").items()}, {}
    for name, argument in _BIDDER_FLAGS.items():
        if (value := getattr(arguments, name)) is None:
            continue
        takers = [
            word for word, structure in structures.items() if argument in (field.name for field in fields(structure))
        ]
        if bidders not in takers:
            raise InputError(
                f"{_flag(name)} has no meaning with --bidders {bidders}.\n"
                f"Leave it out, or choose --bidders {' or '.join(takers)}."
            )
        options[argument] = value
    family = _kind(registry.choices("family")[arguments.values or "spline"])
    return _kind(_FORMATS[arguments.format])(
        values=family(arguments.covariates, arguments.scale, spread=arguments.spread_covariates),
        bidders=structures[bidders](**options),
        heterogeneity=arguments.heterogeneity,
        risk_aversion=arguments.risk_aversion,
        outliers=arguments.outliers,
        smoothing=_number_if_possible(arguments.smoothing),
        spread_heterogeneity=bool(arguments.spread_heterogeneity),
        type_effects=arguments.type_effects or "level",
    )


def _reduced_form(arguments: argparse.Namespace) -> "Model":
    model = _kind("ReducedForm")
    taken = [field.name for field in fields(model) if field.init and field.name in _FLAGS]
    idle = [name for name in EQUILIBRIUM_FLAGS if name not in (*taken, "format")]
    for name in [*idle, *["format"] * (arguments.format != "first-price")]:
        if getattr(arguments, name) is not None and (name != "risk_aversion" or arguments.risk_aversion):
            raise InputError(
                f"{_flag(name)} has no meaning with --reduced-form, which is a model of first-price bids and not of "
                "values.\nLeave out one of the two."
            )
    return model(**{name: getattr(arguments, name) for name in taken})


def _kind(name: str) -> Any:
    return registry.find(name)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _number_if_possible(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text
