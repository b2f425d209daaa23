"""Run the benchmarks, and write their JSON, tables and plots.

Each part replaces its own entry in the JSON, and so its own tables and plots. In a full run it has
a fresh process, and so a peak of memory of its own. A part that fails keeps its earlier entry and
fails the command. A target that is missed is reported, and fails nothing.
"""

import multiprocessing
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ops.bench import results
from ops.bench.release import ROOT
from slotwise.cli.terminal import say
from streams.errors import UserError

PUBLISHED = ROOT / "docs" / "performance"
PAGES = (ROOT / "docs" / "performance.md", ROOT / "README.md")
_WORKLOADS = ("paper", "churn", "ramp", "heavy", "fixed", "equal", "retail")
PARTS = {
    **{name: f"paper.auctions:{name}" for name in _WORKLOADS},
    "engine": "engine:run",
    "starting": "starting:run",
    "replay": "paper.replay:run",
    "bytecode": "paper.bytecode:run",
    "revenue": "paper.revenue:run",
    "merge": "paper.merge:run",
    "learning": "learning:run",
    "products": "products:run",
    "negatives": "negatives:run",
    "campaigns": "campaigns:run",
    "catalogue": "catalogue:run",
    "marketplace": "campaigns:marketplace",
    "pauses": "pauses:run",
    "kafka": "kafka.latency:run",
    "kafka_marketplace": "kafka.marketplace:run",
    "replicas": "kafka.replicas:run",
    "failover": "kafka.failover:run",
    "serving": "serving.run:run",
    "durable": "serving.durable:run",
    "snapshot": "serving.snapshot:run",
    "history": "history:run",
    "whatif": "whatif.run:run",
}
Part = StrEnum("Part", list(PARTS))  # type: ignore[misc]


def main(
    quick: Annotated[
        bool, typer.Option("--quick", help="Smaller and shorter. Writes to build/bench/.")
    ] = False,
    only: Annotated[
        list[Part] | None, typer.Option(help="Run just this part. May be repeated.")
    ] = None,
    render: Annotated[
        bool, typer.Option("--render", help="Measure nothing: redo tables and plots from the JSON.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write there, and leave the docs alone.")
    ] = None,
) -> None:
    """Run the benchmarks. The full run rewrites the figures in docs/performance.md."""
    folder = out or (ROOT / "build" / "bench" if quick else PUBLISHED)
    names = [] if render else [str(name) for name in only or PARTS]
    try:
        from ops.bench import plots, tables

        spawn, parts_each = multiprocessing.get_context("spawn"), None if quick else 1
        with ProcessPoolExecutor(1, spawn, max_tasks_per_child=parts_each) as child:
            failed = [name for name in names if not _run(child, name, quick, folder)]
        figures = results.load(folder)
        renewed = {name: figures[name] for name in figures if not names or name in names}
        plots.draw(renewed, folder)
        tables.write(figures, folder, PAGES if folder == PUBLISHED else ())
    except UserError as error:
        say(f"bench: {error}")
        raise typer.Exit(1) from None
    tables.show(renewed)
    say(f"JSON, tables and plots are in {folder}")
    if failed:
        say(f"bench: these parts failed: {', '.join(failed)}")
        raise typer.Exit(1)


def _run(child: ProcessPoolExecutor, name: str, quick: bool, folder: Path) -> bool:
    say(f"{name} ...")
    start = time.monotonic()
    try:
        figures = child.submit(results.measure, PARTS[name], quick).result()
    except Exception:
        traceback.print_exc()
        return False
    seconds = time.monotonic() - start
    results.store(folder, name, figures, quick, seconds)
    say(f"{name} took {seconds:.0f} s")
    return True


if __name__ == "__main__":
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
    app.command()(main)
    app(prog_name="python -m ops.bench")
