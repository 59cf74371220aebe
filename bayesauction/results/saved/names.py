"""The names under which a saved fit holds its parts, which docs/saved-fits.md lists and which never change.

A field is saved under its path from the results, such as `sampling.seed`, unless that path or its start is listed here.
So to rename a field or move it to another class, list its new path beside the name that it had. No class is saved.
"""

SAVED_AS = {
    "spec": "model",
    "plan": "fitted",
    "plan.spec": "fitted.model",
    "plan.setting": "fitted.by_auction",
    "plan.setting.sizes": "fitted.by_auction.bidders",
    "plan.setting.compositions": "fitted.by_auction.bidders_by_type",
    "plan.scales": "fitted.prior_scales",
    "plan.scales.spread": "fitted.prior_scales.within",
    "plan.resolution": "fitted.grids",
    "plan.types.tally": "fitted.types.bids",
    "plan.types.bands": "fitted.types.trait_means",
    "plan.types.edges": "fitted.types.trait_edges",
    "plan.types.seen": "fitted.types.seen_by_rivals",
    "plan.types.recorded": "fitted.types.numbers_given",
    "plan.pull": "fitted.reserve_regression",
    "plan.moments": "fitted.reserve_moments",
    "plan.typed": "fitted.distribution_by_type",
}

PLANS = {
    **dict.fromkeys(("FirstPrice", "English", "Vickrey"), "bayesauction.specs.plan:Plan"),
    "ReducedForm": "bayesauction.reduced_form.plan:ReducedPlan",
    "PriceRegression": "bayesauction.price_regression.plan:PricePlan",
}
"""The class that holds the `fitted` entries of each kind of model."""

NO_LONGER_USED: set[str] = set()
"""Names that earlier releases saved, and that no field takes now."""


def saved_name(path: str) -> str:
    if path in SAVED_AS:
        return SAVED_AS[path]
    parent, _, field = path.rpartition(".")
    return f"{saved_name(parent)}.{field}" if parent else field
