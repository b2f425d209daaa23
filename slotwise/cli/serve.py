"""`slotwise serve`: a market behind HTTP."""

import contextlib
import os
import tempfile
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slotwise.cli.kafka_options import kafka_options
from slotwise.cli.market_options import KAFKA_ONLY, LIVE_PROGRAM_STEPS, NAMES, market_options
from slotwise.cli.options import Given, HistoryDays, HistoryWhere, checking_options, given, panel
from slotwise.cli.terminal import compile_kernels, say
from slotwise.serve.limits import (
    DEFAULT_IN_FLIGHT,
    DEFAULT_PAGE_AMOUNT,
    DEFAULT_PAGE_ORDERS,
    DEFAULT_SAMPLE_QUERIES,
    DEFAULT_SELLER_RATE,
)
from streams.errors import UserError
from streams.kafka.connection import Connection, address_of
from streams.kafka.topics import Topics
from streams.limits import DEFAULT_HISTORY_DAYS

if TYPE_CHECKING:
    from agents.settings import Settings
    from slotwise.serve.backend import Backend

# On Kafka these are the workers' to say, or mean nothing.
_OF_A_FOLDER = (
    "data_dir",
    "simulate",
    "snapshot_seconds",
    "force_recovery",
    "history_days",
    "config",
    *NAMES,
)
_option, _for_sellers = panel("Server"), panel("Sellers")


@kafka_options
@market_options(*KAFKA_ONLY, program_steps=LIVE_PROGRAM_STEPS)
def command(
    context: typer.Context,
    connection: Connection,
    topics: Topics,
    settings: "Settings",
    host: Annotated[
        str, _option("The address to listen on. Any but loopback needs keys.", metavar="ADDRESS")
    ] = "127.0.0.1",
    port: Annotated[int, _option("0 takes any free one.", metavar="N", min=0, max=65535)] = 8080,
    data_dir: Annotated[
        Path, _option("Where the market is kept, unless --broker is given.", metavar="DIR")
    ] = Path("slotwise-data"),
    simulate: Annotated[
        bool, _option("Fill a temporary market with a simulated shop.", "--simulate")
    ] = False,
    max_in_flight: Annotated[
        int, _option("Requests that each route works on at once.", metavar="N", min=1)
    ] = DEFAULT_IN_FLIGHT,
    snapshot_seconds: Annotated[
        int, _option("Snapshot the folder at least this often.", metavar="SECONDS", min=1)
    ] = 300,
    sample_queries: Annotated[
        int,
        _option("Recent queries to keep for forecasts; 0 is none.", metavar="N", min=0, max=10**6),
    ] = DEFAULT_SAMPLE_QUERIES,
    force_recovery: Annotated[
        bool,
        _option(
            "Serve a folder that has lost its last turns, or has been moved to Kafka.",
            "--force-recovery",
        ),
    ] = False,
    events_key_amount: Annotated[
        str, _option("The most for one order or purchase with the events key.", metavar="AMOUNT")
    ] = DEFAULT_PAGE_AMOUNT,
    events_key_orders: Annotated[
        int,
        _option("Orders a second with the events key; 0 is none.", metavar="N", min=0, max=10**6),
    ] = DEFAULT_PAGE_ORDERS,
    events_key_auctions: Annotated[
        int,
        _option(
            "Auctions a second on /v2/auctions with the events key; 0 is none.",
            metavar="N",
            min=0,
            max=10**6,
        ),
    ] = 0,
    topsort_cents: Annotated[
        bool, _option("Read the unitPrice of /v2/events in cents.", "--topsort-cents")
    ] = False,
    topsort_vendors: Annotated[
        bool, _option("Read the vendorId of /v2/events as the advertiser.", "--topsort-vendors")
    ] = False,
    shop_name: Annotated[str, _for_sellers("The name on the portal.", metavar="TEXT")] = "",
    currency: Annotated[str, _for_sellers("That of amounts, such as EUR.", metavar="CODE")] = "",
    shop_colour: Annotated[str, _for_sellers("The portal's colour.", metavar="#RRGGBB")] = "",
    frame_origin: Annotated[
        list[str] | None,
        _for_sellers("A site that may put the portal in a frame. Repeatable.", metavar="ORIGIN"),
    ] = None,
    public_url: Annotated[
        str, _for_sellers("Where sellers reach this server, for their links.", metavar="URL")
    ] = "",
    seller_formula: Annotated[
        list[str] | None,
        _for_sellers("One that sellers may bid on, beside Click. Repeatable.", metavar="FORMULA"),
    ] = None,
    seller_rate: Annotated[
        int, _for_sellers("Requests a second for each seller.", metavar="N", min=1, max=10**6)
    ] = DEFAULT_SELLER_RATE,
    history: HistoryWhere = None,
    history_days: HistoryDays = DEFAULT_HISTORY_DAYS,
) -> None:
    """Serve auctions over HTTP, from a folder or in front of Kafka.

    Keys come from SLOTWISE_ADMIN_KEY, SLOTWISE_API_KEY and SLOTWISE_EVENTS_KEY.
    The console is at /, and the sellers' portal at /seller.
    SIGTERM or Ctrl-C finishes the requests in flight.
    """
    import uvloop

    from agents.worker import logs
    from slotwise.serve import server
    from slotwise.serve.access import Keys
    from slotwise.serve.app import App
    from slotwise.serve.events_key import EventsKey
    from slotwise.serve.pages import Shop
    from slotwise.serve.sellers import Sellers, Terms
    from slotwise.serve.service import Service, TopsortOptions

    on_kafka, keys = _is_on_kafka(context), Keys(os.environ)
    with checking_options():
        events_key = EventsKey(events_key_amount, events_key_orders, events_key_auctions)
        terms = Terms(seller_formula or (), seller_rate, public_url)
    shop = Shop(shop_name, currency, shop_colour, tuple(frame_origin or ()))
    logs.configure("info", False, connection.secrets)
    with contextlib.ExitStack() as stack:
        listener = stack.enter_context(server.bind(host, port, keys))
        backend: Backend
        if on_kafka:
            from slotwise.serve.kafka.backend import KafkaBackend

            backend, market = (
                KafkaBackend(connection, topics, sample_queries),
                f"{topics.prefix} on Kafka",
            )
        else:
            from slotwise.serve.local.backend import LocalBackend
            from slotwise.serve.local.files import HISTORY

            if simulate:
                settings = _for_a_simulation(settings)
                data_dir = Path(stack.enter_context(tempfile.TemporaryDirectory("-slotwise")))
            backend = LocalBackend(
                data_dir,
                settings,
                snapshot_seconds,
                force_recovery,
                history_days=history_days,
                sample_queries=sample_queries,
            )
            history = str(data_dir.absolute() / HISTORY)
            market = "a simulated shop" if simulate else str(data_dir)
            compile_kernels()

        # Without keys every caller is the admin, and has no need to forge a token or a key.
        secret = backend.secret or b"no keys"
        sellers = Sellers(backend, keys.seller_secret() or secret, terms)
        topsort = TopsortOptions(topsort_cents, topsort_vendors)
        service = Service(
            backend, keys.secrets() or [secret], events_key, history, sellers, topsort
        )

        async def on_ready() -> None:
            say(f"Serving {market} at http://{address_of(host, listener.getsockname()[1])}")
            if simulate:
                from slotwise.serve.simulation import play

                await play(service)

        uvloop.run(server.serve(listener, App(service, keys, max_in_flight, shop), on_ready))


def _for_a_simulation(settings: "Settings") -> "Settings":
    """Some of its shoppers click again and again."""
    from msgspec.structs import replace

    from slotwise.simulator.marketplace import REPEAT_CLICK_SECONDS

    repeat_click_us = settings.repeat_click_us or REPEAT_CLICK_SECONDS * 10**6
    return replace(settings, repeat_click_us=repeat_click_us)


def _is_on_kafka(context: typer.Context) -> bool:
    """The command line counts for more than the environment, which workers may share."""
    source = partial(given, context)
    if source("simulate") and source("data_dir") == Given.TYPED:
        raise UserError("--simulate makes a temporary market, so it takes no --data-dir")
    if not source("broker") or source("broker") < max(source("data_dir"), source("simulate")):
        if source("prefix") == Given.TYPED:
            raise UserError("--prefix names a market on Kafka, so it needs --broker")
        if source("history") == Given.TYPED:
            raise UserError("a folder keeps its own history, so --history needs --broker")
        return False
    if source("data_dir") == source("broker"):
        raise UserError("give --data-dir or --broker, not both")
    for name in _OF_A_FOLDER:
        if source(name) == Given.TYPED:
            flag = "--" + name.replace("_", "-")
            advice = "on Kafka, a market takes its options from `slotwise worker`"
            raise UserError(f"{flag} does not go with --broker: {advice}")
    return True
