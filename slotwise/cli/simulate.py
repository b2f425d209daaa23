"""`slotwise simulate`: a market as messages, as a report, or played live against a broker."""

import sys
from collections import Counter
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slotwise.cli.kafka_options import kafka_options
from slotwise.cli.market_options import Languages
from slotwise.cli.options import Given, checking_options, given, panel
from slotwise.cli.terminal import cents, counted, progress, say
from solver.inputs.limits import MAX_SLOTS
from solver.inputs.messages import Pricing
from streams.errors import UserError
from streams.kafka.connection import Connection
from streams.kafka.topics import Topics
from streams.limits import MAX_REPEAT_CLICK_SECONDS

if TYPE_CHECKING:
    from slotwise.simulator.scenario import Scenario

WorkloadName = StrEnum("WorkloadName", "retail shop marketplace paper churn ramp heavy fixed equal")
_every_query = panel("Set in every query")


@kafka_options
def command(
    context: typer.Context,
    connection: Connection,
    topics: Topics,
    workload: Annotated[
        WorkloadName, typer.Option(help="The kind of market to make up.")
    ] = WorkloadName.retail,
    advertisers: Annotated[
        str,
        typer.Option(metavar="N|FILE", help="How many to make up, or a file of your own messages."),
    ] = "1000",
    queries: Annotated[
        str | None,
        typer.Option(
            metavar="N|FILE",
            help="How many to make up, or a text file or sheet of real ones.",
            show_default="10000; endless when live",
        ),
    ] = None,
    query_column: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The sheet's column of queries, or its number."),
    ] = None,
    rounds: Annotated[int, typer.Option(min=1, help="Times to go through the query file.")] = 1,
    rate: Annotated[
        float | None,
        typer.Option(
            help="Queries a second.",
            show_default="the workload's; a shop fills a week, and your own market a day",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same market and clicks.")] = 1,
    hide_rates: Annotated[
        bool,
        typer.Option("--hide-rates", help="Only the shoppers know the click and purchase rates."),
    ] = False,
    learn: Annotated[
        bool, typer.Option("--learn", help="Hide the rates, and let the engine learn them.")
    ] = False,
    language: Languages = None,
    repeat_click_seconds: Annotated[
        float,
        typer.Option(
            metavar="SECONDS",
            min=0,
            max=MAX_REPEAT_CLICK_SECONDS,
            help="Credit a user's further clicks on an ad for this long.",
        ),
    ] = 0,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Write the market's report, not its messages."),
    ] = None,
    title: Annotated[str, typer.Option(help="The report's heading.")] = "Simulated market",
    currency: Annotated[
        str, typer.Option(metavar="NAME", help="What the report's amounts are in, such as EUR.")
    ] = "",
    live: Annotated[
        bool, typer.Option("--live", help="Play against a broker. --broker implies it.")
    ] = False,
    slots: Annotated[int | None, _every_query("Slots on a page.", min=1, max=MAX_SLOTS)] = None,
    pricing: Annotated[Pricing | None, _every_query("The pricing rule.")] = None,
    floor: Annotated[str | None, _every_query("The floor per click.", metavar="AMOUNT")] = None,
) -> None:
    """Simulate a market: advertisers, queries, and shoppers who click and buy.

    Writes messages for `slotwise replay` to standard output. With --live it publishes them in real time instead, and clicks on the ads that the workers send back.
    """  # noqa: E501 (the help keeps line breaks)
    from slotwise.simulator.imported import Imported
    from slotwise.simulator.scenario import DEFAULT_QUERIES, choose_queries, choose_workload
    from slotwise.simulator.workload import Undeclared

    # SLOTWISE_BROKER alone must not send made-up advertisers to a real market.
    live = live or given(context, "broker") == Given.TYPED
    _check(live, report, rate, floor)
    market = choose_workload(workload, advertisers, seed)
    scenario = choose_queries(market, queries, query_column, rounds, say)
    scenario.languages, scenario.learns = language or (), learn
    scenario.repeat_click_seconds = repeat_click_seconds
    fields = {"slots": slots, "pricing": pricing, "floor": floor}
    scenario.query_fields = {name: value for name, value in fields.items() if value is not None}
    if scenario.queries is None and not live:
        scenario.queries = DEFAULT_QUERIES
    if rate is not None:
        market.rate = rate
    elif not live:
        scenario.spread_over_its_days()
    if isinstance(market, Imported) and not live and (day := market.move_to_its_flights()):
        say(f"The simulated day is {day}, when most of the advertisers are running.")
    if hide_rates or learn:
        scenario.workload = Undeclared(market)

    if live:
        _play_live(scenario, connection, topics)
    elif report:
        _write_report(scenario, report, title, currency)
    else:
        _write_messages(scenario)


def _check(live: bool, report: Path | None, rate: float | None, floor: str | None) -> None:
    from streams.messages import to_micros

    if live and report:
        raise UserError("--report does not go with --live: run `slotwise report` on the topics")
    if rate is not None and not 1e-5 <= rate <= 1e6:
        raise UserError(f"--rate: must be from 0.00001 to 1,000,000, got {rate:g}")
    with checking_options():
        to_micros(floor or "0", "floor")


def _queries(count: int) -> str:
    return counted(count, "query", "queries")


def _write_report(scenario: "Scenario", page: Path, title: str, currency: str) -> None:
    from slotwise.cli.playing import play_into_report

    figures = play_into_report(scenario, page, title, currency)
    say(
        f"{figures.filled:,} of {_queries(figures.auctions)} showed ads, "
        f"{cents(figures.revenue_micros)} billed; the report is {page}"
    )


def _write_messages(scenario: "Scenario") -> None:
    import msgspec

    from slotwise.cli.playing import engine_for, play_with_progress

    sent: Counter[str] = Counter()
    engine = engine_for(scenario)
    for message, _ in play_with_progress(scenario, engine, streams_output=True):
        sys.stdout.buffer.write(msgspec.json.encode(message) + b"\n")
        sent[message["type"]] += 1
    sale = "order" if sent["order"] else "purchase"
    say(
        f"{counted(scenario.workload.size, 'advertiser')}, {_queries(sent['query'])}, "
        f"{counted(sent['click'], 'click')}, {counted(sent[sale], sale)}"
        + f", {counted(sent['return'], 'return')}"
        * bool(sent["return"])
    )


def _play_live(scenario: "Scenario", connection: Connection, topics: Topics) -> None:
    import secrets
    import signal

    from slotwise.simulator.live import LiveMarket
    from streams.kafka.publisher import Publisher
    from streams.kafka.reader import Reader

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    workload = scenario.workload
    with (
        Publisher(connection, topics) as publisher,
        Reader(connection, [topics.allocations], from_start=False) as allocations,
    ):
        market = LiveMarket(workload, publisher, allocations)
        try:
            with progress("Loading advertisers", workload.size) as advance:
                market.open(advance)
            say(f"playing {workload.size:,} advertisers at {workload.rate:g} queries a second")
            with progress("Queries", scenario.queries) as advance:
                # The auctions of an earlier run may still be open under its ids.
                market.play(scenario.traffic(f"sim-{secrets.token_hex(4)}-"), advance)
        except KeyboardInterrupt:
            if scenario.queries is not None:
                raise
    say(f"{market.queries:,} queries, {market.answered:,} allocations, {market.events:,} events")
