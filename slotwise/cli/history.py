"""`slotwise history`: a report or the statements of a month, from a history."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streams.errors import UserError

if TYPE_CHECKING:
    from agents.history import History

_SPLITS = "day, advertiser, campaign, product, keyword and search"


def _text(help: str, metavar: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, **more)


def command(
    where: Annotated[
        str, typer.Argument(help="A SQLite file, a postgresql:// URL or a server's folder.")
    ],
    by: Annotated[str | None, _text(f"Any of {_SPLITS}.", "SPLIT,...", show_default="day")] = None,
    first: Annotated[str | None, _text("The first day.", "DATE", "--from")] = None,
    last: Annotated[str | None, _text("The last day.", "DATE", "--to")] = None,
    advertiser: Annotated[str | None, _text("Only this one.", "ID")] = None,
    statement: Annotated[
        str | None, _text("Print this month's statements, and no report.", "YYYY-MM")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="A JSON object a line, not CSV.")] = False,
) -> None:
    """Print each day's impressions, clicks, spend and sales, split in any way."""
    from solver.inputs.messages import Refusal

    asked = {"by": by, "from": first, "to": last, "advertiser": advertiser}
    given = {name: value for name, value in asked.items() if value is not None}
    if statement is not None and given.keys() - {"advertiser"}:
        raise UserError("--statement is for a whole month, without --by, --from or --to")
    try:
        with opened(where) as history:
            if statement is None:
                _print_report(history, given, json)
            else:
                _print_statements(history, statement, advertiser, json)
    except Refusal as refusal:
        reason = refusal.reason.replace("month:", "statement:", 1).replace("`from`", "--from")
        raise UserError(f"--{reason}") from None


def opened(where: str) -> "History":
    """For reading. A server's folder stands for the database in it."""
    from agents.history import History

    is_folder = "://" not in where and Path(where).is_dir()
    return History.open(Path(where) / "history.sqlite" if is_folder else where)


def _print_report(history: "History", given: dict[str, str], json: bool) -> None:
    from agents.history import reports
    from streams.cells import csv_lines

    question = reports.Question.parse(given)
    with history.reading():
        pass  # What is no history gets no header.
    rows = reports.rows(history, question)
    if json:
        _print_json(rows)
    else:
        sys.stdout.buffer.writelines(
            map(str.encode, csv_lines(question.columns, map(dict.values, rows)))
        )


def _print_statements(history: "History", month: str, advertiser: str | None, json: bool) -> None:
    from agents.history.statements import Statement, Statements, all_statements, statements

    found: Statement | Statements
    if advertiser is None:
        found = Statements(list(all_statements(history, month)), None)
    else:
        found = statements(history, month, advertiser, seconds=None)
    if json:
        _print_json(found.statements if isinstance(found, Statements) else [found])
    else:
        sys.stdout.buffer.write(found.csv().encode())


def _print_json(objects: Iterable[object]) -> None:
    import msgspec

    sys.stdout.buffer.writelines(msgspec.json.encode(each) + b"\n" for each in objects)
