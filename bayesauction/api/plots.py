"""The report's plots of a fit. Each draws on the Matplotlib axes `ax`, or on new ones, and returns the figure.

`interval` is the level of the bands and bars, by default the fit's.
"""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesauction.api.fit import Fit
from bayesauction.errors import InputError
from bayesauction.policy.lots import SellerValue
from bayesauction.report import plots, policy
from bayesauction.results.results import Results

# Those that suit every fit. The plots that need types of bidder, or sizes, are not listed.
__all__ = [
    "bid_functions",
    "bidders",
    "markups",
    "no_sale_by_reserve",
    "payoff_by_bidders",
    "payoff_by_reserve",
    "predicted_bids",
    "values",
    "welfare_by_reserve",
    "winning_margins",
]


def values(fit: Fit, ax: Axes | None = None, *, interval: float | None = None) -> Figure:
    """The density of values (costs in procurement) in the reference auction, hatched where it is extrapolated."""
    return plots.values(*_checked("values", fit, ax, interval))


def bid_functions(fit: Fit, ax: Axes | None = None, *, interval: float | None = None) -> Figure:
    """The bid for each value in the reference auction, for a small, a middling and a large number of bidders."""
    return plots.bid_functions(*_checked("bid_functions", fit, ax, interval))


def bid_functions_by_type(fit: Fit, ax: Axes | None = None, *, interval: float | None = None) -> Figure:
    """Each type's bid for each value in the reference auction. For a fit with types, `bid_functions` is the same."""
    return plots.bid_functions(*_typed("bid_functions_by_type", fit, ax, interval))


def price_by_preference(
    fit: Fit, ax: Axes | None = None, *, bidder_type: str | None = None, interval: float | None = None
) -> Figure:
    """The change in the mean price at each preference for one type: by default the favoured one, or the weakest."""
    return plots.price_by_preference(*_typed("price_by_preference", fit, ax, interval), bidder_type)


def markups(fit: Fit, ax: Axes | None = None, *, interval: float | None = None) -> Figure:
    """Median markups of all and of winning bids, by the number of bids."""
    return plots.markups(*_checked("markups", fit, ax, interval))


def markups_by_size(fit: Fit, ax: Axes | None = None, *, interval: float | None = None) -> Figure:
    """Median markups for each quarter of the auctions, by their scale or else their mean bid."""
    _checked("markups_by_size", fit, ax, interval)
    return plots.markups_by_size(fit._at(interval)._complete, ax)


def bidders(fit: Fit, ax: Axes | None = None, *, interval: float | None = None) -> Figure:
    """The share of auctions with each number of bidders, beside the number of bids."""
    return plots.bidders(*_checked("bidders", fit, ax, interval))


def predicted_bids(fit: Fit, ax: Axes | None = None, *, interval: float | None = None) -> Figure:
    """The file's bids, rescaled to the reference auction, beside those that the fit predicts."""
    return plots.predicted_bids(*_checked("predicted_bids", fit, ax, interval))


def winning_margins(fit: Fit, ax: Axes | None = None, *, interval: float | None = None) -> Figure:
    """The gaps between each auction's best two bids, beside those that the fit predicts."""
    return plots.winning_margins(*_checked("winning_margins", fit, ax, interval))


def payoff_by_reserve(
    fit: Fit, ax: Axes | None = None, *, seller_value: SellerValue = None, interval: float | None = None
) -> Figure:
    """The seller's expected gain at each reserve, with the present and the advised one marked."""
    return policy.payoff_by_reserve(_policy("payoff_by_reserve", fit, ax, interval, seller_value), ax)


def no_sale_by_reserve(
    fit: Fit, ax: Axes | None = None, *, seller_value: SellerValue = None, interval: float | None = None
) -> Figure:
    """The chance that no bid meets each reserve."""
    return policy.no_sale_by_reserve(_policy("no_sale_by_reserve", fit, ax, interval, seller_value), ax)


def welfare_by_reserve(
    fit: Fit, ax: Axes | None = None, *, seller_value: SellerValue = None, interval: float | None = None
) -> Figure:
    """Welfare and the bidders' surplus at each reserve."""
    return policy.welfare_by_reserve(_policy("welfare_by_reserve", fit, ax, interval, seller_value), ax)


def payoff_by_bidders(
    fit: Fit, ax: Axes | None = None, *, seller_value: SellerValue = None, interval: float | None = None
) -> Figure:
    """The seller's expected gain, and welfare, for each number invited."""
    return policy.payoff_by_bidders(_policy("payoff_by_bidders", fit, ax, interval, seller_value), ax)


def _policy(name: str, fit: Fit, ax: Axes | None, interval: float | None, seller_value: SellerValue) -> policy.Policy:
    level = _checked(name, fit, ax, interval)[0].interval
    return policy.policy_over(fit._posteriors, level, seller_value)


def _typed(name: str, fit: Fit, ax: Axes | None, interval: float | None) -> tuple[Results, Axes | None]:
    results, _ = _checked(name, fit, ax, interval)
    if not results.plan.type_names:
        raise InputError(f"plots.{name} needs types of bidder. Read the file with bidder_type=, and fit it again.")
    return results, ax


def _checked(name: str, fit: Fit, ax: Axes | None, interval: float | None) -> tuple[Results, Axes | None]:
    if not isinstance(fit, Fit):
        raise InputError(f"plots.{name} takes a Fit, not a {type(fit).__name__}. Get one from model.fit or ba.load.")
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"plots.{name}: ax is a {type(ax).__name__}. Give one Matplotlib Axes, or leave it out.")
    return fit._results_at(interval), ax
