"""What a fit found, in plain sentences."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from bayesauction.data.wording import counted
from bayesauction.report.reference import bidders_are_counted, has_one_kind_of_lot, last_seen_value
from bayesauction.report.type_findings import trait_effect, type_differences, type_entry_costs, type_markups
from bayesauction.results.intervals import DEFAULT_MASS, in_percent
from bayesauction.results.results import Results
from bayesauction.results.rounding import from_draws, percent, rounded, with_interval
from bayesauction.results.tables import outliers_in
from bayesauction.results.words import words_for

NOT_CONVERGED = "THE FIT HAS NOT CONVERGED. Do not rely on any figure below; the failed checks say what to do."
_FEWEST_AUCTIONS_TO_QUOTE = 10


def findings(results: Results) -> list[str]:
    return framed(estimates(results), results.convergence.converged, results.interval)


def framed(sentences: list[str], converged: bool, mass: float) -> list[str]:
    """A sentence or two for each finding, after a warning if the chains did not converge."""
    return [*([] if converged else [NOT_CONVERGED]), *sentences, ranges_note(mass)]


def ranges_note(mass: float) -> str:
    but = "" if mass == DEFAULT_MASS else f", except in the checks, which keep to {in_percent(DEFAULT_MASS)}"
    return f"Ranges in brackets are {in_percent(mass)} intervals{but}."


def estimates(results: Results) -> list[str]:
    parts: tuple[Callable[[Results], str | None], ...] = (
        values_finding,
        type_differences,
        trait_effect,
        markups_finding,
        type_markups,
        _competition,
        _bidders,
        _uncontested,
        _taking_part,
        type_entry_costs,
        _risk,
        _heterogeneity,
        _spread,
        _draw_of_lots,
        _outliers,
    )
    if not results.plan.has_equilibrium:
        parts = (
            markups_finding,
            information_finding,
            type_markups,
            _competition,
            values_finding,
            _bidders,
            _uncontested,
            _outliers,
        )
    return [sentence for part in parts if (sentence := part(results))]


def values_finding(results: Results) -> str:
    plan, words = results.plan, words_for(results.plan)
    low, median, high = np.interp([0.1, 0.5, 0.9], *results.tables["distribution"][["quantile", "value"]].T.to_numpy())
    where = "The" if has_one_kind_of_lot(plan) else "In a typical auction the"
    middle = from_draws(results.groups["posterior"]["median_value"], results.interval)
    sentence = (
        f"{where} median bidder's {words.value} was {middle}, and "
        f"eight bidders in ten had {words.value}s between {rounded(low)} and {rounded(high)}."
    )
    edge = last_seen_value(results)
    if not plan.has_equilibrium and plan.auctions.reserve is not None:
        sentence += f" That is among those who met the {words.reserve}."
    if edge is not None and (edge < high if plan.auctions.procurement else edge > low):
        unseen_median = edge < median if plan.auctions.procurement else edge > median
        aside = ", the median among them," if unseen_median else ""
        sentence += (
            f" {words.value.capitalize()}s {words.beyond} {rounded(edge)}{aside} "
            f"are extrapolated, as such bidders make no bid."
        )
    return sentence


def markups_finding(results: Results) -> str:
    plan, posterior, words = results.plan, results.groups["posterior"], words_for(results.plan)
    winners, mass = posterior["median_winner_markup"], results.interval
    if plan.recording.closing_price:
        side = "below" if plan.auctions.procurement else "above"
        return f"The median winner's {words.value} lay {from_draws(winners, mass, True, f' {side} the price')}."
    if plan.spec.second_price:
        return f"Bidders do best to bid their {words.value}s in this format, so there are no markups."
    gap = f"the gap between a bid and the {words.value} behind it"
    if plan.auctions.recorded.max() <= 1:
        return f"The median winner's markup, {gap}, was {from_draws(winners, mass, True, ' of the bid')}."
    opening = "The" if plan.auctions.observed == "all" else "Among the top two bids the"
    return (
        f"{opening} median markup, {gap}, was {from_draws(posterior['median_markup'], mass, True, ' of the bid')}. "
        f"Among winners it was {from_draws(winners, mass, True)}."
    )


def information_finding(results: Results) -> str | None:
    """Of a reduced form whose markups span both information structures."""
    if "median_markup_known" not in (posterior := results.groups["posterior"]):
        return None
    known, uncertain = (
        from_draws(posterior[f"median_markup_{name}"], results.interval, True) for name in ("known", "uncertain")
    )
    return f"The markup is {known} if bidders know their number, and {uncertain} if they do not. The ranges span both."


def _competition(results: Results) -> str | None:
    table = results.tables["markups"].query(f"which == 'all' and bids > 1 and auctions >= {_FEWEST_AUCTIONS_TO_QUOTE}")
    if len(table) < 2 or results.plan.spec.second_price:
        return None
    few, many = (
        f"{with_interval(row.markup, row.lower, row.upper, share=True)} in auctions with {row.bids} bids"
        for row in table.iloc[[0, -1]].itertuples()
    )
    return f"The median markup was {few}, and {many}."


def _bidders(results: Results) -> str:
    plan, table = results.plan, results.tables["bidders"]
    (mean, lower, upper), counts = results.tables["mean_bidders"].iloc[0], plan.auctions.counts
    if bidders_are_counted(results):
        who = "bidders" if plan.recording.given_count else "potential bidders"
        if len(table) == 1:
            return f"Every auction had {table['n'].iloc[0]} {who}."
        return f"Auctions had {table['n'].min()} to {table['n'].max()} {who}, {mean:.1f} on average."
    top = table.loc[table["probability"].idxmax()]
    bids = f" and {counts.mean():.1f} bids" if (counts >= 0).all() and abs(counts.mean() - mean) >= 0.1 else ""
    return (
        f"The average auction had {with_interval(mean, lower, upper, unit=' bidders')}{bids}. "
        f"The commonest number of bidders was {top['n']:.0f}, "
        f"in {with_interval(top['probability'], top['lower'], top['upper'], True, ' of auctions')}."
    )


def _uncontested(results: Results) -> str | None:
    """Without them, lots look better attended and surer to sell than they were."""
    read = results.auctions
    left_out = ~read.table.index.isin(results.tables["auctions"]["auction"])
    if not (number := int((left_out & (read.counts >= 0) & (read.counts < 2)).sum())):
        return None
    return f"That leaves out {counted(number, 'auction')} with fewer than two bids."


def _taking_part(results: Results) -> str | None:
    posterior, value, mass = results.groups["posterior"], words_for(results.plan).value, results.interval
    for name, act in (("entry_cost", "Entering"), ("bidding_cost", "Bidding in")):
        if name in posterior:
            share = from_draws(posterior[name] / posterior["median_value"], mass, True, f" of the median {value}")
            sentence = f"{act} a typical auction cost a bidder {from_draws(posterior[name], mass)}, or {share}."
            if "entry_probability" in posterior:
                chance = from_draws(posterior["entry_probability"], mass, True)
                sentence += f" Each potential bidder entered with a chance of {chance}."
            return sentence
    if "participation" in posterior:
        chance = from_draws(posterior["participation"], mass, True)
        return f"Each of those who might have taken part did so with a chance of {chance}."
    return None


def _risk(results: Results) -> str | None:
    if "risk_aversion" not in (posterior := results.groups["posterior"]):
        return None
    aversion = from_draws(posterior["risk_aversion"], results.interval)
    return f"Bidders' relative risk aversion was {aversion}, where 0 is neutral to risk."


def _heterogeneity(results: Results) -> str | None:
    plan = results.plan
    if not plan.spec.heterogeneity:
        return None
    laws = [plan.market(draw, plan.reference).heterogeneity for draw in results.draws(500)]
    scales, tails = np.array([(law.scale, law.tails) for law in laws if law is not None], dtype=float).T
    shift = from_draws(np.expm1(scales * stats.t.ppf(0.75, tails)), results.interval, True)
    return (
        f"Auctions differed in ways that bidders saw and the file does not hold. In half of them this moved every "
        f"bidder's {words_for(plan).value} up or down by more than {shift}."
    )


def _spread(results: Results) -> str | None:
    plan, posterior, value = results.plan, results.groups["posterior"], words_for(results.plan).value
    sentences = []
    if plan.spread_covariates is not None:
        effects = np.concatenate(posterior["spread_coefficients"].values) @ plan.spread_covariates.centred.T
        ratio = from_draws(np.exp(np.diff(np.quantile(effects, [0.1, 0.9], axis=1), axis=0)), results.interval)
        *others, last = plan.spread_covariates.names
        names = f"{', '.join(others)} and {last}" if others else last
        sentences.append(
            f"By {names}, bidders' {value}s lay {ratio} times as far apart in "
            "the most widely spread tenth of auctions as in the least."
        )
    if plan.spec.spread_heterogeneity:
        shift = from_draws(np.expm1(stats.norm.ppf(0.75) * posterior["spread_heterogeneity"]), results.interval, True)
        sentences.append(
            f"In half of the auctions, what the file does not hold made the spread of {value}s, and with it the "
            f"markups, wider or narrower by more than {shift}."
        )
    return " ".join(sentences) or None


def _draw_of_lots(results: Results) -> str | None:
    if not results.plan.spec.endogenous_participation:
        return None
    posterior, value = results.groups["posterior"], words_for(results.plan).value
    if "spread_shift" in posterior:
        slopes = [posterior[name].values for name in ("value_shift", "spread_shift")]
    elif results.plan.value_covariates.proxy is not None:
        slopes = [posterior[name].values[..., -1] for name in ("coefficients", "spread_coefficients")]
    else:
        return None
    level, spread = (from_draws(2**slope, results.interval) for slope in slopes)
    return f"Lots that drew twice as many bidders had {value}s {level} times as high, and {spread} times as spread out."


def _outliers(results: Results) -> str | None:
    plan, table, words = results.plan, results.tables["values"], words_for(results.plan)
    flagged = int(outliers_in(plan, table).sum())
    if not flagged:
        return f"No {words.bid} stands out as a likely error." if plan.spec.outliers else None
    share = percent(flagged / len(plan.auctions.bids))
    return (
        f"{counted(flagged, words.bid)}, or {share} of all, {'fits' if flagged == 1 else 'fit'} no plausible "
        f"{words.value}; the table of values marks {'it as an outlier' if flagged == 1 else 'them as outliers'}."
    )
