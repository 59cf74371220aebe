"""What the report of a fit or of an analysis holds, and in what order."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePath

import pandas as pd

from bayesauction.comparison.averaging import posteriors_of
from bayesauction.data.wording import counted
from bayesauction.errors import InputError
from bayesauction.fitting.running import at_level
from bayesauction.policy.lots import Posterior
from bayesauction.report import methods, overview, plots
from bayesauction.report.analysis import models_section
from bayesauction.report.drawing import page_style
from bayesauction.report.findings import further_findings
from bayesauction.report.page import Report
from bayesauction.report.policy import Policy, money_findings, policy_over, policy_section, reserve_finding
from bayesauction.report.reference import describe_reference
from bayesauction.report.section import Section, data_section
from bayesauction.report.side_by_side import section_of, set_side_by_side
from bayesauction.results.average import Average
from bayesauction.results.check import Check
from bayesauction.results.intervals import DEFAULT_LEVEL, in_percent
from bayesauction.results.results import Results
from bayesauction.results.rounding import with_interval
from bayesauction.results.words import words_for
from bayesauction.specs.description import assumptions, priors_table

NOT_CONVERGED = "The fit has not converged. Do not rely on any figure below."
_ASSUMED = (
    "Bids cannot say what it is worth not to trade, so that amount is only a default. Give your own to "
    "bayesauction policy, as --seller-value."
)
_OTHER_RULES = (
    "To see what a preference, a merger, a set-aside or second prices would change, give bayesauction policy "
    "--preference, --merge, --only or --format."
)


def fit_report(
    results: Results, average: Average | None = None, policy: Policy | None = None, command: str | None = None
) -> Report:
    """`results` are an average's as one fit. Quick mode waits for neither default policy nor the classical estimate."""
    plan, auctions, level, doubts = results.plan, results.plan.auctions, results.interval, overview.doubts(results)
    kind = f"{methods.FORMATS[plan.spec.format]} {'procurement' if auctions.procurement else 'sale'}s"
    size = f"{counted(len(auctions.bids), words_for(plan).bid)} in {counted(len(auctions), 'auction')}"
    converged = results.convergence.converged if average is None else average.converged
    but = "" if level == DEFAULT_LEVEL else f", except in the checks, which keep to {in_percent(DEFAULT_LEVEL)}"
    thorough = average is not None or not results.sampling.quick
    posteriors = posteriors_of([(results, 1.0)] if average is None else average.weighted)
    of_policy = [] if policy is None else [reserve_finding(policy)]
    with suppress(InputError):  # the section on policy says why
        of_policy += money_findings(posteriors, level) if thorough else []
    findings = overview.main_findings(results, average, of_policy)
    with page_style():
        first, *others = plots.informative_plots(results)
        sections = []
        if thorough and plan.type_names:
            sections.append(_or_why_not("Types of bidder", lambda: _types_section(results)))
        if thorough or policy is not None:
            sections.append(_or_why_not("Policy", lambda: _policy_section(posteriors, level, policy)))
        return Report(
            kind.capitalize(),
            f"{size}, from {PurePath(auctions.source).name}",  # a client has no use for the analyst's folders
            findings[: overview.MOST_FINDINGS],
            first,
            overview.trust(results, average),
            doubts[0].status if doubts else "pass",
            f"Ranges in brackets are {in_percent(level)} intervals{but}. Amounts are in the file's own unit of money.",
            [*sections, Section("Plots", [describe_reference(plan)], others)],
            _appendix(results, average, thorough, command),
            [] if converged else [NOT_CONVERGED, *(check.message for check in doubts if check.status == "fail")],
            [*(finding.text for finding in findings[overview.MOST_FINDINGS :]), *further_findings(results)],
        )


def _appendix(results: Results, average: Average | None, thorough: bool, command: str | None) -> list[Section]:
    plan, sizes, level = results.plan, results.groups["posterior"].sizes, results.interval
    passed = [Check(*row) for row in results.tables["checks"].query("status == 'pass'").to_numpy()]
    columns = (
        f"From {sizes['chain']} by {sizes['draw']} draws. The columns lower and upper bound {in_percent(level)} "
        "intervals, ess_bulk is the effective number of draws, and r_hat is near 1 when the chains agree."
    )
    recipe = methods.python_recipe(results) if average is None else methods.analysis_recipe(average)

    def classical() -> Section:
        alone = results if average is None else at_level(average.leader, level)
        return section_of(set_side_by_side(alone, None, briefly=True))

    return [
        methods.methods_section(results, average),
        Section("Assumptions", points=assumptions(plan)),
        data_section(plan.auctions),
        *([] if average is None else [models_section(average)]),
        Section("Checks", figures=plots.predictive_plots(results), checks=[*overview.doubts(results), *passed]),
        *([_or_why_not("Beside the classical estimator", classical)] if thorough else []),
        Section("Priors", tables=[priors_table(plan.parameters)]),
        Section("Parameters", [columns], tables=[results.tables["summary"]]),
        Section("To reproduce", [] if command else ["With the data above read as auctions:"], code=command or recipe),
    ]


def _policy_section(posteriors: list[Posterior], level: float, policy: Policy | None) -> Section:
    if policy is not None:
        return policy_section(policy)
    section = policy_section(policy_over(posteriors, level, None))
    return replace(section, paragraphs=[*section.paragraphs, _ASSUMED])


def _types_section(results: Results) -> Section:
    """Their table, and the price against the size of a preference."""
    table, value = results.table("types"), words_for(results.plan).value
    shown = pd.DataFrame({"Type": table["type"], "Bids": table["bids"], "Wins": table["wins"]})
    shown[f"Median {value}"] = [with_interval(*row) for row in table[["median_value", "lower", "upper"]].to_numpy()]
    if "margins" in results.tables:
        markups = table[["markup", "markup_lower", "markup_upper"]].to_numpy()
        shown["Median markup"] = [
            "" if pd.isna(mid) else with_interval(mid, low, high, True) for mid, low, high in markups
        ]
    level = in_percent(results.interval)
    shown.attrs["caption"] = (
        f"{value.capitalize()}s are in a typical auction, and markups in the file, with {level} intervals."
    )
    if not results.plan.has_equilibrium:
        return Section("Types of bidder", tables=[shown])
    return Section("Types of bidder", [_OTHER_RULES], [plots.price_by_preference(results)], [shown])


def _or_why_not(title: str, build: Callable[[], Section]) -> Section:
    """The fit took long, and must not be lost to a part that it can do without."""
    try:
        return build()
    except Exception as error:
        return Section(title, [f"This part is left out. {' '.join(str(error).split())}"])
