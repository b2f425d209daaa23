"""All of a solver's native state, and the calls that the `Auctioneer` makes into it."""

from solver.auction.allocations import write_allocation
from solver.auction.decision import decide
from solver.auction.matching import NOBODY
from solver.auction.state import Auction
from solver.billing import open_auctions
from solver.billing.bookings import CLICK, PURCHASE, WIN
from solver.billing.charges import next_record
from solver.billing.clicked_ads import find_clicked, move_ad
from solver.billing.events import Till, bill, bill_page, checksum
from solver.billing.open_auctions import FOUND, OpenAuctions
from solver.billing.receipts import (
    FLAGS_AT,
    MOVED,
    SLOT_AT,
    Receipt,
    Winner,
    find_winner,
    read_winner,
    write_receipt,
)
from solver.native import Root, Span, Vec, entry, kernel, literal, stack, u8

NEVER = 1 << 62

NO_WINNER, CLICKED, MORE = range(FOUND + 1, FOUND + 4)

# A call into a kernel costs as much as billing a click, so each one also brings back a charge (key,
# JSON, amount) and a shard's bookings, either of which may be empty. Its status says if more wait.
_Slip = tuple[int, Span[u8], Span[u8], int, int, Span[u8]]


class Desk(Root):
    heavy_slots: int
    window_us: int
    attribution_us: int
    auctions: int
    slots_offered: int
    slots_filled: int
    store: OpenAuctions
    clicked: OpenAuctions
    status: int  # of the call whose slips are being taken
    user: int  # these three are of the ad that was last CLICKED
    slot: int
    product: Span[u8]
    receipt: Receipt
    receipt_bytes: Vec[u8]
    allocation: Vec[u8]
    auction: Auction
    till: Till


@kernel
def hold_open(
    desk: Desk,
    shortlists: Span[u8],
    position: int,
    query_id: Span[u8],
    time_us: int,
    slots: int,
    pricing: int,
    floor_micros: int,
    complete: bool,
    user: int,
    replicas: Span[u8],
) -> Span[u8]:
    auction, receipt = desk.auction, desk.receipt
    decide(auction, shortlists, slots, pricing, floor_micros, desk.heavy_slots)
    receipt.opened_us, receipt.closes_us = time_us, time_us + desk.window_us
    receipt.position, receipt.query_id = position, query_id
    receipt.user, receipt.replicas = user, replicas
    write_receipt(desk.receipt_bytes, receipt, auction)
    open_auctions.add(desk.store, desk.receipt_bytes, receipt)
    write_allocation(desk.allocation, auction, position, query_id, time_us, complete)
    desk.auctions += 1
    desk.slots_offered += slots
    for place in auction.places[:slots]:
        desk.slots_filled += place.entrant != NOBODY
    return desk.allocation


open_auction = entry(hold_open)


@entry
def try_auction(
    desk: Desk,
    shortlists: Span[u8],
    query_id: Span[u8],
    time_us: int,
    slots: int,
    pricing: int,
    floor_micros: int,
    complete: bool,
) -> Span[u8]:
    decide(desk.auction, shortlists, slots, pricing, floor_micros, desk.heavy_slots)
    write_allocation(desk.allocation, desk.auction, 0, query_id, time_us, complete)
    return desk.allocation


@entry
def opened_at(desk: Desk, query_id: Span[u8], time_us: int) -> int:
    found = open_auctions.find(desk.store, query_id, time_us, desk.receipt)
    return desk.receipt.opened_us if found == FOUND else NEVER


@kernel
def _slip(desk: Desk, status: int) -> _Slip:
    till, desk.status = desk.till, status
    key, json, amount_micros = next_record(till.records)
    shard, bookings = 0, literal("")
    if len(till.waiting):
        shard = till.waiting.pop()
        bookings = till.outboxes[shard].bookings[:]
        till.outboxes[shard].bookings.clear()
    more = len(till.waiting) + len(till.records.marks) > 0
    return MORE if more else status, key, json, amount_micros, shard, bookings


@entry
def next_slip(desk: Desk) -> _Slip:
    return _slip(desk, desk.status)


@kernel
def find_ad(
    desk: Desk, query_id: Span[u8], events: int, slot: int, advertiser: Span[u8], time_us: int
) -> tuple[int, Span[u8]]:
    """Read an event's auction. If it is FOUND without an ad, the event is for the whole page."""
    status = open_auctions.find(desk.store, query_id, time_us, desk.receipt)
    if status != FOUND:
        return status, query_id[:0]
    if slot == 0 and len(advertiser) == 0:
        return FOUND if events == WIN else NO_WINNER, query_id[:0]
    ad = find_winner(desk.receipt, slot, advertiser)
    return FOUND if len(ad) else NO_WINNER, ad


@entry
def check_event(
    desk: Desk, query_id: Span[u8], events: int, slot: int, advertiser: Span[u8], time_us: int
) -> int:
    return find_ad(desk, query_id, events, slot, advertiser, time_us)[0]


@kernel
def _await_order(desk: Desk, ad: Span[u8], user: int, time_us: int) -> bool:
    """Keep an ad that was just clicked, if an order could be for it."""
    winner: Winner = stack(Winner, 1)[0]
    read_winner(ad, winner)
    if not (len(winner.product) and desk.attribution_us):
        return False
    receipt = desk.receipt
    desk.user, desk.slot, desk.product = user, ad[SLOT_AT], winner.product
    # Never less than the auction's own window, in which a purchase event still counts.
    closes_us = time_us + max(desk.attribution_us, receipt.closes_us - receipt.opened_us)
    move_ad(desk.clicked, desk.receipt_bytes, receipt, ad, closes_us)
    return True


@kernel
def bill_event(
    desk: Desk, ad: Span[u8], query_id: Span[u8], events: int, user: int, revenue: int, time_us: int
) -> bool:
    """For what `find_ad` has FOUND. True if it is a click that an order may follow."""
    till, receipt = desk.till, desk.receipt
    till.sale.revenue_micros, till.sale.order_id = revenue, query_id[:0]
    if not len(ad):
        bill_page(till, receipt, events, time_us)
        return False
    if ad[FLAGS_AT] & MOVED:
        crc = checksum(query_id)
        ad = find_clicked(desk.clicked, receipt.position, ad[SLOT_AT], crc, time_us, receipt)
    if not len(ad):
        return False
    user = (user or receipt.user) if events & CLICK & ~ad[FLAGS_AT] else 0
    bill(till, receipt, ad, events, time_us)
    return user != 0 and _await_order(desk, ad, user, time_us)


@entry
def record_event(
    desk: Desk,
    query_id: Span[u8],
    events: int,
    slot: int,
    advertiser: Span[u8],
    user: int,
    amount_micros: int,
    time_us: int,
) -> _Slip:
    status, ad = find_ad(desk, query_id, events, slot, advertiser, time_us)
    if status == FOUND and bill_event(desk, ad, query_id, events, user, amount_micros, time_us):
        status = CLICKED
    return _slip(desk, status)


@entry
def last_clicked(desk: Desk) -> tuple[int, Span[u8], int, int, int]:
    """Its user and product, and its `AdName`."""
    receipt = desk.receipt
    return desk.user, desk.product, receipt.position, desk.slot, checksum(receipt.query_id)


@entry
def record_sale(
    desk: Desk,
    position: int,
    slot: int,
    query_crc: int,
    order_id: Span[u8],
    item: int,
    amount_micros: int,
    time_us: int,
) -> _Slip:
    ad = find_clicked(desk.clicked, position, slot, query_crc, time_us, desk.receipt)
    if len(ad):
        sale = desk.till.sale
        sale.revenue_micros, sale.order_id, sale.item = amount_micros, order_id, item
        bill(desk.till, desk.receipt, ad, PURCHASE, time_us)
    return _slip(desk, FOUND)


@entry
def next_outcome(desk: Desk) -> tuple[Span[u8], Span[u8], int]:
    return next_record(desk.till.outcomes)


@kernel
def _close(desk: Desk, store: OpenAuctions, before_us: int, limit: int, now_us: int) -> int:
    closed = 0
    while closed < limit and store.queue.count and store.next_close_us < before_us:
        open_auctions.read_first(store, desk.receipt)
        bill_page(desk.till, desk.receipt, 0, now_us)
        open_auctions.drop_first(store, desk.receipt)
        closed += 1
    return closed


@kernel
def _next_close(store: OpenAuctions) -> int:
    return store.next_close_us if store.queue.count else NEVER


@kernel
def next_close(desk: Desk) -> int:
    return min(_next_close(desk.store), _next_close(desk.clicked))


@kernel
def close_due(
    desk: Desk, before_us: int, clicked_before_us: int, limit: int, now_us: int
) -> tuple[int, int, bool]:
    """How many closed, when the next one does, and whether that left something to book."""
    closed = _close(desk, desk.store, before_us, limit, now_us)
    closed += _close(desk, desk.clicked, clicked_before_us, limit, now_us)
    return closed, next_close(desk), len(desk.till.waiting) > 0


close_windows = entry(close_due)
