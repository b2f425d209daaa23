"""`slotwise reshard`: change the number of shards, replicas or solvers of a stopped market."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from slotwise.cli.kafka_options import kafka_options
from slotwise.cli.options import HistoryWhere
from slotwise.cli.terminal import say
from streams.kafka import Connection, Topics, TopicSettings
from streams.limits import MAX_REPLICAS, MAX_SHARDS

if TYPE_CHECKING:
    from agents.embedded import Pipeline
    from agents.settings import Layout
    from slotwise.serve.local.folder import Folder


@kafka_options
def command(
    connection: Connection,
    topics: Topics,
    shards: Annotated[
        int | None,
        typer.Option(min=1, max=MAX_SHARDS, metavar="N", help="The new number of shards."),
    ] = None,
    solvers: Annotated[
        int | None, typer.Option(min=1, max=1024, metavar="N", help="The new number of solvers.")
    ] = None,
    replicas: Annotated[
        int | None,
        typer.Option(
            min=1, max=MAX_REPLICAS, metavar="N", help="The new number of each shard's copies."
        ),
    ] = None,
    source: Annotated[
        Path | None,
        typer.Option(
            "--from",
            metavar="PATH",
            exists=True,
            help="Start a new market from a stopped server's --data-dir, or from a --state file.",
        ),
    ] = None,
    history: HistoryWhere = None,
) -> None:
    """Change the number of shards, replicas or solvers, with every worker stopped.

    Keeps spend, bids, params and open auctions. Needs the memory for the whole market, twice.
    With --from DIR, the folder's history is added to --history, once.
    Producers may go on writing meanwhile. If it is cut short, run it again.
    """
    from agents.embedded import Pipeline
    from agents.history import History
    from agents.options import as_flags
    from agents.reshard import from_engine
    from agents.worker.journal import found
    from agents.worker.kafka.logs import KafkaLogs
    from agents.worker.last_run import record_options
    from agents.worker.resharding import Resharding
    from slotwise.serve.local.files import HISTORY
    from slotwise.serve.local.folder import Folder
    from streams.kafka.admin import Admin

    market = f"{topics.prefix} at {connection.broker}"
    with ExitStack() as stack:
        folder = stack.enter_context(Folder(source)) if source and source.is_dir() else None
        pipeline = folder.load() if folder else Pipeline.load(source) if source else None
        copy = stack.enter_context(History.open(history, True)) if folder and history else None
        admin = stack.enter_context(Admin(connection, topics))
        resharding = Resharding(cluster := KafkaLogs(admin), say)
        if pipeline is None:
            return resharding.run(shards, solvers, replicas)

        def copy_history() -> bool:
            if not (folder and copy):
                return False
            with History.open(folder.path / HISTORY) as own:
                if is_new := own.copy_to(copy):
                    say("The folder's history has been copied.")
            return is_new

        def agents(layout: "Layout") -> Any:
            # Before the new market can run, so that no crash leaves two of them.
            if folder:
                _mark_moved(folder, pipeline, market)
                record_options(cluster, folder.checkpoint.options)
            copy_history()
            return from_engine(pipeline, layout)

        if folder and folder.checkpoint.moved_to == market and copy_history():
            return say("If the move itself was cut short, run this once more.")
        wanted = TopicSettings(shards, solvers, history=bool(history))
        resharding.adopt(lambda: admin.ensure(found(cluster, wanted, replicas)), agents)
    if not folder:
        return say("A state file keeps no options. Give the workers those that it was made with.")
    say(f"Give the workers the options that it ran with: {as_flags(folder.checkpoint.options)}")
    if not history:
        say("Its history has stayed behind. The same command with --history copies it.")


def _mark_moved(folder: "Folder", pipeline: "Pipeline", market: str) -> None:
    from msgspec.structs import replace

    if folder.checkpoint.moved_to not in ("", market):
        say(f"Warning: {folder.path} has been moved before, to {folder.checkpoint.moved_to}.")
    folder.begin_writing(pipeline)
    with folder.naming_errors():
        folder.mark(replace(folder.checkpoint, moved_to=market))
    say(f"{folder.path} is marked as moved, and `slotwise serve` will refuse it.")
