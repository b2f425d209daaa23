"""`slotwise send`: message files to their topics, or to a server."""

import os
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slotwise.cli.kafka_options import kafka_options
from slotwise.cli.terminal import counted, progress, say
from streams.errors import UserError
from streams.kafka.connection import Connection
from streams.kafka.topics import Topics

if TYPE_CHECKING:
    from slotwise.sending import Sender

_NOUNS = {
    "advertisers": ("advertiser update",),
    "queries": ("query", "queries"),
    "events": ("event",),
}


@kafka_options
def command(
    connection: Connection,
    topics: Topics,
    files: Annotated[list[Path], typer.Argument(help="Message files; - is standard input.")],
    url: Annotated[
        str | None,
        typer.Option(
            "--url",
            metavar="URL",
            help="Send to this `slotwise serve`, not to Kafka. The key is SLOTWISE_ADMIN_KEY.",
        ),
    ] = None,
    wait: Annotated[bool, typer.Option(help="Wait until advertiser updates are applied.")] = True,
    in_order: Annotated[
        bool,
        typer.Option("--in-order", help="Wait wherever order matters: slow, and like replay."),
    ] = False,
    timeout: Annotated[
        float, typer.Option(min=0, metavar="SECONDS", help="How long the market may stand still.")
    ] = 60,
    strict: Annotated[
        bool, typer.Option("--strict", help="Fail if a line is not sent or an update is rejected.")
    ] = False,
) -> None:
    """Send message files to Kafka or a server, and return once advertiser updates are applied."""
    if url:
        return _upload(url, files, timeout, strict)
    from slotwise.sending import Sender
    from streams.files import read_messages, total_bytes
    from streams.kafka.publisher import Publisher

    if in_order and not wait:
        raise UserError("--in-order works by waiting, so it cannot go with --no-wait")
    size = total_bytes(files)
    with progress("Sending", size) as advance, Publisher(connection, topics, timeout) as publisher:
        before = publisher.end_of_rejects() if wait else {}
        sender = Sender(publisher, say, timeout if wait else None, in_order)
        for file in files:
            sender.begin_file(str(file))
            for line, raw in read_messages(file, advance):
                sender.send(line, raw)
        sender.wait()
        rejected = list(sender.own(publisher.rejected_updates(before))) if wait else []
    _summarise(sender, rejected)
    if strict and (sender.skipped or rejected):
        raise typer.Exit(1)


def _upload(url: str, files: list[Path], timeout: float, strict: bool) -> None:
    from slotwise.uploading import Uploader
    from streams.files import read_messages, total_bytes

    uploader = Uploader(url, os.environ.get("SLOTWISE_ADMIN_KEY", "").strip(), timeout, say)
    with progress("Sending", total_bytes(files)) as advance:
        for file in files:
            for line, raw in read_messages(file, advance):
                uploader.send(f"{file}:{line}", raw)
        uploader.flush()
    _say_totals(
        uploader.sent, f"{uploader.rejected:,} rejected" * bool(uploader.rejected), uploader.skipped
    )
    if strict and (uploader.skipped or uploader.rejected):
        raise typer.Exit(1)


def _say_totals(sent: Counter[str], rejected: str, skipped: int) -> None:
    counts = ", ".join(counted(count, *_NOUNS[topic]) for topic, count in sent.items())
    parts = f"Sent {counts or 'nothing'}", rejected, f"{skipped:,} not sent" * bool(skipped)
    say("; ".join(filter(None, parts)) + ".")


def _summarise(sender: "Sender", rejected: list[str]) -> None:
    from slotwise.sending import MOST_NAMED

    for line in rejected[:MOST_NAMED]:
        say(line)
    updates = f"{len(rejected):,} of the updates rejected" * bool(rejected)
    _say_totals(sender.sent, updates, sender.skipped)
    if sender.overtaking_updates:
        say("Updates after a file's first query may pass or trail its queries: see --in-order.")
