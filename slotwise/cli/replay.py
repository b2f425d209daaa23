"""`slotwise replay`: message files through the embedded engine.

Input is read, applied and written a batch at a time, and output is flushed before the next read,
which is the only place where it can wait. A state file changes only after a run that went to its
end with all its output written, so a run that failed can simply be repeated.
"""

import fcntl
import json
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slotwise.cli import options
from slotwise.cli.market_options import KAFKA_ONLY, market_options
from slotwise.cli.terminal import cents, counted, progress, say
from streams.clock import moment
from streams.errors import UserError

if TYPE_CHECKING:
    from agents.embedded import ClockJump, Pipeline
    from agents.settings import Settings
    from streams.files import Batch

_MANY_BEHIND = 10
_PIPE_BYTES = 1 << 20


@market_options(*KAFKA_ONLY)
def command(
    files: options.Files,
    settings: "Settings",
    shards: options.Shards = 1,
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            dir_okay=False,
            help="Resume from this file if it exists, and save to it. Auctions stay open.",
        ),
    ] = None,
    finish: Annotated[
        bool, typer.Option("--finish", help="With --state, close every auction all the same.")
    ] = False,
    history: options.HistoryWhere = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Stop at the first reject, with status 1.")
    ] = False,
    no_index: Annotated[
        bool,
        typer.Option("--no-index", help="Read every entrant and run every program. Same output."),
    ] = False,
) -> None:
    """Run message files through the engine, and print its outputs as JSON Lines."""
    from streams.files import read_batches, total_bytes

    total = total_bytes(files)
    if state and not os.access(state.parent, os.W_OK):
        raise UserError(f"--state: {state.parent} is not a folder that can be written to")

    from msgspec.structs import replace

    from agents.embedded import Pipeline
    from slotwise.recording import Recording
    from streams.messages.later_fields import ODD_ITEMS

    recording = Recording(history, state) if history else None
    settings = replace(settings, history=bool(history))
    if state and state.exists():
        pipeline = Pipeline.load(state, settings, shards, not no_index)
    else:
        pipeline = Pipeline(settings, shards, not no_index)
    pipeline.warn = lambda text: say(f"Warning: {text}")
    _widen_pipe()
    messages = 0
    with progress("Replaying", total, streams_output=True) as advance:
        for file in files:
            # A name that is not UTF-8 could not be written in a reject.
            name = os.fsencode(file).decode(errors="replace")
            pipeline.file = name if len(files) > 1 else None
            for batch in read_batches(file, advance):
                _apply(pipeline, batch, name if strict else None)
                messages += len(batch)
                if recording:
                    recording.add(pipeline, batch)
    if finish or not state:
        sys.stdout.buffer.writelines(record + b"\n" for record in pipeline.finish())
        sys.stdout.buffer.flush()
    if recording and not recording.finish(pipeline):
        say("Warning: the history has counted these very messages before, so nothing is added.")
    if state:
        pipeline.save(state)
    if pipeline.clock_jump and pipeline.clock_jump.behind >= _MANY_BEHIND:
        _warn_of(pipeline.clock_jump)
    for field, count in pipeline.ignored_fields.items():
        if field == ODD_ITEMS:
            say(f"Warning: {counted(count, 'odd item')} of orders passed over.")
        else:
            where = counted(count, "item" if "." in field else "message")
            say(f"Warning: `{field}` has another type in {where}, and was ignored.")
    tally = pipeline.tally
    say(
        f"{counted(messages, 'message')}: {counted(tally.allocations, 'allocation')}, "
        f"{counted(tally.rejects, 'reject')}, "
        f"{cents(tally.charged_micros - tally.credited_micros)} billed"
    )


def _widen_pipe() -> None:
    """A batch writes far more than a pipe holds at first, and would wait for its reader."""
    with suppress(AttributeError, OSError):  # Only Linux can, and the output may be no pipe.
        fcntl.fcntl(sys.stdout, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


def _warn_of(jump: "ClockJump") -> None:
    cause = "the saved state" if jump.line is None else f"line {jump.line}"
    say(
        f"Warning: {cause}{f' of {jump.file}' if jump.file else ''} set the clock to "
        f"{moment(jump.time_us)}, and {jump.behind:,} later messages have an earlier time. "
        "The clock never goes back, so all of them were taken to happen then."
    )


def _apply(pipeline: "Pipeline", batch: "Batch", strict_name: str | None) -> None:
    """Given the name of the file, it stops at a reject."""
    write = sys.stdout.buffer.write
    for piece in pipeline.feed_all(batch):
        write(piece + b"\n")
        if strict_name and piece.startswith(b'{"type":"reject"'):
            sys.stdout.buffer.flush()
            reject = json.loads(piece)
            where = "standard input" if strict_name == "-" else strict_name
            raise UserError(f"{where}, line {reject['line']}: {reject['reason'].splitlines()[0]}")
    sys.stdout.buffer.flush()
