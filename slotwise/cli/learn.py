"""`slotwise learn`: a log of outcomes in, `rates` messages out."""

import os
import sys
from typing import Annotated

import typer

from slotwise.cli import options
from slotwise.cli.terminal import counted, progress, say
from streams.errors import UserError

_MOST_NAMED = 20


def command(
    files: options.Files,
    optimism: Annotated[
        float,
        typer.Option(
            metavar="N",
            callback=options.from_0_to(options.MAX_OPTIMISM),
            help="Standard deviations to add, so that newcomers are tried. 0 gives the best guess.",
        ),
    ] = 1,
) -> None:
    """Learn click and purchase rates from outcomes, and print them as `rates` messages."""
    from streams.files import read_messages, total_bytes

    total = total_bytes(files)

    from agents.learner import MISSING_WINS, LogLearner
    from solver.inputs.messages import Refusal

    learner, bad = LogLearner(optimism), 0
    with progress("Reading", total) as advance:
        for file in files:
            name = "standard input" if file == "-" else os.fsencode(file).decode(errors="replace")
            for line, raw in read_messages(file, advance):
                try:
                    learner.feed(raw)
                except Refusal as refusal:
                    if (bad := bad + 1) <= _MOST_NAMED:
                        say(f"Skipped {name}, line {line}: {refusal.reason}")
    rates, tally = learner.finish(), learner.tally
    if not tally.outcomes:
        raise UserError("found no outcomes to learn from; `slotwise replay --outcomes` writes them")
    sys.stdout.buffer.writelines(message + b"\n" for _, message in rates)
    sys.stdout.buffer.flush()
    unlearned = tally.clicks_without_wins - tally.clicks_before_wins
    if unlearned and (learner.missing_wins or 10 * unlearned > tally.clicks):
        say(f"Warning: {MISSING_WINS}")
    left_out = {"bad line": bad, "repeat": tally.repeats, "winless click": unlearned}
    skipped = ", ".join(counted(count, noun) for noun, count in left_out.items() if count)
    say(
        f"{counted(tally.outcomes, 'outcome')}: {counted(tally.impressions, 'impression')}, "
        f"{counted(tally.clicks, 'click')}, {counted(tally.purchases, 'purchase')}, "
        f"{counted(len(rates), 'rates message')}{f'; skipped {skipped}' if skipped else ''}"
    )
