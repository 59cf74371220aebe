"""What the data cannot tell apart: refused if nothing could, flagged if only the model's form does."""

from bayesauction.errors import InputError
from bayesauction.specs.bidders.information import Caveat
from bayesauction.specs.plan import Plan


def refuse_unidentified(plan: Plan) -> None:
    if (reason := _why_no_risk_aversion(plan) or _why_no_bidders(plan)) is not None:
        raise InputError(f"{plan.auctions.source}: {reason}")


def _why_no_risk_aversion(plan: Plan) -> str | None:
    spec, bidders = plan.spec, plan.spec.bidders
    if not spec.risk_aversion:
        return None
    if spec.second_price:
        return "bidders bid their values in this format however they feel about risk.\nDrop --risk-aversion."
    if (reason := bidders.why_no_risk_aversion()) is not None:
        return reason
    if not bidders.competition_varies(plan.setting):
        return (
            "risk aversion shows only in how bids change with competition while values stay the same, and this model "
            "has no such change.\nDrop --risk-aversion, add auctions with other numbers of bidders, or give "
            "--bidder-covariates that shift their number."
        )
    return None


def _why_no_bidders(plan: Plan) -> str | None:
    if (
        _lone_prices_without_counts(plan)
        and plan.setting.reserve is None
        and not plan.setting.bidder_design.size
        and plan.spec.values.flexible
    ):
        return (
            "from prices alone, many bidders with low values look like few with high ones. Only where first-price "
            "bidders know their number do the two differ, by jumps in the density of prices that a flexible family "
            "would mimic.\nGive the number of bids (--count), a second bid, a reserve with the unsold lots, or "
            "--bidder-covariates; or name a family, such as --values lognormal, and accept that its shape decides."
        )
    return None


def _lone_prices_without_counts(plan: Plan) -> bool:
    return plan.recording.bids == 1 and not plan.recording.count and not plan.spec.bidders.number_is_known


def caveats_of(plan: Plan) -> list[Caveat]:
    spec = plan.spec
    found = spec.bidders.caveats(plan.auctions, spec.second_price)
    if _lone_prices_without_counts(plan):
        found.append(
            Caveat(
                "prices alone",
                "With one price an auction and no count, the number of bidders is told from the level of values "
                "largely by the shape assumed for both. Record the number of bids or a second bid if you can.",
            )
        )
    if spec.heterogeneity and plan.auctions.recorded.max() <= 1:
        found.append(
            Caveat(
                "heterogeneity from one bid",
                "With one bid an auction, differences between auctions are told from differences between bidders "
                "only by how prices move with competition. Compare with --no-heterogeneity, or record a second bid.",
            )
        )
    if spec.spread_heterogeneity and plan.auctions.recorded.max() <= 1:
        found.append(
            Caveat(
                "spread from one bid",
                "One bid an auction shows no auction's own spread, so how far that differs rests on the prior and on "
                "the shape of values. Drop --spread-heterogeneity, or record a second bid.",
            )
        )
    if plan.types is not None and not plan.types.recorded and plan.auctions.recorded.max() <= 1:
        found.append(
            Caveat(
                "types from winners alone",
                "The file shows only the winner of each auction. Bidders who win often may be many or strong, and the "
                "two are told apart only by how their wins move with the price and with competition. List every "
                "bidder if you can.",
            )
        )
    if spec.endogenous_participation:
        found.append(
            Caveat(
                "endogenous participation",
                "Values may differ with the number of bidders, so how bids change with that number no longer tests "
                "the theory of participation, and what one more bidder would bring rests on that theory alone. A "
                "covariate that shifts the number and not the values would test it again.",
            )
        )
    if spec.risk_aversion:
        found.append(
            Caveat(
                "risk aversion",
                "Risk aversion is read from how bids change with the number of bidders. If better lots draw more "
                "bidders, that is mistaken for it. Add the covariates that attract bidders to --covariates.",
            )
        )
    return found
