"""Turn a plan into a PyMC model."""

import inspect
from collections.abc import Mapping

import numpy as np
import pymc as pm
from pytensor.compile.mode import Mode
from pytensor.tensor import TensorVariable

from bayesauction.compat.global_state import SETTINGS_LOCK
from bayesauction.errors import InputError
from bayesauction.likelihood.distribution import Bids
from bayesauction.likelihood.terms import OBSERVED
from bayesauction.numerics.backend import FloatArray
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Parameter, dimension_of

UNCOMPILED = Mode("py", None)
"""For small graphs that run too few times to repay compiling."""


def build_model(plan: Plan) -> pm.Model:
    places = ["count", *(f"bid {place + 1}" for place in range(plan.recording.bids))]
    places += [f"type {place + 1}" for place in range(plan.recording.bids)] if plan.recording.typed else []
    with SETTINGS_LOCK, pm.Model(coords={"auction": plan.auctions.table.index.tolist(), "record": places}) as model:
        draw = add_priors(plan.parameters)
        market, noise = plan.market(draw), plan.noise(draw)
        Bids(OBSERVED, market, plan.recording, noise, observed=plan.records, dims=("auction", "record"))
    return model


def add_priors(parameters: Mapping[str, Parameter]) -> dict[str, TensorVariable]:
    """Add a variable for each parameter to the model in context."""
    draw = {}
    for name, parameter in parameters.items():
        options: dict[str, FloatArray | str] = {
            key: np.asarray(value) for key, value in parameter.prior.arguments.items()
        }
        if parameter.labels is not None:
            options["dims"] = dimension_of(name)
            pm.modelcontext(None).add_coord(options["dims"], parameter.labels)
        shape = () if parameter.labels is None else (len(parameter.labels),)
        try:
            accepted = inspect.signature(getattr(pm, parameter.prior.distribution).dist).parameters
            for key in parameter.prior.arguments:
                if key not in accepted:
                    raise TypeError(f"it takes no {key!r}")
                options[key] = np.broadcast_to(options[key], shape).copy()
            draw[name] = getattr(pm, parameter.prior.distribution)(name, **options)
        except (TypeError, ValueError) as error:
            size = f"one number or {shape[0]}" if shape else "one number"
            raise InputError(
                f"priors: {parameter.prior!r} does not work for {name} ({error}).\n"
                f"Give the arguments that pm.{parameter.prior.distribution} takes, each as {size}."
            ) from None
    return draw
