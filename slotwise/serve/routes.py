"""The routes: one table, from which both the app and its OpenAPI document are made."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from msgspec import Meta

from agents.history import reports, statements
from slotwise.serve import handlers, refunds, replies, topsort
from slotwise.serve.access import Level
from slotwise.serve.exchange import Reply, Request
from slotwise.serve.forecasts import Terms
from slotwise.serve.limits import MAX_FOUND, MAX_MESSAGES, MAX_PAGE
from slotwise.serve.sellers.keys import IssuedKey, KeyRequest
from slotwise.serve.sellers.reading import OwnTrial
from slotwise.serve.service import Service
from slotwise.whatif.comparison import Comparison
from slotwise.whatif.forecast import Forecast
from streams.messages import Allocation, inbound

Handler = Callable[[Service, Request], Awaitable[bytes | Reply]]  # Bytes are a reply's JSON.


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    level: Level
    handler: Handler
    summary: str
    reply: Any = None  # its type, or a tuple of those that it may have
    body: Any = None
    parameters: tuple[tuple[str, Any], ...] = ()
    status: int = 200
    from_pages: bool = False  # whether a page of another site may call it
    strict: bool = False  # whether it refuses unknown parameters, as all do that came after 0.2
    sellers: bool = False  # whether a seller key may call it


def _one_or_list(topic: str) -> Any:
    one: Any = inbound.TYPES[inbound.TOPICS[topic][0]]
    for name in inbound.TOPICS[topic][1:]:
        one |= inbound.TYPES[name]
    return one | Annotated[list[one], Meta(max_length=MAX_MESSAGES)]


_PAGED = ("after", str), ("limit", Annotated[int, Meta(ge=1, le=MAX_PAGE)])
_FOUND = ("find", str), ("after", str), ("limit", Annotated[int, Meta(ge=1, le=MAX_FOUND)])
_FORMAT = "format", Literal["json", "csv"]

# Those of one path stand together.
ROUTES = (
    Route(
        "POST",
        "/v1/auctions",
        Level.API,
        handlers.auction,
        "Hold an auction",
        Allocation,
        inbound.Query,
    ),
    Route(
        "POST",
        "/v1/events",
        Level.EVENTS,
        handlers.events,
        "Report wins, clicks, purchases, orders and returns",
        replies.Receipt,
        _one_or_list("events"),
        from_pages=True,
    ),
    Route(
        "POST",
        "/v2/auctions",
        Level.EVENTS,
        handlers.listings,
        "Hold auctions as Topsort does; with the events key, only under --events-key-auctions",
        topsort.Results,
        topsort.AuctionsRequest,
        status=201,
        from_pages=True,
    ),
    Route(
        "POST",
        "/v2/events",
        Level.EVENTS,
        handlers.interactions,
        "Report impressions, clicks and purchases, as to Topsort",
        body=topsort.EventsRequest,
        status=204,
        from_pages=True,
    ),
    Route(
        "POST",
        "/v1/advertisers",
        Level.ADMIN,
        handlers.change,
        "Add or change advertisers and campaigns, set rates, deposit or refund",
        replies.Receipt,
        _one_or_list("advertisers"),
        sellers=True,
    ),
    Route(
        "GET",
        "/v1/advertisers",
        Level.ADMIN,
        handlers.find,
        "Find advertisers by a part of their id",
        replies.Found,
        parameters=_FOUND,
    ),
    Route(
        "GET",
        "/v1/products",
        Level.ADMIN,
        handlers.products,
        "Find products by a part of their title or id, or by whole ids",
        replies.Products,
        parameters=(*_FOUND, ("advertiser", inbound.Id), ("id", list[inbound.Id])),
        strict=True,
        sellers=True,
    ),
    Route(
        "GET",
        "/v1/advertisers/{id}",
        Level.ADMIN,
        handlers.advertiser,
        "Read an advertiser's settings, bids, rates, spend and history",
        replies.AdvertiserPage,
        parameters=(("id", inbound.Id), ("campaign", inbound.Id), ("find", str), *_PAGED),
        sellers=True,
    ),
    Route(
        "GET",
        "/v1/charges",
        Level.ADMIN,
        handlers.charges,
        "Read charges and credits",
        replies.Charges,
        parameters=(("advertiser", inbound.Id), ("since", Annotated[int, Meta(ge=0)]), *_PAGED),
        sellers=True,
    ),
    Route(
        "POST",
        "/v1/refunds",
        Level.ADMIN,
        handlers.refund,
        "Refund what one charge still stands at, once",
        refunds.Refunded,
        refunds.RefundRequest,
        strict=True,
    ),
    Route(
        "GET",
        "/v1/reports",
        Level.ADMIN,
        handlers.report,
        "Read the history's totals, split in any way",
        reports.Page,
        parameters=(*((name, str) for name in reports.PARAMETERS), _FORMAT),
        sellers=True,
        strict=True,
    ),
    Route(
        "GET",
        "/v1/statements",
        Level.ADMIN,
        handlers.statement,
        "Read a month's statement, of one seller or of all",
        (statements.Statement, statements.Statements),
        parameters=(*((name, str) for name in statements.PARAMETERS), _FORMAT),
        sellers=True,
        strict=True,
    ),
    Route(
        "GET",
        "/v1/outcomes",
        Level.ADMIN,
        handlers.outcomes,
        "Read a folder's outcomes, for a model of your own",
        replies.Outcomes,
        parameters=_PAGED,
        strict=True,
    ),
    Route(
        "GET",
        "/v1/backup",
        Level.ADMIN,
        handlers.backup,
        "Read the folder as a tar file",
        strict=True,
    ),
    Route(
        "POST",
        "/v1/trials",
        Level.ADMIN,
        handlers.trial,
        "Try a query: no auction opens and no bid moves",
        (Allocation, OwnTrial),
        inbound.Query,
        sellers=True,
    ),
    Route(
        "POST",
        "/v1/forecasts",
        Level.ADMIN,
        handlers.forecast,
        "Say what a campaign that is not yet saved would get in a day",
        Forecast,
        inbound.Campaign,
        strict=True,
        sellers=True,
    ),
    Route(
        "POST",
        "/v1/whatif",
        Level.ADMIN,
        handlers.what_if,
        "Say what a floor, a pricing rule or a number of slots would do",
        Comparison,
        Terms,
        strict=True,
    ),
    Route(
        "POST",
        "/v1/seller-keys",
        Level.ADMIN,
        handlers.seller_key,
        "Make a key, and a link to the portal, for one seller",
        IssuedKey,
        KeyRequest,
        strict=True,
    ),
    Route(
        "DELETE",
        "/v1/seller-keys",
        Level.ADMIN,
        handlers.end_seller_keys,
        "End all the keys that a seller has been given",
        parameters=(("advertiser", inbound.Id),),
        status=204,
        strict=True,
    ),
    Route(
        "GET", "/v1/market", Level.ADMIN, handlers.market, "Read running totals", replies.MarketNow
    ),
    Route(
        "GET", "/healthz", Level.NONE, handlers.health, "Whether the server runs", replies.Health
    ),
    Route(
        "GET",
        "/readyz",
        Level.NONE,
        handlers.readiness,
        "Whether the market answers",
        replies.Health,
    ),
)
