"""`slotwise tail`: an output topic as JSON Lines."""

import sys
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TYPE_CHECKING, Annotated

import typer

from slotwise.cli.kafka_options import kafka_options
from streams.errors import UserError
from streams.kafka.connection import Connection
from streams.kafka.topics import OUTPUTS, Topics

if TYPE_CHECKING:
    from streams.kafka.reader import Reader

_TOPICS = (*OUTPUTS, "outcomes")


@kafka_options
def command(
    connection: Connection,
    topics: Topics,
    topic: Annotated[str, typer.Argument(help=f"One of {', '.join(_TOPICS)}.")],
    follow: Annotated[bool, typer.Option(help="Wait for more at the end of the topic.")] = True,
    new: Annotated[bool, typer.Option("--new", help="Skip what the topic already holds.")] = False,
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many records.")] = None,
) -> None:
    """Print an output topic as JSON Lines, from its start and with repeats removed."""
    from streams.kafka.reader import Reader, Repeats

    name = topic if topic in _TOPICS else topics.short_name(topic)
    if name not in _TOPICS:
        raise UserError(f"the topic must be one of {', '.join(_TOPICS)}, got {topic!r}")
    with Reader(connection, [topics.name(name)], from_start=not new) as reader:
        records: Iterable[bytes] = _endlessly(reader) if follow else reader.until_end()
        for record in islice(Repeats().drop(records), count):
            sys.stdout.buffer.write(record + b"\n")


def _endlessly(reader: "Reader") -> Iterator[bytes]:
    while True:
        yield from reader.poll(0.5)
        sys.stdout.buffer.flush()
