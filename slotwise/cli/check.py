"""`slotwise check`: is a bidding program valid, and which way will it run?"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slotwise.cli.terminal import say
from streams.errors import UserError

if TYPE_CHECKING:
    from solver.language.syntax.errors import Mistake

_MOST_BYTES = 1_000_000


def command(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE...", help="Programs; - is standard input.", show_default=False
        ),
    ] = None,
    param: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="A param that advertisers will give; repeat it for more.",
            show_default="unknown names are taken for params",
        ),
    ] = None,
    show: Annotated[
        str | None,
        typer.Option(metavar="STRATEGY", help="Print a strategy that ships, to read or to copy."),
    ] = None,
) -> None:
    """Check a bidding program, and say which way it will run."""
    if bool(files) == (show is not None):
        raise UserError("name a program's file, or a strategy to --show")
    from solver.inputs.messages import Refusal
    from solver.language import strategies

    try:
        if show is not None:
            print(strategies.source(show), end="")
            return
        params = dict(map(_param, param or []))
        valid = [_check(path, params) for path in files or []]
    except Refusal as refusal:
        raise UserError(refusal.reason) from None
    if not all(valid):
        raise typer.Exit(1)


def _param(option: str) -> tuple[str, float | str]:
    name, equals, value = option.partition("=")
    if not (name and equals):
        raise UserError(f"--param: must be NAME=VALUE, got {option!r}")
    try:
        return name, float(value)
    except ValueError:
        return name, value


def _read(path: Path, name: str) -> str:
    from streams.files.unpacking import as_utf8

    with sys.stdin.buffer if str(path) == "-" else path.open("rb") as file:
        data = file.read(_MOST_BYTES + 1)
    if len(data) > _MOST_BYTES:
        raise UserError(f"{name}: is far too long for a program")
    data = b"".join(as_utf8(iter([data])))
    try:
        return data.decode().replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UserError(f"{name}: line {line} is not UTF-8; save the file as UTF-8") from None


def _check(path: Path, params: dict[str, float | str]) -> bool:
    from slotwise.cli.market_options import LIVE_PROGRAM_STEPS
    from solver.language.review import review
    from solver.language.syntax.errors import Mistake

    name = "standard input" if str(path) == "-" else str(path)
    source = _read(path, name)
    try:
        facts, blocker = review(source, params or None, LIVE_PROGRAM_STEPS)
    except Mistake as mistake:
        say(_located(name, source, mistake))
        return False
    print(f"{name}: valid")
    for topic, fact in facts:
        print(f"  {topic:<9} {fact}")
    if blocker:
        print(f"Not indexed because of line {blocker.at.line}:\n{_located(name, source, blocker)}")
    return True


def _located(name: str, source: str, mistake: "Mistake") -> str:
    from solver.language.syntax.errors import excerpt

    shown, offset = excerpt(source, mistake.at)
    lines = [f"{name}: line {mistake.at.line}, column {mistake.at.column}: {mistake.problem}"]
    lines += [f"    {shown}", f"    {' ' * offset}^"] if shown else []
    lines += [f"  {mistake.hint}"] if mistake.hint else []
    return "\n".join(lines)
