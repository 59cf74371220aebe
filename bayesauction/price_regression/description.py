"""A price regression in words, with its priors."""

from bayesauction.data.wording import counted
from bayesauction.price_regression.latent_count import COUNT_ERROR
from bayesauction.price_regression.plan import PricePlan
from bayesauction.price_regression.spec import PriceSpec
from bayesauction.price_regression.standard_prices import shape_prior
from bayesauction.specs.description import list_priors

NORMALISATION = (
    "Location and spread are those of the normal values that best fit the prices. They are the mean and standard "
    "deviation of values only if values are normal; expected prices do not depend on that."
)


def describe_prices(plan: PricePlan) -> str:
    spec, auctions = plan.spec, plan.auctions
    kind = "procurement" if auctions.procurement else "sale"
    shifts = [
        f"The {part} shifts with {', '.join(covariates.names)}."
        for part, covariates in (("location", plan.location_covariates), ("spread", plan.spread_covariates))
        if covariates.names
    ]
    sentences = [
        f"In each of {counted(len(auctions), kind)} with n from {plan.bidders.min()} to {plan.bidders.max()} "
        "bidders, the expected price is location + spread x a(n).",
        _shape(spec),
        *shifts,
        *([f"Both are proportional to {spec.scale}."] if spec.scale else []),
        *_bidders(spec),
    ]
    return "\n".join([*sentences, "Priors:", list_priors(plan.parameters)])


def describe_prices_without_data(spec: PriceSpec) -> str:
    defaults = {
        "location": "Normal around the mean price, several times as wide as prices are",
        "spread": "Normal around 0, wide enough for competition to explain every difference in price",
        **({"roughness": "HalfNormal(sigma=0.5)"} if spec.free else {}),
        **({shape.name: repr(shape_prior(shape).prior)} if (shape := spec.shape_parameter) else {}),
        **({"count_error": repr(COUNT_ERROR.prior)} if spec.proxies else {}),
        "error": "LogNormal around the standard deviation of least-squares residuals",
    }
    priors = defaults | {name: repr(prior) for name, prior in spec.priors.items()}
    listed = "\n".join(f"  {name} ~ {prior}" for name, prior in priors.items())
    return (
        f"{spec!r}\n{_shape(spec)}\nPriors scale with the data:\n{listed}\n"
        "`describe(auctions)` gives them in numbers, with those of the covariates."
    )


def _bidders(spec: PriceSpec) -> list[str]:
    if spec.types:
        sentences = [
            f"Bidders are of two types, are risk-neutral, and know how many of each they are; {spec.types} counts one "
            "type, and a(n) varies smoothly with its share."
        ]
    else:
        sentences = ["Bidders are symmetric and risk-neutral, and know how many they are."]
    if spec.instrument:
        sentences.append(
            f"Not all of them need bid: n and {spec.instrument} together say how many there are, so a(n) differs with "
            f"{spec.instrument}, which does not move values. Nor, given the covariates, does the number of bidders."
        )
    else:
        sentences[0] += " Given the covariates, their number is unrelated to their values, and no reserve binds."
    if spec.proxies:
        sentences.append(
            "The recorded n is the true number plus an error that averages zero and is unrelated to values. "
            f"The proxies, {spec.proxies}, predict the true number, and move neither that error nor values."
        )
    return sentences


def _shape(spec: PriceSpec) -> str:
    if spec.free:
        return f"a(n) is free and smoothed over n. {NORMALISATION}"
    if spec.signal_noise is None:
        estimated = f", with its {shape.name.replace('_', ' ')} estimated" if (shape := spec.shape_parameter) else ""
        return f"a(n) is that of independent private values from the {spec.values} family{estimated}."
    return (
        f"a(n) is that of a normal common value under the {spec.format.replace('english', 'English')} rule, which "
        f"each bidder sees with an error of {spec.signal_noise:g} times its standard deviation."
    )
