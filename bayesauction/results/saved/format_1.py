"""Format 1 held the model and the data, and left the rest to be derived. This derives it as that release did.

Nothing here may follow a change in today's defaults or refusals, so it repeats them on purpose: which auctions were
used, the rough scales of the data, and the default priors.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import special, stats

from bayesauction.data import storage
from bayesauction.data.auctions import Auctions
from bayesauction.data.formula.design import Design, design_matrix, positive_column, usable_for
from bayesauction.data.wording import counted
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.results.saved.format_2 import repacked
from bayesauction.results.saved.packing import Entries, Json, Packer
from bayesauction.specs.priors import Parameter, Prior
from bayesauction.theory.price_statistics import common_value_price, private_value_price

Parameters: TypeAlias = dict[str, Parameter]
Labels: TypeAlias = tuple[str, ...] | None


class _Covariates(NamedTuple):
    design: Design
    proxy: str | None
    matrix: FloatArray

    @property
    def names(self) -> tuple[str, ...]:
        return self.design.names + (() if self.proxy is None else (f"log({self.proxy})",))

    @property
    def centred(self) -> FloatArray:
        return self.matrix - self.matrix.mean(axis=0)


def from_format_1(texts: Mapping[str, str], posterior: xr.Dataset, packer: Packer) -> Entries:
    spec, given = json.loads(texts["model"]), storage.from_json(texts["auctions"])
    resolved = json.loads(texts.get("resolved_model", texts["model"]))
    model = packer.unpack(repacked(resolved))
    if "resolution" in texts:
        fitted = _fitted_to_bids(resolved, model, given, json.loads(texts["resolution"]))
    else:
        fitted = _fitted_to_prices(resolved, given)
    parameters = fitted["parameters"]
    parameters |= {name: replace(parameters[name], prior=prior, typical=None) for name, prior in model.priors.items()}
    if unknown := [name for name in parameters if name not in posterior]:
        raise ValueError(f"the draws lack {unknown[0]}")
    return {
        "model": packer.unpack(repacked(spec)),
        "auctions": given,
        "command": json.loads(texts.get("command", "null")),
        **_under("sampling", json.loads(texts["sampling"])),
        **_under("fitted", fitted | {"model": model}),
    }


def _under(prefix: str, entries: Entries) -> Entries:
    return {f"{prefix}.{name}": value for name, value in entries.items()}


def _fitted_to_bids(spec: Json, model: Any, given: Auctions, grids: dict[str, float]) -> Entries:
    values, bidders = spec["values"], spec["bidders"] | {"kind": _released_base(model.bidders)}
    closing_price = model.format == "english" or (model.format == "vickrey" and int(given.recorded.max()) <= 1)
    auctions = _closing_prices(given) if closing_price else given
    proxy = bidders.get("proxy")
    column = proxy if proxy in auctions.covariates or auctions.potential is None else None
    formulas = values["formula"], bidders.get("formula")
    auctions = usable_for(auctions, *formulas, columns=(values["scale"], column), fitted=True)
    auctions, sizes, given_count = _for_bidders(auctions, bidders)
    of_values, of_bidders = _covariates(auctions, formulas[0]), _covariates(auctions, formulas[1], proxy)
    auctions = _noted(auctions, *of_values.design.notes, *of_bidders.design.notes)
    scale = np.ones(len(auctions)) if values["scale"] is None else positive_column(auctions, values["scale"], "--scale")
    log_scale = np.log(scale / np.median(scale))
    scales = _prior_scales(auctions, log_scale, of_values.centred, sizes, closing_price, spec["heterogeneity"])
    spec = spec | {"values": values | {"kind": _released_base(model.values)}, "bidders": bidders}
    by_auction = {
        "log_scale": log_scale,
        "value_design": of_values.centred,
        "bidder_design": of_bidders.centred,
        "reserve": auctions.reserve,
        "bidders": sizes,
    }
    recording = {
        "bids": {"winner": 1, "top-two": 2}.get(auctions.observed, max(int(auctions.recorded.max()), 1)),
        "count": bool((auctions.counts >= 0).all()),
        "closing_price": closing_price,
        "min_bids": auctions.min_bids,
        "given_count": given_count,
    }
    return {
        "auctions": auctions,
        "median_scale": float(np.median(scale)),
        "parameters": _priors_of_bids(spec, scales, of_values, of_bidders, grids["smoothing"]),
        **_under("recording", recording),
        **_under("value_covariates", of_values._asdict()),
        **_under("bidder_covariates", of_bidders._asdict()),
        **_under("by_auction", by_auction),
        **_under("prior_scales", scales),
        **_under("grids", grids),
    }


def _fitted_to_prices(spec: Json, given: Auctions) -> Entries:
    auctions = usable_for(given, spec["covariates"], spec["spread_covariates"], columns=(spec["scale"],), fitted=True)
    auctions = _contested_prices(auctions, spec["format"])
    free = spec["values"] is None and spec["signal_noise"] is None
    both = " + ".join(filter(None, [spec["covariates"], spec["spread_covariates"]]))
    formulas = (both if free else spec["covariates"], spec["spread_covariates"], both)
    location, spread, error = (_covariates(auctions, formula or None) for formula in formulas)
    auctions = _noted(auctions, *location.design.notes, *spread.design.notes)
    scale = positive_column(auctions, spec["scale"], "the scale") if spec["scale"] else np.ones(len(auctions))
    bidders, relative_scale = _known_sizes(auctions), scale / np.median(scale)
    prices = auctions.bids / relative_scale
    return {
        "auctions": auctions,
        "bidders": bidders,
        "relative_scale": relative_scale,
        **_under("location_covariates", location._asdict()),
        **_under("spread_covariates", spread._asdict()),
        **_under("error_covariates", error._asdict()),
        "parameters": _priors_of_prices(spec, prices, bidders, auctions.procurement, location, spread, error),
    }


def _released_base(part: object) -> str:
    """A registered subclass is taken to have had the defaults of the class that it extends."""
    return next(kind.__name__ for kind in type(part).__mro__ if kind.__module__.startswith("bayesauction."))


def _covariates(auctions: Auctions, formula: str | None, proxy: str | None = None) -> _Covariates:
    design = design_matrix(auctions, formula)
    # In format 1 a term stands in for any column of the same name, at the place of whichever came first.
    names = design.names
    used = dict.fromkeys(name[1:-1] if name == f"`{name[1:-1]}`" and name[1:-1] in names else name for name in names)
    design = design.keeping([names.index(name) for name in used])
    if proxy is None or np.ptp(sizes := positive_column(auctions, proxy, "the proxy")) == 0:
        return _Covariates(design, None, design.matrix)
    return _Covariates(design, proxy, np.column_stack([design.matrix, np.log(sizes)]))


def _noted(auctions: Auctions, *notes: str) -> Auctions:
    return replace(auctions, notes=(*auctions.notes, *dict.fromkeys(n for n in notes if n not in auctions.notes)))


def _closing_prices(auctions: Auctions) -> Auctions:
    counts, reserve = auctions.counts, auctions.table["reserve"].to_numpy(float)
    if len(earlier := auctions.bid_rows[auctions.bid_place > 0]):
        auctions = _noted(
            _unused(auctions, earlier, "an English auction is read from its closing price"),
            f"Each auction's best bid is taken as its closing price. The {counted(len(earlier), 'other bid')} serve "
            "only to count the bidders, so give one row a bidder.",
        )
    elif auctions.observed == "all":
        counts = np.where(auctions.recorded > 0, -1, 0)
        note = "Each auction has one row, read as its closing price; no --count gives the number of bidders."
        auctions = _noted(auctions, note)
    price = np.bincount(auctions.bid_auction, auctions.bids, len(auctions))
    counts = np.where((counts < 0) & np.isclose(price, reserve, rtol=1e-9, atol=0), 1, counts)
    auctions = replace(auctions, table=auctions.table.assign(count=counts), observed="winner")
    if np.isnan(reserve).all() and (counts < 0).any():
        return replace(_without(auctions, price == 0, "no price"), min_bids=max(auctions.min_bids, 2))
    return auctions


def _for_bidders(auctions: Auctions, bidders: Json) -> tuple[Auctions, IntArray | None, bool]:
    """The auctions used, their sizes, and whether the number of bids is taken as given."""
    kind, potential = bidders["kind"], auctions.potential
    if kind == "Known":
        if potential is not None and auctions.reserve is None and (auctions.counts >= 0).all():
            auctions = _noted(
                auctions,
                "With no reserve to keep anyone out, each auction's bidders are those who bid, and the potential "
                "bidders are not used. To use them, choose --bidders uncertain, latent or entry.",
            )
        auctions = _without(auctions, _known_sizes(auctions) < 2, "fewer than two bidders, so no competition")
        all_bid = auctions.reserve is None and bool((auctions.counts >= 0).all())
        return auctions, _known_sizes(auctions), potential is None or all_bid
    if potential is None:
        return auctions, np.full(len(auctions), bidders["max"]) if bidders.get("law") == "binomial" else None, False
    if kind == "Latent" and bidders["proxy"] == "potential bidders":
        auctions = replace(auctions, covariates=auctions.covariates.assign(**{"potential bidders": potential * 1.0}))
        auctions = _noted(auctions, "The potential bidders serve as a noisy measure of the number of bidders.")
    elif kind == "Uncertain" and bidders["law"] != "binomial":
        auctions = _noted(
            auctions, f"The {bidders['law']} law does not use the potential bidders; the binomial law would."
        )
    elif kind == "Uncertain" or bidders.get("structural"):
        fewest, word = (3, "three") if kind == "Entry" and bidders["rival_exists"] else (2, "two")
        auctions = _without(auctions, potential < fewest, f"fewer than {word} potential bidders")
    return auctions, auctions.potential if kind == "Entry" or bidders.get("law") == "binomial" else None, False


def _contested_prices(auctions: Auctions, form: str) -> Auctions:
    auctions = _without(auctions, (_known_sizes(auctions) < 2) | (auctions.counts == 1), "fewer than two bidders")
    auctions = _without(auctions, auctions.recorded == 0, "no price")
    if auctions.potential is not None:
        auctions = _noted(
            auctions,
            "The potential bidders are taken as the number of bidders, as some may have been kept from bidding."
            if auctions.reserve is not None or (auctions.counts < 0).any()
            else "With no reserve to keep anyone out, the bidders are those who bid; potential bidders are not used.",
        )
    if second_pays := form == "vickrey" and auctions.recorded.max() > 1:
        auctions = _without(auctions, auctions.recorded < 2, "no second bid to set the price")
    if not len(others := auctions.bid_rows[auctions.bid_place != int(second_pays)]):
        return auctions
    note = f"Each auction's price is its {'second-best' if second_pays else 'best'} bid; the other bids are not used."
    return _noted(replace(_unused(auctions, others, "this bid is not the price"), observed="winner"), note)


def _known_sizes(auctions: Auctions) -> IntArray:
    if auctions.potential is None:
        return auctions.counts
    return np.where(auctions.table["reserve"].isna() & (auctions.counts >= 0), auctions.counts, auctions.potential)


def _without(auctions: Auctions, dropped: NDArray[np.bool_], reason: str) -> Auctions:
    if not dropped.any():
        return auctions
    note = f"{counted(int(dropped.sum()), 'auction is', 'auctions are')} set aside for having {reason}."
    return _noted(auctions.without(dropped, f"the auction has {reason}"), note)


def _unused(auctions: Auctions, positions: IntArray, note: str) -> Auctions:
    rows = auctions.rows.copy()
    rows.loc[rows.index[positions], ["used", "note"]] = [False, note]
    return replace(auctions, rows=rows)


def _prior_scales(
    auctions: Auctions,
    log_scale: FloatArray,
    covariates: FloatArray,
    sizes: IntArray | None,
    closing_price: bool,
    heterogeneity: bool,
) -> Entries:
    sign, auction = -1 if auctions.procurement else 1, auctions.bid_auction
    beyond_reserve = np.nan_to_num(
        sign * np.log(auctions.bids / auctions.table["reserve"].to_numpy(float)[auction]), nan=np.inf
    )
    used = (beyond_reserve >= 1e-3) & ~(closing_price & np.isin(auctions.counts[auction], (0, 1)))
    auction, log_bids = auction[used], np.log(auctions.bids[used])
    design = np.column_stack([np.ones(len(auction)), covariates[auction]])
    relative = log_bids - log_scale[auction]
    units = np.abs(design).max(axis=0) + ~design.any(axis=0)
    first = design @ (np.linalg.lstsq(design / units, relative)[0] / units)
    centre, limit = np.median(relative - first), 3 * _spread(relative - first)
    fitted = (
        np.linalg.lstsq(design / units, first + np.clip(relative - first, centre - limit, centre + limit))[0] / units
    )
    overall = _spread(relative - design @ fitted)
    within = _spread_within(log_bids, auction) or overall
    bids = 4.0 if (auctions.counts < 0).any() else max(float(auctions.counts.mean()), 1.0)
    binds = auctions.reserve is not None and bool(np.median(beyond_reserve[used]) < 3 * within)
    return {
        "log_bid": float(fitted[0]),
        "within": (1.5 if auctions.observed == "all" else 2.5) * (within if heterogeneity else overall) * (1 + binds),
        "between": float(np.sqrt(max(overall**2 - within**2, 0.25 * overall**2))),
        "slopes": fitted[1:],
        "effect": float(2.5 * max(relative.std(), 0.2)),
        "bids": bids,
        "bidders": bids * (1 if auctions.reserve is None else 2.5),
        "potential": 2 * bids if sizes is None else float(sizes.mean()),
        "reserve_binds": binds,
    }


def _spread(deviations: FloatArray) -> float:
    central = np.clip(deviations, *np.quantile(deviations, [0.05, 0.95])).std()
    return float(max(stats.median_abs_deviation(deviations, scale="normal"), 0.5 * central) or deviations.std())


def _spread_within(log_bids: FloatArray, auction: IntArray) -> float | None:
    sizes = np.bincount(auction)[auction]
    if (sizes > 1).sum() < 6:
        return None
    pairs = [(np.flatnonzero(auction[apart:] == auction[:-apart]), apart) for apart in range(1, sizes.max())]
    gaps = np.concatenate([np.abs(log_bids[first + apart] - log_bids[first]) for first, apart in pairs])
    weights = np.concatenate([1 / (sizes[first] - 1) for first, _ in pairs])
    quantiles = np.quantile(gaps, [0.5, 0.9], weights=weights, method="inverted_cdf")
    return float(max(quantiles * [1, 0.5] / stats.norm.ppf([0.75, 0.95])) / np.sqrt(2) or gaps.std())


def _priors_of_bids(
    spec: Json, scales: Entries, of_values: _Covariates, of_bidders: _Covariates, smoothing: float
) -> Parameters:
    log_bid, between = scales["log_bid"], scales["between"]
    found = {
        "log_median": _normal("log of the median value in the reference auction", 1.5, log_bid, log_bid),
        **_coefficients("coefficients", "effect on log values", of_values, scales["effect"], scales["slopes"]),
        **_of_family(spec["values"], scales["within"]),
        **_of_bidders(spec["bidders"], scales, of_bidders),
    }
    if spec["heterogeneity"]:
        meaning = "scale of the unobserved shift in an auction's log values"
        found["heterogeneity"] = _parameter(meaning, between, "HalfNormal", sigma=2 * between)
        meaning = "weight of its tails, from 0 (normal) to 1 (Student-t with 3 degrees of freedom)"
        found["heterogeneity_tails"] = _parameter(meaning, 0.4, "Beta", alpha=1.5, beta=1.5)
    if spec["risk_aversion"]:
        found["risk_aversion"] = _parameter("relative risk aversion", 0.3, "Beta", alpha=1, beta=2)
    if spec["outliers"]:
        found["outlier_share"] = _parameter("share of bids unrelated to a value", 0.02, "Beta", alpha=1, beta=50)
    if spec["smoothing"] == "free":
        found["smoothing"] = _lognormal("scale of the error on each bid", 2 * smoothing, 0.7)
    return found


def _of_family(values: Json, spread: float) -> Parameters:
    count, of_logs = values.get("components", 2), "standard deviation of log values"
    numbers, each = _numbered(1, count), np.ones(count)
    half_range = "half the range of values, as a share of their median"
    families: dict[str, Parameters] = {
        "LogNormal": {"sigma": _lognormal(of_logs, spread, 1)},
        "Weibull": {"shape": _lognormal("Weibull shape", 1.2 / spread, 1)},
        "Gamma": {"shape": _lognormal("gamma shape", 0.5 + spread**-2, 2)},
        "Exponential": {},
        "Uniform": {"half_range": _parameter(half_range, min(1.7 * spread, 0.9), "Beta", alpha=1, beta=1)},
        "Mixture": {
            "weights": _parameter("share of bidders in each component", each / count, "Dirichlet", numbers, a=3 * each),
            "gaps": _lognormal("log median less the previous component's", 2 * spread / count, 0.7, numbers[1:]),
            "sigmas": _lognormal(of_logs, 0.7 * spread, 0.7, numbers),
        },
        "Spline": {
            "spread": _lognormal("slope of log value in probit rank, near the median", spread, 1),
            "skew": _normal("how much steeper high values are than low ones", 0.4),
            "tails": _normal("how much steeper both tails are than the middle", 0.3),
            "roughness": _parameter("size of finer departures", 0.2, "HalfNormal", sigma=0.4),
            "wiggles": _normal("finer departures, broadest first", 1, labels=_numbered(1, 16)),
        },
    }
    return families[values["kind"]]


def _of_bidders(bidders: Json, scales: Entries, covariates: _Covariates) -> Parameters:
    kind, distribution, bids, spread = bidders["kind"], bidders.get("law"), scales["bids"], scales["within"]
    effects = partial(_coefficients, "bidder_coefficients", covariates=covariates, effect=1.0)
    if kind == "Known":
        return {}
    if kind == "Latent":
        found = _of_table(2, bidders["max"], False, scales, covariates)
        if bidders["staying_out"] == "random":
            found["participation"] = _parameter("chance that a bidder bids", 0.75, "Beta", alpha=4, beta=2)
        if bidders["staying_out"] == "cost":
            meaning = "cost of bidding, as a share of the median value"
            found["bidding_cost_share"] = _lognormal(meaning, 0.1 * spread / bids**2, 2)
        if bidders["value_shift"]:
            found["value_shift"] = _normal("rise in log values for a unit rise in the log number of bidders", spread)
        return found
    if distribution in ("free", "smooth"):
        return _of_table(bidders["min"], bidders["max"], distribution == "smooth", scales, covariates)
    if distribution == "binomial":
        meaning, typical = "chance that a potential bidder takes part", np.clip(bids / scales["potential"], 0.02, 0.98)
        chance = _parameter(meaning, typical, "Beta", alpha=1, beta=1)
        return {"participation": chance, **effects("effect on the log odds of taking part")}
    if bidders.get("structural"):
        meaning = "entry cost in the reference auction, as a share of the median value"
        cost = _lognormal(meaning, 0.5 * spread / max(bids, 2) ** 1.5, 1.5)
        return {"entry_cost_share": cost, **effects("effect on the log of that share")}
    mean = _lognormal("mean number who draw a value in the reference auction", scales["bidders"], 1)
    found = {"mean_bidders": mean, **effects("effect on the log mean number of bidders")}
    if distribution == "negative-binomial":
        meaning = "variance of the number of bidders beyond a Poisson's, over the squared mean"
        found["dispersion"] = _lognormal(meaning, 0.1, 1.5)
    return found


def _of_table(fewest: int, most: int, smooth: bool, scales: Entries, covariates: _Covariates) -> Parameters:
    meaning = "power of the number of bidders by which a unit of each covariate multiplies its chance"
    tilts, labels = _coefficients("bidder_coefficients", meaning, covariates, 3.0), _numbered(fewest, most)
    if smooth:
        meaning, zeros = "log of each number's chance over the hump's", np.zeros(len(labels))
        return {
            "peak_bidders": _lognormal("number of bidders at the top of the hump", min(scales["bidders"], most), 1),
            "concentration": _lognormal("a Poisson law's variance over the hump's", 1.0, 0.7),
            "departures": _parameter(meaning, zeros, "StudentT", labels, nu=3, mu=0, sigma=0.4),
            **tilts,
        }
    meaning = "chance of each number of bidders in the reference auction, before any selection into the file"
    typical = special.softmax(-np.abs(np.arange(fewest, most + 1) / scales["bids"] - 1))
    chances = _parameter(meaning, typical, "Dirichlet", labels, a=np.ones(len(labels)))
    return {} if fewest == most else {"bidder_chances": chances, **tilts}


def _priors_of_prices(
    spec: Json,
    prices: FloatArray,
    bidders: IntArray,
    procurement: bool,
    location: _Covariates,
    spread: _Covariates,
    error: _Covariates,
) -> Parameters:
    if spec["signal_noise"] is None:
        shape = private_value_price(bidders, spec["values"] or "normal", procurement=procurement)
    else:
        shape = common_value_price(bidders, spec["signal_noise"], spec["format"], procurement=procurement)
    ones = np.ones((len(prices), 1))
    design = np.hstack([ones, location.centred, np.hstack([ones, spread.centred]) * shape[:, None]])
    lengths = np.linalg.norm(design, axis=0)
    fitted = np.linalg.lstsq(design / lengths, prices)[0] / lengths
    of_location, of_spread = np.split(fitted, [1 + len(location.names)])
    free, of = spec["values"] is None and spec["signal_noise"] is None, " of costs" if procurement else " of values"
    level, width = ("location" + of, "spread" + of) if free else ("mean" + of, "standard deviation" + of)
    widest = 2.5 * prices.std() / shape.std()
    furthest = np.hypot(2.5 * prices.std(), widest * shape.mean())
    found = {
        "location": _normal(f"{level} in the reference auction", furthest, prices.mean(), of_location[0]),
        **_coefficients("location_coefficients", f"effect on the {level}", location, furthest, of_location[1:]),
        "spread": _normal(f"{width} in the reference auction", widest, typical=of_spread[0]),
        **_coefficients("spread_coefficients", f"effect on the {width}", spread, widest, of_spread[1:]),
    }
    if free and (coefficients := min(len(np.unique(bidders)) - 2, 8)):
        found["roughness"] = _parameter("how far a(n) departs from the normal's", 0.25, "HalfNormal", sigma=0.5)
        found["wiggles"] = _normal("those departures, broadest first", 1, labels=_numbered(1, coefficients))
    typical = float((prices - design @ fitted).std())
    found["error"] = _lognormal("typical standard deviation of a price about its mean", typical, 1)
    sigmas = [0.5, 0.25, *(0.7 / (np.ptp(x) if len(np.unique(x)) == 2 else 2 * x.std()) for x in error.matrix.T)]
    labels = ("log n", "log n squared", *error.names)
    found["error_coefficients"] = _normal("effect on the log of that", sigmas, labels=labels)
    return found


def _parameter(
    meaning: str, typical: Any, distribution: str, labels: Labels = None, **arguments: ArrayLike
) -> Parameter:
    typical = float(typical) if labels is None else typical + np.zeros(len(labels))
    return Parameter(meaning, Prior(distribution, **arguments), typical, labels)


def _normal(
    meaning: str, sigma: ArrayLike, mu: float = 0.0, typical: ArrayLike = 0.0, labels: Labels = None
) -> Parameter:
    return _parameter(meaning, typical, "Normal", labels, mu=mu, sigma=sigma)


def _lognormal(meaning: str, median: float, sigma: float, labels: Labels = None) -> Parameter:
    return _parameter(meaning, median, "LogNormal", labels, mu=np.log(median), sigma=sigma)


def _coefficients(
    name: str, meaning: str, covariates: _Covariates, effect: float, typical: ArrayLike = 0.0
) -> Parameters:
    if not covariates.names:
        return {}
    return {name: _normal(meaning, effect / covariates.matrix.std(axis=0), 0.0, typical, covariates.names)}


def _numbered(first: int, last: int) -> tuple[str, ...]:
    return tuple(str(number) for number in range(first, last + 1))
