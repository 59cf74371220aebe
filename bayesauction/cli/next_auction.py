"""`bayesauction forecast` and `bayesauction advise`: what new auctions will fetch, and what to bid in them."""

import argparse
import sys
from typing import TYPE_CHECKING

from bayesauction.cli.data_flags import add_data_flags, read_from_flags
from bayesauction.cli.fit import add_sampling_flags, sampling_from_flags
from bayesauction.cli.folders import NOT_CONVERGED, output_folder
from bayesauction.cli.interval_flag import add_interval_flag
from bayesauction.cli.model_flags import add_model_flags

if TYPE_CHECKING:
    import pandas as pd

_SUMMARIES = {
    "forecast": "predict how many will bid in new auctions, and the winning bid",
    "advise": "find the bid with the most expected profit against the rivals in a file",
}
_FILES = ("firms.csv", "report.html", "results.xlsx")
# The new auctions may have these columns under the names that flags gave them in the file of bids.
_FLAGGED = {
    "auction": "auction",
    "bid": "bid",
    "bidder": "bidder_id",
    "type": "bidder_type",
    "date": "date",
    "bidders": "count",
}


def add_parser(commands: argparse._SubParsersAction) -> None:
    for name, summary in _SUMMARIES.items():
        parser = commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        add_data_flags(parser)
        add_model_flags(parser, only=("covariates", "scale"))
        columns = "their scale and covariates, and optionally auction, bidders, rivals, reserve, floor, date and bid"
        parser.add_argument("--next", metavar="FILE", required=True, help=f"the new auctions, one a row: {columns}")
        if name == "advise":
            purpose = "what winning is worth to you, or in procurement your cost: a column of --next, or an amount"
            parser.add_argument("--value", "--cost", metavar="COL|NUMBER", required=True, help=purpose)
        parser.add_argument("--out", metavar="DIR", required=True, help="the folder for the results")
        add_interval_flag(parser)
        add_sampling_flags(parser)
        parser.set_defaults(run=run, value=None)


def run(arguments: argparse.Namespace) -> int:
    from bayesauction.api.models import ReducedForm
    from bayesauction.data.auctions import warning_lines
    from bayesauction.reduced_form.next_auction import answers, reading
    from bayesauction.reduced_form.next_auction.fitting import fit_for_forecasts, forecaster_of
    from bayesauction.reduced_form.next_auction.held_out import held_out
    from bayesauction.reduced_form.next_auction.her_log import given_values
    from bayesauction.report.next_auction import Answered, next_auction_report

    auctions, level, sampling = read_from_flags(arguments), arguments.interval, sampling_from_flags(arguments)
    frame, is_log = _new_auctions(arguments), auctions.observed == "own"
    model = ReducedForm(covariates=arguments.covariates, scale=arguments.scale, bidders=None if is_log else "either")
    value = None if arguments.value is None else _column_or_number(arguments.value, frame)
    holding_values = None if value is None else given_values(model, auctions, value)
    plan = model.procedure.plan(holding_values or model, auctions)
    # Whatever is wrong with the new auctions is found before the wait for the posterior.
    new = forecaster_of(plan, [], auctions).prepared(reading.read_new(plan, auctions, frame))
    asked = None if value is None else reading.with_values(new, frame, value)
    print(
        *filter(None, [*warning_lines(auctions), *plan.auctions.notes, reading.unknown_firms(new)]),
        sep="\n",
        file=sys.stderr,
    )
    with output_folder(
        arguments, (*(["forecast.csv"] if asked is None else ["advice.csv", "curve.csv"]), *_FILES)
    ) as folder:
        fitted = fit_for_forecasts(plan, auctions, sampling, not arguments.quiet, holding_values is not None)
        forecaster, advice = fitted.forecaster, None
        if asked is None:
            tables = {"forecast.csv": answers.forecast(forecaster, new, level)}
        else:
            advice = answers.advise(forecaster, *asked, level, arguments.value)
            tables = {"advice.csv": advice.table, "curve.csv": advice.curve}
        if forecaster.names_firms:
            tables["firms.csv"] = forecaster.firms_table(level)
        answered = Answered(fitted, new, tables, advice, held_out(forecaster, level), level)
        report = next_auction_report(answered, arguments.command)
        place = folder.replace({**tables, **report.files(tables)}, fitted.converged)
    print(*report.alarm, *(finding.text for finding in report.findings), *report.trust, sep="\n")
    print(f"Report: {place / 'report.html'}")
    return 0 if fitted.converged else NOT_CONVERGED


def _new_auctions(arguments: argparse.Namespace) -> "pd.DataFrame":
    """Indexed by line, so that a message names the row that the user sees."""
    from bayesauction.data.columns import matching_columns
    from bayesauction.data.rows.reading import read_table

    flagged = {name: vars(arguments)[flag] for name, flag in _FLAGGED.items()}
    labels = ["rivals", *(label for name in ("auction", "bidder", "type") for label in (name, flagged[name]) if label)]
    dates = [] if arguments.date is None else ["date", arguments.date]
    frame = read_table(arguments.next, labels, dates, arguments.decimal, arguments.date_order)
    for name, given in {**flagged, **dict.fromkeys(("rivals", "reserve", "floor", "potential"))}.items():
        found = matching_columns(name, frame.columns) or matching_columns(given or name, frame.columns)
        if found and name not in frame:
            frame[name] = frame[found[0]]
    return frame if "auction" in frame else frame.assign(auction=range(1, len(frame) + 1))


def _column_or_number(text: str, frame: "pd.DataFrame") -> str | float:
    try:
        return text if text in frame else float(text)
    except ValueError:
        return text
