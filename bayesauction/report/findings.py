"""What a fit found beyond its first page, in plain sentences."""

import numpy as np
from scipy import stats

from bayesauction.data.wording import counted, quoted
from bayesauction.numerics.backend import FloatArray
from bayesauction.report.reference import bidders_are_counted, has_one_kind_of_lot, last_seen_value
from bayesauction.results.quantities import entry_figures
from bayesauction.results.results import Results
from bayesauction.results.rounding import from_draws, percent, rounded, with_interval
from bayesauction.results.tables import outliers_in
from bayesauction.results.words import words_for

_DRAWS = 200
_NEGLIGIBLE_SHIFT = 1e-3


def further_findings(results: Results) -> list[str]:
    """The reduced form's parameters describe bids, so only an equilibrium's are put in words."""
    of_parameters = (_type_differences, _trait, _taking_part, _risk, _heterogeneity, _spread, _draw_of_lots)
    parts = (_type_markups, _bidders, _uncontested, *of_parameters * results.plan.has_equilibrium, _outliers)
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


def _type_differences(results: Results) -> str:
    plan, posterior, level = results.plan, results.groups["posterior"], results.interval
    values, sentences = f"{words_for(plan).value.capitalize()}s", []
    for place, name in enumerate(plan.type_names[1:] if "type_shift" in posterior else ()):
        ratio = from_draws(np.exp(posterior["type_shift"].values[..., place]), level)
        sentence = f"{values} of the type {quoted(name)} were {ratio} times those of {quoted(plan.type_names[0])}"
        if "type_spread" in posterior:
            spread = from_draws(np.exp(posterior["type_spread"].values[..., place]), level)
            sentence += f", and {spread} times as spread out"
        sentences.append(f"{sentence}{', at the same trait' if 'trait_slope' in posterior else ''}.")
    return " ".join(sentences)


def _type_markups(results: Results) -> str | None:
    if "types" not in results.tables:
        return None
    plan, sentences = results.plan, []
    for row in results.tables["types"].itertuples():
        sentence = f"The type {quoted(row.type)} won {counted(row.wins, 'auction')}"
        if not plan.spec.second_price and np.isfinite(row.markup):
            markup = with_interval(row.markup, row.markup_lower, row.markup_upper, share=True)
            sentence += f", and its median markup over {counted(row.bids, 'bid')} was {markup}"
        sentences.append(f"{sentence}.")
    return " ".join(sentences)


def _trait(results: Results) -> str | None:
    if "trait_slope" not in (posterior := results.groups["posterior"]):
        return None
    plan, slope = results.plan, from_draws(posterior["trait_slope"], results.interval)
    return (
        f"Each unit of a bidder's {plan.auctions.trait_name} added {slope} to the log of her {words_for(plan).value}."
    )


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
    posterior, value, level = results.groups["posterior"], words_for(results.plan).value, results.interval
    for name, act in (("entry_cost", "Entering"), ("bidding_cost", "Bidding in")):
        if name in posterior:
            share = from_draws(posterior[name] / posterior["median_value"], level, True, f" of the median {value}")
            sentence = f"{act} a typical auction cost a bidder {from_draws(posterior[name], level)}, or {share}."
            if "entry_probability" in posterior:
                chance = from_draws(posterior["entry_probability"], level, True)
                sentence += f" Each potential bidder entered with a chance of {chance}."
            return sentence + _entry_costs_by_type(results)
    if "participation" in posterior:
        chance = from_draws(posterior["participation"], level, True)
        return f"Each of those who might have taken part did so with a chance of {chance}."
    return None


def _entry_costs_by_type(results: Results) -> str:
    plan, names = results.plan, results.plan.type_names
    if not (names and plan.spec.bidders.has_entry):
        return ""
    figures = [entry_figures(plan.market(draw, plan.reference), 1, None, names) for draw in results.draws(_DRAWS)]
    costs = (from_draws([draw[f"entry_cost[{name}]"] for draw in figures], results.interval) for name in names)
    each = (f"{cost} for {quoted(name)}" for cost, name in zip(costs, names, strict=True))
    return f" By type, entering cost {' and '.join(each)}."


def _risk(results: Results) -> str | None:
    if "risk_aversion" not in (posterior := results.groups["posterior"]):
        return None
    aversion = from_draws(posterior["risk_aversion"], results.interval)
    return f"Bidders' relative risk aversion was {aversion}, where 0 is neutral to risk."


def _heterogeneity(results: Results) -> str | None:
    plan = results.plan
    if not plan.spec.heterogeneity:
        return None
    draws = (plan.market(draw, plan.reference).heterogeneity for draw in results.draws(500))
    scales, tails = np.array([(draw.scale, draw.tails) for draw in draws if draw is not None], dtype=float).T
    shift = _median_shift(scales * stats.t.ppf(0.75, tails), results.interval)
    return (
        f"What bidders saw of an auction, and the file does not hold, moved all their {words_for(plan).value}s up or "
        f"down together, typically by {shift}."
    )


def _median_shift(log_shifts: FloatArray, level: float) -> str:
    negligible = np.quantile(log_shifts, 0.95) < _NEGLIGIBLE_SHIFT
    return f"less than {percent(_NEGLIGIBLE_SHIFT)}" if negligible else from_draws(np.expm1(log_shifts), level, True)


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
        shift = _median_shift(stats.norm.ppf(0.75) * posterior["spread_heterogeneity"].values, results.interval)
        sentences.append(
            f"What the file does not hold made the spread of an auction's {value}s, and with it the markups, wider or "
            f"narrower, typically by {shift}."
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
    ratio, spread = (from_draws(2**slope, results.interval) for slope in slopes)
    lots = f"{words_for(results.plan).lot.capitalize()}s"
    return f"{lots} with twice as many bidders had {value}s {ratio} times as high, and {spread} times as spread out."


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
