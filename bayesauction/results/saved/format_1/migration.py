"""From the texts of format 1 to the packed fit of format 2."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesauction.data import storage
from bayesauction.data.auctions import Auctions
from bayesauction.data.formula.design import design_matrix, positive_column, usable_for
from bayesauction.results.saved.format_1 import priors, sample, scales
from bayesauction.results.saved.packing import Packer
from bayesauction.specs.setting import Covariates, Setting


def from_format_1(texts: Mapping[str, str], posterior: xr.Dataset, packer: Packer) -> dict[str, Any]:
    spec, given = json.loads(texts["model"]), storage.from_json(texts["auctions"])
    if "resolved_model" in texts:
        plan = _plan(json.loads(texts["resolved_model"]), given, json.loads(texts["resolution"]), posterior, packer)
    else:
        plan = _price_plan(spec, given)
    sampling, command = json.loads(texts["sampling"]), json.loads(texts.get("command", "null"))
    fit = {"spec": spec, "auctions": given, "plan": plan, "sampling": {"kind": "Sampling", **sampling}}
    return packer.pack(fit | {"command": command})


def _plan(
    spec: dict[str, Any], given: Auctions, resolution: dict[str, Any], posterior: xr.Dataset, packer: Packer
) -> dict[str, Any]:
    model = packer.unpack(spec)
    values, bidders = spec["values"], spec["bidders"] | {"kind": _released_base(model.bidders)}
    closing_price = model.format == "english" or (model.format == "vickrey" and int(given.recorded.max()) <= 1)
    auctions = sample.closing_prices(given) if closing_price else given
    proxy = bidders.get("proxy")
    column = proxy if proxy in auctions.covariates or auctions.potential is None else None
    formulas = values["formula"], bidders.get("formula")
    auctions = usable_for(auctions, *formulas, columns=(values["scale"], column), fitted=True)
    auctions, sizes, given_count = sample.for_bidders(auctions, bidders)
    of_values, of_bidders = (
        _covariates(auctions, values["formula"]),
        _covariates(auctions, bidders.get("formula"), proxy),
    )
    auctions = sample.noted(auctions, *of_values.design.notes, *of_bidders.design.notes)
    scale = np.ones(len(auctions)) if values["scale"] is None else positive_column(auctions, values["scale"], "--scale")
    setting = Setting(np.log(scale / np.median(scale)), of_values.centred, of_bidders.centred, auctions.reserve, sizes)
    measured = scales.measured(auctions, setting, closing_price, spec["heterogeneity"])
    spec = spec | {"values": values | {"kind": _released_base(model.values)}, "bidders": bidders}
    parameters = priors.of_bids(spec, measured, of_values, of_bidders, resolution["smoothing"])
    if unknown := [name for name in parameters if name not in posterior]:
        raise ValueError(f"the draws lack {unknown[0]}")
    recording = {
        "bids": {"winner": 1, "top-two": 2}.get(auctions.observed, max(int(auctions.recorded.max()), 1)),
        "count": bool((auctions.counts >= 0).all()),
        "closing_price": closing_price,
        "min_bids": auctions.min_bids,
        "given_count": given_count,
    }
    return {
        "kind": "Plan",
        "spec": model,
        "auctions": auctions,
        "recording": {"kind": "Recording", **recording},
        "value_covariates": of_values,
        "bidder_covariates": of_bidders,
        "median_scale": float(np.median(scale)),
        "setting": setting,
        "scales": {"kind": "Scales", **measured},
        "resolution": {"kind": "Resolution", **resolution},
        "parameters": parameters,
    }


def _price_plan(spec: dict[str, Any], given: Auctions) -> dict[str, Any]:
    auctions = usable_for(given, spec["covariates"], spec["spread_covariates"], columns=(spec["scale"],), fitted=True)
    auctions = sample.contested_prices(auctions, spec["format"])
    free = spec["values"] is None and spec["signal_noise"] is None
    both = " + ".join(filter(None, [spec["covariates"], spec["spread_covariates"]]))
    formulas = (both if free else spec["covariates"], spec["spread_covariates"], both)
    location, spread, error = (_covariates(auctions, formula or None) for formula in formulas)
    auctions = sample.noted(auctions, *location.design.notes, *spread.design.notes)
    scale = positive_column(auctions, spec["scale"], "the scale") if spec["scale"] else np.ones(len(auctions))
    bidders, relative_scale = sample.known_sizes(auctions), scale / np.median(scale)
    prices = auctions.bids / relative_scale
    return {
        "kind": "PricePlan",
        "spec": spec,
        "auctions": auctions,
        "bidders": bidders,
        "relative_scale": relative_scale,
        "location_covariates": location,
        "spread_covariates": spread,
        "error_covariates": error,
        "parameters": priors.of_prices(spec, prices, bidders, auctions.procurement, location, spread, error),
    }


def _released_base(part: Any) -> str:
    """A registered subclass is taken to have had the defaults of the class that it extends."""
    return next(kind.__name__ for kind in type(part).__mro__ if kind.__module__.startswith("bayesauction."))


def _covariates(auctions: Auctions, formula: str | None, proxy: str | None = None) -> Covariates:
    design = design_matrix(auctions, formula)
    # In format 1 a term stands in for any column of the same name, at the place of whichever came first.
    names = design.names
    used = dict.fromkeys(name[1:-1] if name == f"`{name[1:-1]}`" and name[1:-1] in names else name for name in names)
    design = design.keeping([names.index(name) for name in used])
    if proxy is None or np.ptp(sizes := positive_column(auctions, proxy, "the proxy")) == 0:
        return Covariates(design, None, design.matrix)
    return Covariates(design, proxy, np.column_stack([design.matrix, np.log(sizes)]))
