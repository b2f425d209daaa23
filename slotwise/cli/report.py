"""`slotwise report`: allocations and charges, from files, topics or a history, as a page."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slotwise.cli.kafka_options import kafka_options
from slotwise.cli.options import checking_options
from slotwise.cli.terminal import cents, counted, progress, say
from streams.errors import UserError
from streams.kafka.connection import Connection
from streams.kafka.topics import Topics

if TYPE_CHECKING:
    from slotwise.report import Figures, Report

_NAMED_FAULTS = 5


@kafka_options
def command(
    connection: Connection,
    topics: Topics,
    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="FILE",
            help="Outputs, and advertisers and campaigns for the budgets; - is standard input. "
            "Without files, the topics are read.",
        ),
    ] = None,
    history: Annotated[
        str | None,
        typer.Option(
            metavar="WHERE",
            help="Read this history instead: a SQLite file, a postgresql:// URL or a folder.",
        ),
    ] = None,
    first: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The history's first day.")
    ] = None,
    last: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The history's last day.")
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The page. The CSVs get the same name.")
    ] = Path("report.html"),
    title: Annotated[str, typer.Option(help="The page's heading.")] = "Market report",
    timezone: Annotated[str, typer.Option(metavar="ZONE", help="The page's clock.")] = "UTC",
    currency: Annotated[
        str, typer.Option(metavar="NAME", help="What the amounts are in, such as EUR.")
    ] = "",
) -> None:
    """Turn allocations and charges, or a history, into an HTML page and CSVs."""
    from slotwise.report import Report, check_destination, write_report
    from solver.inputs import time_zones
    from streams.messages.values import check_timezone

    with checking_options():
        check_timezone(timezone)
    sheets = check_destination(out)
    if history is None:
        if first or last:
            raise UserError("--from and --to choose the days of a history: add --history WHERE")
        with Report() as report:
            _read_records(report, files, connection, topics)
            with progress(f"Adding up {counted(report.records, 'record')}"):
                figures = report.write(out, title, time_zones.load(timezone), currency)
        _tell_of_records(figures)
    else:
        if files or timezone != "UTC":
            raise UserError("--history has each advertiser's own days: give no FILE or --timezone")
        figures = _read_history(history, first, last)
        write_report(figures, out, title, currency)
        say(f"{counted(figures.clicks, 'click')}: revenue {cents(figures.revenue_micros)}")
    if figures.orders:
        returned = f" after {cents(figures.returned_micros)} returned" * bool(
            figures.returned_micros
        )
        orders = counted(figures.orders, "item" if figures.from_history else "order")
        say(f"{orders} from ads, worth {cents(figures.sold_micros)}{returned}")
    more = [str(sheet) for sheet in sheets[1:] if sheet.exists()]
    say(f"Wrote {', '.join([str(out), *more])} and {sheets.advertisers}")


def _read_history(where: str, first: str | None, last: str | None) -> "Figures":
    from agents.history.reports import Question
    from slotwise.cli.history import opened
    from slotwise.report.history import add_up_history

    with checking_options():
        given = {"from": first, "to": last}
        days = Question.parse({name: day for name, day in given.items() if day is not None})
    with opened(where) as history, progress("Adding up the history"):
        figures = add_up_history(history, days.first, days.last)
    if figures is None:
        raise UserError(f"the history has nothing{' in those days' * bool(first or last)}")
    return figures


def _read_records(
    report: "Report", files: list[str] | None, connection: Connection, topics: Topics
) -> None:
    if files:
        _read_files(report, files)
    else:
        _read_topics(report, connection, topics)
    if not report.records:
        advice = "; `slotwise replay` makes them from queries" if files else " in the topics"
        raise UserError(f"found no allocations or charges{advice}")


def _tell_of_records(figures: "Figures") -> None:
    if figures.unreadable:
        say(f"Warning: {counted(figures.unreadable, 'record')} could not be read.")
    if figures.shared_ids:
        shared = counted(figures.shared_ids, "id")
        say(f"Warning: records that differ share {shared}, as in separate runs. All are counted.")
    refunded = figures.credited_for("refund").records
    refunds = f" ({counted(refunded, 'refund')})" if refunded else ""
    say(
        f"{counted(figures.auctions, 'auction')}, {counted(figures.charges, 'charge')}, "
        f"{counted(figures.credits, 'credit')}{refunds}, "
        f"{counted(figures.repeats, 'repeat')} left out: revenue {cents(figures.revenue_micros)}"
    )


def _read_files(report: "Report", files: list[str]) -> None:
    from streams.files import read_messages, total_bytes

    faults = 0
    with progress("Reading", total_bytes(files)) as advance:
        for file in files:
            for line, raw in read_messages(file, advance):
                if not report.add(raw) and (faults := faults + 1) <= _NAMED_FAULTS:
                    say(f"{file}, line {line}: not a message of slotwise's, or a damaged one")


def _read_topics(report: "Report", connection: Connection, topics: Topics) -> None:
    from streams.kafka.admin import Admin
    from streams.kafka.reader import Reader

    with Admin(connection, topics) as admin:
        outcomes = list(admin.partition_counts([topics.outcomes]))
    sources = (
        ([topics.advertisers], report.add_advertiser),
        ([topics.allocations, topics.charges, *outcomes], report.add),
    )
    with progress("Reading the topics") as advance:
        for names, add in sources:
            with Reader(connection, names, timeout=2) as reader:
                for raw in reader.until_end():
                    add(raw)
                    advance(1)
