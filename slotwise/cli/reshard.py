"""`slotwise reshard`: change the number of shards, replicas or solvers of a stopped market."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slotwise.cli.kafka_options import kafka_options
from slotwise.cli.terminal import say
from streams.kafka import Connection, Topics, TopicSettings
from streams.limits import MAX_REPLICAS, MAX_SHARDS

if TYPE_CHECKING:
    from agents.embedded import Pipeline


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
) -> None:
    """Change the number of shards, replicas or solvers, with every worker stopped.

    Keeps spend, bids, params and open auctions. Needs the memory for the whole market, twice.
    Producers may go on writing meanwhile. If it is cut short, run it again.
    """
    from agents.reshard import from_engine
    from agents.worker.journal import found
    from agents.worker.kafka.logs import KafkaLogs
    from agents.worker.resharding import Resharding
    from streams.kafka.admin import Admin

    with _opened(source) as pipeline, Admin(connection, topics) as admin:
        resharding = Resharding(cluster := KafkaLogs(admin), say)
        if pipeline is None:
            resharding.run(shards, solvers, replicas)
        else:
            resharding.adopt(
                lambda: admin.ensure(found(cluster, TopicSettings(shards, solvers), replicas)),
                lambda layout: from_engine(pipeline, layout),
            )


def _opened(source: Path | None) -> AbstractContextManager["Pipeline | None"]:
    from agents.embedded import Pipeline
    from slotwise.serve.local.folder import stopped_market

    if source and source.is_dir():
        return stopped_market(source)
    return nullcontext(Pipeline.load(source) if source else None)
