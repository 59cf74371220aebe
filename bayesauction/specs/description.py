"""A model in words, with its priors."""

from collections.abc import Mapping
from functools import singledispatch

import pandas as pd

from bayesauction.data.wording import counted, listed, quoted
from bayesauction.specs.latent_states import spread_parameters
from bayesauction.specs.model import Spec
from bayesauction.specs.plan import Plan, Resolution, level_parameter, option_parameters
from bayesauction.specs.priors import Parameter, with_priors
from bayesauction.specs.setting import Scales

_FORMATS = {"first-price": "a first-price", "english": "an English", "vickrey": "a Vickrey"}


def priors_table(parameters: Mapping[str, Parameter]) -> pd.DataFrame:
    rows = [(name, repr(parameter.prior), parameter.meaning) for name, parameter in parameters.items()]
    return pd.DataFrame(rows, columns=["parameter", "prior", "meaning"])


def list_priors(parameters: Mapping[str, Parameter]) -> str:
    table = priors_table(parameters)
    names, priors = table["parameter"].str.len().max(), table["prior"].str.len().max()
    return "\n".join(f"  {name:<{names}} ~ {prior:<{priors}}  {meaning}" for name, prior, meaning in table.to_numpy())


@singledispatch
def assumptions(plan: Plan) -> list[str]:
    """What the model takes for granted, a sentence each."""
    spec, auctions = plan.spec, plan.auctions
    values = "costs" if auctions.procurement else "values"
    shifts = [f"are proportional to {spec.values.scale}"] if spec.values.scale else []
    shifts += [f"shift with {', '.join(plan.value_covariates.names)}"] if plan.value_covariates.names else []
    shifts += ["shift with something that bidders saw and the file does not hold"] if spec.heterogeneity else []
    stretches = [] if plan.spread_covariates is None else [f"moves with {', '.join(plan.spread_covariates.names)}"]
    stretches += ["differs for reasons that only bidders saw"] if spec.spread_heterogeneity else []
    attitude = "share one degree of relative risk aversion" if spec.risk_aversion else "are neutral to risk"
    who = f"are alike, {attitude}," if plan.types is None else attitude
    sentences = [
        f"Each of the {counted(len(auctions), 'auction')} is {_FORMATS[spec.format]} "
        f"{'procurement' if auctions.procurement else 'sale'}, played in equilibrium, with no collusion.",
        f"Bidders {who} and know their own {values}, drawn independently from a "
        f"{type(spec.values).__name__} distribution.",
        f"Between auctions, {values} {' and '.join(shifts) or 'do not shift'}.",
        *([f"Their spread {' and '.join(stretches)}."] if stretches else []),
        spec.bidders.describe(),
        *_of_types(plan, values),
    ]
    if spec.bidders.counts_on_a_rival(auctions) and not spec.second_price:
        sentences.append("Bidders bid as if they are sure of at least one rival.")
    if auctions.min_bids and not plan.recording.given_count:
        sentences.append(f"Auctions with fewer than {counted(auctions.min_bids, 'bid')} never reached the file.")
    return sentences


def _of_types(plan: Plan, values: str) -> list[str]:
    if (design := plan.types) is None:
        return []
    sentences = []
    if design.names:
        differ = {"level": "differ in level", "spread": "differ in level and in spread", "none": "are alike"}
        sentences.append(f"The {values} of the types {listed(design.names)} {differ[plan.spec.type_effects]}.")
        if not design.recorded:
            sentences.append("Each bidder's type is drawn at random, with the same chances in every auction.")
        if not plan.spec.second_price:
            sentences.append(f"Bidders {'see' if design.seen else 'do not see'} each other's types.")
        if plan.spec.bidders.has_entry:
            sentences.append("Each type has an entry cost of its own.")
    for name, share in plan.auctions.preference.items():
        sentences.append(f"Bids by the type {quoted(name)} count as {100 * share:g}% better, against any reserve too.")
    if design.has_trait:
        sentences.append(
            f"A bidder's {values} shift with her {plan.auctions.trait_name}, taken in {len(design.bands)} bands. "
            "Her rivals do not see it."
        )
    return sentences


def describe(plan: Plan) -> str:
    return "\n".join([*assumptions(plan), "Priors:", list_priors(plan.parameters)])


def describe_without_data(spec: Spec) -> str:
    """The priors for bids of an ordinary size, as there are no others to scale them to."""
    scales = Scales()
    parameters = {**spec.values.parameters(scales.spread), **option_parameters(spec, scales, Resolution())}
    parameters |= spread_parameters(None, spec.spread_heterogeneity, scales)
    parameters = {"log_median": level_parameter(scales), **parameters}
    parameters = with_priors(parameters, {name: prior for name, prior in spec.priors.items() if name in parameters})
    others = "".join(f"\n  {name} ~ {prior!r}" for name, prior in spec.priors.items() if name not in parameters)
    return (
        f"{spec!r}\nPriors scale with the data. For bids near 100 that spread by a sixth they are:\n"
        f"{list_priors(parameters)}{others}\n"
        "`describe(auctions)` gives them for your bids, with those of covariates and bidders."
    )
