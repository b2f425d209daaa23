"""`slotwise explain`: why advertisers won or lost one query of a message file."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slotwise.cli import options
from slotwise.cli.market_options import KAFKA_ONLY, market_options
from slotwise.cli.terminal import counted, progress, say

if TYPE_CHECKING:
    from agents.settings import Settings


@market_options(*KAFKA_ONLY, "outcomes")
def command(
    files: options.Files,
    settings: "Settings",
    query: Annotated[
        str | None,
        typer.Option(
            "--query",
            "-q",
            metavar="ID|TEXT",
            help="The query's id, or its text for the last such search.",
            show_default="the last",
        ),
    ] = None,
    advertiser: Annotated[
        list[str] | None,
        typer.Option(
            "--advertiser",
            "-a",
            metavar="ID",
            help="An advertiser to explain; repeat it for more.",
            show_default="those in the query's explain, or else all",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the allocation as JSON.")] = False,
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Start from what `replay --state` saved. It is only read."
        ),
    ] = None,
) -> None:
    """Show why each advertiser won or lost one query."""
    from streams.files import read_messages, total_bytes

    total = total_bytes(files)

    from agents.embedded import Pipeline
    from slotwise.explaining import Inquiry, describe

    pipeline = Pipeline.load(state, settings, 1) if state else Pipeline(settings, 1)
    inquiry = Inquiry(pipeline)
    with progress("Replaying", total) as advance:
        raws = (raw for file in files for _, raw in read_messages(file, advance))
        message = inquiry.replay_up_to(query, raws)
    if rejects := pipeline.tally.rejects:
        say(f"{counted(rejects, 'reject')} before this query; `slotwise replay` shows why.")
    allocation = inquiry.ask(message, advertiser)
    if as_json:
        sys.stdout.buffer.write(allocation + b"\n")
    else:
        print(describe(message, allocation), flush=True)
    for line in inquiry.near_misses(allocation):
        say(line)
