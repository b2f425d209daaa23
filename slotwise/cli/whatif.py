"""`slotwise whatif`: the same queries through the market as it is, and as it would be."""

import os
import sys
import tarfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from slotwise.cli.kafka_options import kafka_options
from slotwise.cli.market_options import KAFKA_ONLY, NAMES, market_options
from slotwise.cli.options import Given, checking_options, from_0_to, given, panel
from slotwise.cli.terminal import counted, progress, say
from slotwise.serve.limits import DEFAULT_SAMPLE_QUERIES
from solver.inputs.limits import MAX_SLOTS
from solver.inputs.messages import Pricing, Refusal
from streams.errors import UserError
from streams.kafka.connection import Connection
from streams.kafka.topics import Topics

if TYPE_CHECKING:
    from agents.settings import Settings
    from slotwise.whatif.baseline import Baseline, Edit
    from slotwise.whatif.comparison import BestFloor, Comparison
    from slotwise.whatif.run import Change
    from slotwise.whatif.summary import Table
    from streams.messages import Input

_CHANGED = "floor", "pricing", "slots"
_UNUSED = "outcomes", "learn", "repeat_click_seconds"
_BAR_WIDTH = 40
_change = panel("The change")


@kafka_options
@market_options(*KAFKA_ONLY, *_CHANGED, *_UNUSED)
def command(
    context: typer.Context,
    connection: Connection,
    topics: Topics,
    settings: "Settings",
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SOURCE", help="Message files, a server's folder, or a backup. Or --broker."
        ),
    ] = None,
    new_floor: Annotated[
        str | None, _change("The floor of every query.", "--floor", metavar="AMOUNT")
    ] = None,
    new_pricing: Annotated[
        Pricing | None, _change("The pricing rule of every query.", "--pricing")
    ] = None,
    new_slots: Annotated[
        int | None, _change("The slots of every query.", "--slots", min=1, max=MAX_SLOTS)
    ] = None,
    edits: Annotated[
        str | None, _change("Updates to apply before the first query.", "--with", metavar="FILE")
    ] = None,
    best_floor: Annotated[
        bool, _change("Search for the floor that earns the most.", "--best-floor")
    ] = False,
    fill_loss: Annotated[
        float,
        _change(
            "The points of fill that the best floor may lose.",
            "--fill-loss",
            metavar="POINTS",
            callback=from_0_to(100),
        ),
    ] = 5,
    most_queries: Annotated[
        int,
        typer.Option(min=100, help="Play no more of a server's day, and scale budgets to match."),
    ] = 2_000_000,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a page with charts.")
    ] = None,
) -> None:
    """Say what a floor, a pricing rule, a number of slots or some updates would do.

    The market's options are for message files, and so are floor, pricing and slots in --config.
    """
    import msgspec

    from slotwise.whatif import comparison as compared
    from slotwise.whatif import floors
    from slotwise.whatif.run import Change, RefusedEdit
    from streams.messages import to_micros

    if best_floor and new_floor is not None:
        raise UserError("give --floor or --best-floor, not both")
    if not best_floor and given(context, "fill_loss") == Given.TYPED:
        raise UserError("--fill-loss goes with --best-floor")
    if report and (report.suffix.lower() not in (".html", ".htm") or not report.parent.is_dir()):
        raise UserError(f"--report: must be an .html file in a folder that exists, got {report}")
    with checking_options():
        floor_micros = None if new_floor is None else to_micros(new_floor, "floor")
    lines = dict(_edits(edits)) if edits else {}
    change = Change.of(floor_micros, new_pricing, new_slots, lines.values())
    baseline = _baseline(context, sources or [], settings, connection, topics, most_queries)
    try:
        with progress("Playing", 1) as advance:
            comparison = (
                floors.best_floor(baseline, change, fill_loss / 100, advance)
                if best_floor
                else compared.what_if(baseline, change, advance)
            )
    except RefusedEdit as refusal:
        raise UserError(f"{edits}, line {list(lines)[refusal.place][0]}: {refusal}") from None
    if as_json:
        sys.stdout.buffer.write(msgspec.json.encode(comparison) + b"\n")
    else:
        _print(change, comparison)
    if report:
        from slotwise.whatif.page import render_page

        report.write_text(render_page(change, comparison), encoding="utf-8", errors="replace")
        say(f"Wrote {report}")


def _edits(file: str) -> Iterator[tuple[tuple[int, int], "Edit"]]:
    """Each after its line and its number, since a line may hold several."""
    from slotwise.whatif.baseline import Edit
    from streams.files import read_messages
    from streams.messages import decode

    for number, (line, raw) in enumerate(read_messages(file)):
        try:
            edit = decode(raw, "advertiser", timed=False)[0]
        except Refusal as refusal:
            raise UserError(f"{file}, line {line}: {refusal}") from None
        if not isinstance(edit, Edit):
            raise UserError(f"{file}, line {line}: a refund is of the past, and cannot be tried")
        yield (line, number), edit


def _baseline(
    context: typer.Context,
    sources: list[str],
    settings: "Settings",
    connection: Connection,
    topics: Topics,
    most_queries: int,
) -> "Baseline":
    broker = given(context, "broker")
    if broker == (Given.TYPED if sources else Given.NOT):
        raise UserError("give a SOURCE or --broker" + ", not both" * bool(sources))
    paths = [Path(name) for name in sources]
    if paths and not any(p.is_dir() or (p.is_file() and tarfile.is_tarfile(p)) for p in paths):
        if given(context, "most_queries") == Given.TYPED:
            raise UserError("message files are played whole, so they take no --most-queries")
        return _of_files(sources, _as_configured(settings, context.default_map or {}))
    if len(paths) > 1:
        raise UserError("a folder or a backup must be the only SOURCE")
    for name in ("config", *NAMES):
        if given(context, name) == Given.TYPED:
            raise UserError(
                f"--{name.replace('_', '-')} is for files: a market has its own options"
            )
    with progress("Reading the market"):
        if not paths:
            from slotwise.whatif.kafka import read_kafka

            return read_kafka(connection, topics, DEFAULT_SAMPLE_QUERIES).bounded(most_queries)
        from slotwise.serve.local.sampling import read_backup, read_folder

        return (read_folder if paths[0].is_dir() else read_backup)(paths[0]).bounded(most_queries)


def _as_configured(settings: "Settings", config: Mapping[str, Any]) -> "Settings":
    """With those of a --config file's options whose flags here name the change."""
    import msgspec

    from agents.settings import Settings
    from streams.messages import to_micros

    terms: dict[str, Any] = {name: config[name] for name in ("pricing", "slots") if name in config}
    try:
        terms["floor_micros"] = to_micros(config.get("floor", 0), "floor")
        fields = msgspec.structs.astuple(msgspec.structs.replace(settings, **terms))
        return msgspec.convert(fields, Settings, strict=False)
    except (Refusal, msgspec.ValidationError):
        raise UserError("--config: its floor, pricing or slots is not valid") from None


def _of_files(files: list[str], settings: "Settings") -> "Baseline":
    from agents.settings import defaults_for
    from slotwise.whatif.baseline import Baseline
    from streams.files import read_messages, total_bytes
    from streams.messages import decode, products

    products.use_kernel()
    defaults, rejects, first = defaults_for(settings), 0, ""

    def messages(advance: Callable[[int], None]) -> Iterator[tuple["Input", int | None]]:
        nonlocal rejects, first
        for file in files:
            for line, raw in read_messages(file, advance):
                try:
                    yield decode(raw, None, defaults)
                except Refusal as refusal:
                    name = os.fsencode(file).decode(errors="replace")
                    rejects, first = rejects + 1, first or f"{name}, line {line}: {refusal}"
        if rejects:
            say(f"Warning: {counted(rejects, 'message')} passed over, starting with {first}")

    with progress("Reading", total_bytes(files)) as advance:
        return Baseline.of_messages(messages(advance), settings)


def _print(change: "Change", comparison: "Comparison") -> None:
    from slotwise.whatif import summary

    print(f"{summary.question(change, comparison)}: {summary.basis(comparison)}")
    if comparison.best_floor:
        _print_table(_curve(comparison.best_floor))
    for table in summary.totals(comparison), *summary.sellers(comparison):
        _print_table(table)
    if comparison.notes:
        print("", *comparison.notes, sep="\n")


def _curve(best: "BestFloor") -> "Table":
    from slotwise.report import wording
    from slotwise.whatif import summary

    top, rows = max(point.revenue_micros for point in best.curve) or 1, list[tuple[str, ...]]()
    for point in best.curve:
        bar = ("#" if point.allowed else ".") * round(_BAR_WIDTH * point.revenue_micros / top)
        bar += " best" * (point.floor_micros == best.floor_micros)
        figures = wording.percent(point.fill), wording.money(point.revenue_micros)
        rows.append((summary.floor(point.floor_micros), *figures, bar.ljust(_BAR_WIDTH + 5)))
    title = "Revenue by floor, dotted where too much fill is lost"
    return summary.Table(title, ("Floor", "Fill", "Revenue", ""), rows)


def _print_table(table: "Table") -> None:
    from streams.messages.reasons import printable

    rows = [list(map(printable, row)) for row in (table.headings, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print(f"\n{table.title}".rstrip())
    for name, *cells in rows:
        print("  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip())
