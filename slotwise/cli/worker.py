"""`slotwise worker`: a market's roles, as Faust agents on Kafka."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from slotwise import __version__
from slotwise.cli.kafka_options import kafka_options
from slotwise.cli.market_options import LIVE_PROGRAM_STEPS, market_options
from slotwise.cli.options import MAX_OPTIMISM, HistoryDays, HistoryWhere, finite, panel
from streams.errors import UserError
from streams.kafka import Connection, Topics, TopicSettings
from streams.limits import DEFAULT_HISTORY_DAYS, MAX_REPLICAS, MAX_SHARDS

if TYPE_CHECKING:
    from agents.settings import Settings

_topics, _running = panel("New topics"), panel("Operation")
_YEAR_S = 365 * 86_400


class Role(StrEnum):
    all = "all"
    router = "router"
    shard = "shard"
    solver = "solver"
    learner = "learner"
    historian = "historian"


@kafka_options
@market_options(clock="arrival", program_steps=LIVE_PROGRAM_STEPS)
def command(
    connection: Connection,
    topics: Topics,
    settings: "Settings",
    role: Annotated[
        list[Role] | None,
        typer.Option(help="What this process runs; may be repeated.", show_default="all"),
    ] = None,
    optimism: Annotated[
        float,
        typer.Option(
            help="Standard deviations that the learner adds to a rate, to give newcomers a trial.",
            metavar="N",
            min=0,
            max=MAX_OPTIMISM,
        ),
    ] = 1,
    history: HistoryWhere = None,
    history_days: HistoryDays = DEFAULT_HISTORY_DAYS,
    shards: Annotated[
        int | None,
        _topics("Shards: 1, or as the topics have it.", metavar="N", min=1, max=MAX_SHARDS),
    ] = None,
    replicas: Annotated[
        int | None,
        _topics(
            "Copies of each shard, which share its queries: 1, or as the market has it.",
            metavar="N",
            min=1,
            max=MAX_REPLICAS,
        ),
    ] = None,
    solvers: Annotated[
        int | None, _topics("Solvers: 1, or as the topics have it.", metavar="N", min=1, max=1024)
    ] = None,
    partitions: Annotated[
        int | None,
        _topics("Of queries, events, allocations and charges: 1.", metavar="N", min=1, max=1024),
    ] = None,
    replication_factor: Annotated[
        int | None, _topics("Kafka's own: the cluster's default.", metavar="N", min=1, max=32767)
    ] = None,
    retention_hours: Annotated[
        float, _topics("Of the public topics; -1 keeps all.", metavar="HOURS", min=-1, max=1e6)
    ] = 168,
    snapshot_seconds: Annotated[
        float, _running("Snapshot at least this often.", metavar="SECONDS", min=0.1, max=_YEAR_S)
    ] = 300,
    stall_seconds: Annotated[
        float,
        _running(
            "Fail /healthz after this long without progress.",
            metavar="SECONDS",
            min=1,
            callback=finite,
        ),
    ] = 30,
    metrics_port: Annotated[
        int,
        _running("For /metrics, /healthz, /readyz; 0 is none.", metavar="PORT", min=0, max=65535),
    ] = 9464,
    metrics_host: Annotated[
        str, _running("The address that port is opened on.", metavar="HOST")
    ] = "127.0.0.1",
    log_format: Annotated[Literal["text", "json"], _running("One line per event.")] = "text",
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"], _running("The least that is logged.")
    ] = "info",
) -> None:
    """Run auctions on Kafka, in one process or as separate roles on many.

    Creates the topics that are missing.
    The market's options count only on a router, which passes them on.
    --learn implies --outcomes, and adds the learner to `all` roles.
    --history gives the market a history, and adds the historian, who writes it, to `all` roles.
    SIGTERM or Ctrl-C drains, takes a snapshot and leaves the group.
    """
    from msgspec.structs import replace

    from agents.worker import logs
    from agents.worker.historian import Keeping
    from agents.worker.process import Plan, run
    from agents.worker.worker import Duties

    # Here learning is a role, which reads outcomes.
    learn = settings.learn
    settings = replace(settings, outcomes=settings.outcomes or learn, learn=False)
    asked = set(role or [Role.all])
    if Role.all in asked:
        asked |= {Role.router, Role.shard, Role.solver, *[Role.learner] * learn}
        asked |= {Role.historian} if history else set()
    if Role.historian in asked and not history:
        raise UserError("--role historian needs --history: a SQLite file or a postgresql:// URL")
    logs.configure(log_level, log_format == "json", connection.secrets)
    roles = [each.value for each in list(Role)[1:] if each in asked]
    outcomes = settings.outcomes or Role.learner in asked
    plan = Plan(
        duties=Duties(roles, settings, snapshot_seconds, stall_seconds, optimism),
        topics=TopicSettings(
            shards,
            solvers,
            partitions,
            replication_factor,
            retention_hours,
            outcomes,
            bool(history),
        ),
        replicas=replicas,
        metrics_address=(metrics_host, metrics_port) if metrics_port else None,
        version=__version__,
        history=Keeping(history, history_days) if history and Role.historian in asked else None,
    )
    run(connection, topics, plan)
