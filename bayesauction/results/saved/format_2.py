"""Format 2 held a tree of that release's classes and fields. This gives each its documented name."""

import json

from bayesauction.results.saved.packing import Json

_CONTAINERS = ("Covariates", "Plan", "PricePlan", "Recording", "Resolution", "Scales", "Setting", "TypeDesign")
_RENAMED = {
    None: {"spec": "model", "plan": "fitted"},
    "Plan": {"spec": "model", "setting": "by_auction", "scales": "prior_scales", "resolution": "grids"},
    "PricePlan": {"spec": "model"},
    "Setting": {"sizes": "bidders", "fields": "bidders_by_type"},
    "Scales": {"spread": "within"},
    "TypeDesign": {
        "tally": "bids",
        "bands": "trait_means",
        "edges": "trait_edges",
        "seen": "seen_by_rivals",
        "recorded": "numbers_given",
    },
}


def from_format_2(tree: dict[str, Json], prefix: str = "") -> dict[str, Json]:
    entries: dict[str, Json] = {}
    renamed = _RENAMED.get(tree.pop("kind", None), {})
    for field, value in tree.items():
        name = prefix + renamed.get(field, field)
        if field == "sampling" or (isinstance(value, dict) and value.get("kind") in _CONTAINERS):
            entries |= from_format_2(value, f"{name}.")
        else:
            entries[name] = repacked(value)
    return entries


def repacked(value: Json) -> Json:
    """A value of format 1 or 2, as `Packer` packs it now."""
    if not isinstance(value, dict):
        return [*map(repacked, value)] if isinstance(value, list) else value
    match kind := value.get("kind"):
        case "array" | "Auctions" | "Prior":
            return value | {"kind": kind.lower()}
        case "Design":
            return {"kind": "formula", "encoding": json.loads(value["state"]), "matrix": value["matrix"]}
        case "Parameter":
            return value | {"kind": "parameter", "prior": repacked(value["prior"])}
        case str():
            arguments = {name: repacked(argument) for name, argument in value.items() if name != "kind"}
            return {"kind": "model", "class": kind, "arguments": arguments}
    return {"kind": "mapping", "entries": {name: repacked(entry) for name, entry in value.items()}}
