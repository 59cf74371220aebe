"""What sets the types of bidder apart: their values, their markups and how often they won."""

import numpy as np
import pandas as pd

from bayesauction.results.intervals import interval
from bayesauction.results.quantities import Quantities
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw
from bayesauction.specs.types.choosing import fields_in


def types_table(plan: Plan, draws: list[Draw], found: Quantities, mass: float) -> pd.DataFrame:
    """A type none of whose bids has a value has no markup."""
    auctions, count = plan.auctions, len(plan.type_names)
    medians = np.array([[own.quantile(0.5) for own in plan.values_by_type(draw)] for draw in draws])
    markups, by_type = np.abs(np.expm1(np.array(found.log_ratios))), np.full((len(found.log_ratios), count), np.nan)
    for kind in range(count):
        if (own := (auctions.bid_type == kind) & (found.outlying <= 0.5)).any():
            by_type[:, kind] = np.median(markups[:, own], axis=1)
    markup, lower, upper = interval(by_type, "markup", mass).values()
    fields = fields_in(auctions)
    return pd.DataFrame(
        {
            "type": pd.Series(plan.type_names, dtype=str),
            "bids": np.bincount(auctions.bid_type, minlength=count) if fields is None else fields.sum(axis=0),
            "wins": np.bincount(auctions.bid_type[auctions.bid_place == 0], minlength=count),
            **interval(medians, "median_value", mass),
            "markup": markup,
            "markup_lower": lower,
            "markup_upper": upper,
        }
    )
