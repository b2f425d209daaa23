"""`slotwise report`: allocations and charges, from files or topics, as a page and a CSV."""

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
    from slotwise.report import Report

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
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The page. The CSV gets the same name.")
    ] = Path("report.html"),
    title: Annotated[str, typer.Option(help="The page's heading.")] = "Market report",
    timezone: Annotated[str, typer.Option(metavar="ZONE", help="The page's clock.")] = "UTC",
    currency: Annotated[
        str, typer.Option(metavar="NAME", help="What the amounts are in, such as EUR.")
    ] = "",
) -> None:
    """Turn allocations and charges into an HTML page and a CSV."""
    from slotwise.report import Report, check_destination
    from solver.inputs import time_zones
    from streams.messages.values import check_timezone

    with checking_options():
        check_timezone(timezone)
    sheets = check_destination(out)
    with Report() as report:
        if files:
            _read_files(report, files)
        else:
            _read_topics(report, connection, topics)
        if not report.records:
            advice = "; `slotwise replay` makes them from queries" if files else " in the topics"
            raise UserError(f"found no allocations or charges{advice}")
        with progress(f"Adding up {counted(report.records, 'record')}"):
            figures = report.write(out, title, time_zones.load(timezone), currency)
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
    if figures.orders:
        returns = f" after {cents(figures.returned_micros)} returned" * bool(
            figures.returned_micros
        )
        orders = counted(figures.orders, "order")
        say(f"{orders} from ads, worth {cents(figures.sold_micros)}{returns}")
    more = [str(sheet) for sheet in sheets[1:] if sheet.exists()]
    say(f"Wrote {', '.join([str(out), *more])} and {sheets.advertisers}")


def _read_files(report: "Report", files: list[str]) -> None:
    from streams.files import read_batches, total_bytes

    faults = 0
    with progress("Reading", total_bytes(files)) as advance:
        for file in files:
            for batch in read_batches(file, advance):
                for line, raw in batch:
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
