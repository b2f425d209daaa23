"""`slotwise worker`: the router, shards, solvers and learner as Faust agents on Kafka."""

import math
from enum import StrEnum
from typing import Annotated, Any

import typer

from slotwise import __version__
from slotwise.cli.kafka_options import kafka_options
from slotwise.cli.options import (
    MAX_OPTIMISM,
    AttributionDays,
    Floor,
    HeavySlots,
    Languages,
    Outcomes,
    Pricing,
    PricingRule,
    ProgramSteps,
    Slots,
    Window,
)
from streams.kafka import Connection, Topics, TopicSettings
from streams.limits import MAX_REPLICAS, MAX_SHARDS

_AUCTION, _TOPICS, _RUNNING = "Deadlines (the router's apply)", "New topics", "Operation"
_YEAR_S = 365 * 86_400
DEFAULT_PROGRAM_STEPS = 20_000_000


class Role(StrEnum):
    all = "all"
    router = "router"
    shard = "shard"
    solver = "solver"
    learner = "learner"


class Clock(StrEnum):
    arrival = "arrival"
    message = "message"


class LogFormat(StrEnum):
    text = "text"
    json = "json"


class LogLevel(StrEnum):
    debug = "debug"
    info = "info"
    warning = "warning"
    error = "error"


def _option(panel: str, help: str, metavar: str | None = None, **limits: float) -> Any:
    options: dict[str, Any] = limits
    return typer.Option(
        help=help, metavar=metavar, rich_help_panel=panel, callback=_finite, **options
    )


def _finite(value: Any) -> Any:
    """Typer's ranges let NaN through."""
    if isinstance(value, float) and not math.isfinite(value):
        raise typer.BadParameter(f"{value} is not a finite number")
    return value


@kafka_options
def command(
    connection: Connection,
    topics: Topics,
    role: Annotated[
        list[Role] | None,
        typer.Option(help="What this process runs; may be repeated.", show_default="all"),
    ] = None,
    clock: Annotated[
        Clock, typer.Option(help="Time messages by their arrival in Kafka, or by their `time`.")
    ] = Clock.arrival,
    window: Window = 1800,
    slots: Slots = 4,
    pricing: Pricing = PricingRule.gsp,
    floor: Floor = "0",
    heavy_slots: HeavySlots = 8,
    language: Languages = None,
    program_steps: ProgramSteps = DEFAULT_PROGRAM_STEPS,
    attribution_days: AttributionDays = 7,
    outcomes: Outcomes = False,
    learn: Annotated[
        bool,
        typer.Option(
            "--learn", help="Learn rates: implies --outcomes, and adds the learner to `all` roles."
        ),
    ] = False,
    optimism: Annotated[
        float,
        typer.Option(
            help="Standard deviations that the learner adds to a rate, to give newcomers a trial.",
            metavar="N",
            min=0,
            max=MAX_OPTIMISM,
            callback=_finite,
        ),
    ] = 1,
    max_ahead: Annotated[
        float,
        _option(
            _AUCTION,
            "With --clock message, reject a `time` this far past its arrival; 0 is no limit.",
            "SECONDS",
            min=0,
            max=1e11,
        ),
    ] = 86_400,
    deadline_ms: Annotated[
        float,
        _option(
            _AUCTION, "Wait for a silent shard this long; 0 is for ever.", "MS", min=0, max=1e9
        ),
    ] = 250,
    stale_after: Annotated[
        float,
        _option(
            _AUCTION,
            "Give a query this old an empty page; 0 is never.",
            "SECONDS",
            min=0,
            max=_YEAR_S,
        ),
    ] = 0,
    shards: Annotated[
        int | None,
        _option(_TOPICS, "Shards: 1, or as the topics have it.", "N", min=1, max=MAX_SHARDS),
    ] = None,
    replicas: Annotated[
        int | None,
        _option(
            _TOPICS,
            "Copies of each shard, which share its queries: 1, or as the market has it.",
            "N",
            min=1,
            max=MAX_REPLICAS,
        ),
    ] = None,
    solvers: Annotated[
        int | None, _option(_TOPICS, "Solvers: 1, or as the topics have it.", "N", min=1, max=1024)
    ] = None,
    partitions: Annotated[
        int | None,
        _option(_TOPICS, "Of queries, events, allocations and charges: 1.", "N", min=1, max=1024),
    ] = None,
    replication_factor: Annotated[
        int | None, _option(_TOPICS, "Kafka's own: the cluster's default.", "N", min=1, max=32767)
    ] = None,
    retention_hours: Annotated[
        float, _option(_TOPICS, "Of the public topics; -1 keeps all.", "HOURS", min=-1, max=1e6)
    ] = 168,
    snapshot_seconds: Annotated[
        float, _option(_RUNNING, "Snapshot at least this often.", "SECONDS", min=0.1, max=_YEAR_S)
    ] = 300,
    stall_seconds: Annotated[
        float,
        _option(_RUNNING, "Fail /healthz after this long without progress.", "SECONDS", min=1),
    ] = 30,
    metrics_port: Annotated[
        int,
        _option(_RUNNING, "For /metrics, /healthz, /readyz; 0 is none.", "PORT", min=0, max=65535),
    ] = 9464,
    metrics_host: Annotated[
        str, _option(_RUNNING, "The address that port is opened on.", "HOST")
    ] = "127.0.0.1",
    log_format: Annotated[LogFormat, _option(_RUNNING, "One line per event.")] = LogFormat.text,
    log_level: Annotated[LogLevel, _option(_RUNNING, "The least that is logged.")] = LogLevel.info,
) -> None:
    """Run auctions on Kafka, in one process or as separate roles on many.

    Creates the topics that are missing. The options that affect results count only on a router,
    which passes them on. SIGTERM or Ctrl-C drains, takes a snapshot and leaves the group.
    """
    from msgspec.structs import replace

    from agents.worker import logs
    from agents.worker.process import Plan, run
    from agents.worker.worker import Duties
    from slotwise.engine import engine_settings

    settings = replace(
        engine_settings(
            window,
            heavy_slots,
            slots,
            pricing.value,
            floor,
            program_steps=program_steps,
            language=language or (),
            attribution_days=attribution_days,
            outcomes=outcomes or learn,
        ),
        clock=clock.value,
        max_ahead_us=math.ceil(max_ahead * 1_000_000),
        deadline_us=math.ceil(deadline_ms * 1000),
        stale_after_us=math.ceil(stale_after * 1_000_000),
    )
    asked = set(role or [Role.all])
    if Role.all in asked:
        asked |= {Role.router, Role.shard, Role.solver, *[Role.learner] * learn}
    logs.configure(log_level, log_format is LogFormat.json, [connection.sasl_password or ""])
    roles = [each.value for each in list(Role)[1:] if each in asked]
    outcomes = settings.outcomes or Role.learner in asked
    plan = Plan(
        duties=Duties(roles, settings, snapshot_seconds, stall_seconds, optimism),
        topics=TopicSettings(
            shards, solvers, partitions, replication_factor, retention_hours, outcomes
        ),
        replicas=replicas,
        metrics_address=(metrics_host, metrics_port) if metrics_port else None,
        version=__version__,
    )
    run(connection, topics, plan)
