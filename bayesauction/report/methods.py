"""How a fit was made: a paragraph that an author could paste, its references, and the Python that makes it again."""

from collections.abc import Mapping
from dataclasses import MISSING, Field, fields, is_dataclass

import numpy as np

from bayesauction.data.wording import counted
from bayesauction.reduced_form.spec import InformationStructure
from bayesauction.report.section import Section
from bayesauction.results.average import Average
from bayesauction.results.intervals import DEFAULT_LEVEL, in_percent
from bayesauction.results.results import UNWIDENED, Results
from bayesauction.results.words import words_for
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Prior
from bayesauction.version import __version__

FORMATS = {"first-price": "first-price", "english": "English", "vickrey": "Vickrey"}
_FAMILIES = {"Spline": "a penalised spline for the log quantile function", "LogNormal": "lognormal"}
# By their citation in the text. docs/bibliography.md has each in full.
REFERENCES = {
    "An, Hu and Shum 2009": "Estimating First-Price Auctions with an Unknown Number of Bidders",
    "Betancourt 2017": "A Conceptual Introduction to Hamiltonian Monte Carlo",
    "Giordano and Broderick 2023": "The Bayesian Infinitesimal Jackknife for Variance",
    "Guerre, Perrigne and Vuong 2000": "Optimal Nonparametric Estimation of First-Price Auctions",
    "Krasnokutskaya 2011": "Identification and Estimation of Auction Models with Unobserved Heterogeneity",
    "Levin and Smith 1994": "Equilibrium in Auctions with Entry",
    "McAfee and McMillan 1987": "Auctions with a Stochastic Number of Bidders",
    "Vehtari et al. 2024": "Pareto Smoothed Importance Sampling",
    "Yao et al. 2018": "Using Stacking to Average Bayesian Predictive Distributions",
}


def methods_section(results: Results, average: Average | None) -> Section:
    plan, auctions, words = results.plan, results.plan.auctions, words_for(results.plan)
    amounts = counted(len(auctions.bids), "closing price" if plan.recording.closing_price else "bid")
    kind = f"{FORMATS[plan.spec.format]} {'procurement auction' if auctions.procurement else 'auction'}"
    sentences = [f"We analyse {amounts} from {counted(len(auctions), kind)}, using bayesauction {__version__}."]
    if average is not None:
        sentences.append("Candidate models are compared by the leave-one-auction-out predictive density of bids.")
    if average is not None and len(average.members) > 1:
        each = [f"{weight:.2f} where {_information(fit.plan)}" for fit, weight in average.weighted]
        sentences.append(
            f"We report the mixture of the posteriors of {len(each)} models, with weights based on pseudo-BMA+ (Yao et "
            f"al. 2018): {'; '.join(each)}. The rest of this description is of the first."
        )
    sentences += _model(plan)
    sampler = "Hamiltonian Monte Carlo (Betancourt 2017)"
    if results.convergence.pareto_k is not None:
        sampler = "Pareto-smoothed importance sampling (Vehtari et al. 2024)"
    widened = ", and widened to the auction-level sandwich variance (Giordano and Broderick 2023)"
    sentences += [
        f"The posterior is sampled by {sampler}{widened * (UNWIDENED in results.groups)}.",
        f"The markup is |{words.value} - {words.bid}| / {words.bid}. We report posterior medians with equal-tailed "
        f"{in_percent(results.interval)} credible intervals.",
    ]
    text = " ".join(sentences)
    cited = [f"{work[:-5]} ({work[-4:]}), “{title}”." for work, title in REFERENCES.items() if work in text]
    return Section("Methods", [text], points=cited)


def _model(plan: Plan) -> list[str]:
    spec, value, affiliated = plan.spec, words_for(plan).value, getattr(plan.spec, "affiliated", False)
    bidders = "Asymmetric" if plan.type_names else "Symmetric"
    attitude = "bidders with constant relative risk aversion" if spec.risk_aversion else "risk-neutral bidders"
    given = [*([f"the scale {spec.values.scale}"] if spec.values.scale else []), *plan.value_covariates.names]
    given += ["unobserved auction heterogeneity (Krasnokutskaya 2011)"] * bool(spec.heterogeneity and not affiliated)
    conditional = f", conditional on {' and '.join(filter(None, [', '.join(given[:-1]), given[-1]]))}" if given else ""
    paradigm = "affiliated" if affiliated else "independent"
    sentences = [f"{bidders} {attitude} have {paradigm} private {value}s{conditional}; {_information(plan)}."]
    if plan.has_equilibrium:
        family = type(spec.values).__name__
        family = _FAMILIES.get(family, f"of the {family} family")
        varying = ", with a dispersion that varies between auctions" * bool(
            spec.spread_heterogeneity or plan.spread_covariates
        )
        sentences.append(
            f"The distribution of {value}s is {family}{varying}. The likelihood is that of the "
            "Bayes-Nash equilibrium, solved numerically for each value of the parameters."
        )
    else:
        sentences.append(
            f"We estimate the distribution of bids flexibly, and recover each {value} from the bidder's first-order "
            "condition (Guerre, Perrigne and Vuong 2000), with no equilibrium imposed."
        )
    has_floor = plan.auctions.floor is not None
    options = {
        f"Participation is endogenous: {value}s may shift with the number of bidders.": spec.endogenous_participation,
        f"Bids below a {'secret' if plan.auctions.secret_floor else 'published'} floor are rejected.": has_floor,
        "Bids are ranked after the bid preference.": plan.auctions.preference,
        "A mixture component absorbs outlying bids.": spec.outliers,
    }
    return sentences + [sentence for sentence, holds in options.items() if holds]


def _information(plan: Plan) -> str:
    bidders = plan.spec.bidders
    if not plan.has_equilibrium:
        return bidders.describe()[0].lower() + bidders.describe()[1:].removesuffix(".")
    if bidders.has_entry:
        return "bidders pay a cost to enter and do not observe the number of entrants (Levin and Smith 1994)"
    if bidders.number_is_hidden:
        return "bidders know their number, which the econometrician does not observe (An, Hu and Shum 2009)"
    if bidders.number_is_known:
        return "the number of bidders is common knowledge"
    return "bidders know only the distribution of their number (McAfee and McMillan 1987)"


def python_recipe(results: Results) -> str:
    """It takes the data as `auctions`, since a fit does not know how they were read."""
    interval = [] if results.interval == DEFAULT_LEVEL else [f"interval={results.interval}"]
    options = ", ".join(["auctions", *_arguments(results.sampling), *interval])
    parts = "".join(f"\n    {part}," for part in _arguments(results.spec))
    model = f"ba.{type(results.spec).__name__}({parts}\n)" if parts else _source(results.spec)
    return f"import bayesauction as ba\n\nmodel = {model}\nfit = model.fit({options})"


def analysis_recipe(average: Average) -> str:
    spec, options = average.leader.spec, _arguments(average.sampling)
    given = {"format": spec.format if spec.second_price else None, "scale": spec.values.scale}
    given["covariates"] = spec.values.formula
    arguments = ["auctions", *(f"{name}={value!r}" for name, value in given.items() if value is not None), *options]
    return f"import bayesauction as ba\n\nanalysis = ba.analyse({', '.join(arguments)})"


def _source(part: object) -> str:
    if isinstance(part, Prior):  # its repr rounds
        arguments = (f"{name}={value!r}" for name, value in part.arguments.items())
        return f"ba.Prior({', '.join([repr(part.distribution), *arguments])})"
    if is_dataclass(part) and not isinstance(part, InformationStructure):
        return f"ba.{type(part).__name__}({', '.join(_arguments(part))})"
    if isinstance(part, Mapping):
        return "{" + ", ".join(f"{name!r}: {_source(value)}" for name, value in part.items()) + "}"
    return repr(part.item() if isinstance(part, np.generic) else part)


def _arguments(part: object) -> list[str]:
    assert is_dataclass(part)
    chosen = (field.name for field in fields(part) if field.init and getattr(part, field.name) != _default(field))
    return [f"{name}={_source(getattr(part, name))}" for name in chosen]


def _default(field: Field[object]) -> object:
    return field.default if field.default_factory is MISSING else field.default_factory()
