"""All of a solver's native state, and the calls that the `Auctioneer` makes into it."""

from solver.auction.allocations import put_auction_id, write_allocation
from solver.auction.decision import decide
from solver.auction.matching import NOBODY
from solver.auction.state import Auction
from solver.billing import open_auctions
from solver.billing.bookings import CLICK_EVENT, WIN_EVENT
from solver.billing.charges import next_record
from solver.billing.clicked_ads import find_clicked, move_ad
from solver.billing.events import Billing, bill, bill_page, checksum
from solver.billing.last_clicks import seller_key
from solver.billing.open_auctions import FOUND, OpenAuctions
from solver.billing.receipts import (
    FLAGS_AT,
    MOVED,
    SLOT_AT,
    Receipt,
    Winner,
    find_winner,
    first_winner,
    read_winner,
    write_receipt,
)
from solver.native import Root, Span, Vec, compare_bytes, entry, kernel, literal, stack, u8
from solver.tables.terms import NEVER

NO_WINNER, CLICKED, MORE = range(FOUND + 1, FOUND + 4)

# A call into a kernel costs as much as billing a click, so each one also brings back a charge (key,
# JSON, amount) and a shard's bookings, either of which may be empty. Its status says if more wait.
Output = tuple[int, Span[u8], Span[u8], int, int, Span[u8]]


class SolverState(Root):
    heavy_slots: int
    window_us: int
    attribution_us: int
    return_us: int
    finds_repeats: bool
    auctions: int
    slots_offered: int
    slots_filled: int
    store: OpenAuctions
    clicked: OpenAuctions
    sold: OpenAuctions
    status: int  # of the call whose outputs are being taken
    user: int  # these four are of the ad that was last CLICKED
    slot: int
    product: Span[u8]
    seller: int
    receipt: Receipt
    receipt_bytes: Vec[u8]
    allocation: Vec[u8]
    auction: Auction
    billing: Billing


@kernel
def hold_open(
    state: SolverState,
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
    search: Span[u8],
) -> Span[u8]:
    auction, receipt = state.auction, state.receipt
    decide(auction, shortlists, slots, pricing, floor_micros, state.heavy_slots)
    receipt.opened_us, receipt.closes_us = time_us, time_us + state.window_us
    receipt.position, receipt.query_id = position, query_id
    receipt.user, receipt.replicas = user, replicas
    receipt.search = search if state.billing.tells_origins else search[:0]
    write_receipt(state.receipt_bytes, receipt, auction, state.finds_repeats)
    open_auctions.add(state.store, state.receipt_bytes, receipt)
    write_allocation(state.allocation, auction, position, query_id, time_us, complete)
    state.auctions += 1
    state.slots_offered += slots
    for place in auction.places[:slots]:
        state.slots_filled += place.entrant != NOBODY
    return state.allocation


open_auction = entry(hold_open)


@entry
def try_auction(
    state: SolverState,
    shortlists: Span[u8],
    query_id: Span[u8],
    time_us: int,
    slots: int,
    pricing: int,
    floor_micros: int,
    complete: bool,
) -> Span[u8]:
    decide(state.auction, shortlists, slots, pricing, floor_micros, state.heavy_slots)
    write_allocation(state.allocation, state.auction, 0, query_id, time_us, complete)
    return state.allocation


@entry
def opened_at(state: SolverState, query_id: Span[u8], time_us: int) -> int:
    found = open_auctions.find(state.store, query_id, time_us, state.receipt)
    return state.receipt.opened_us if found == FOUND else NEVER


@kernel
def is_of_another(state: SolverState, allocation_id: Span[u8]) -> bool:
    """Than the auction that was last found."""
    receipt, id = state.receipt, state.allocation
    id.clear()
    put_auction_id(id, receipt.position, receipt.opened_us, receipt.query_id)
    return compare_bytes(id, allocation_id) != 0


@entry
def is_superseded(
    state: SolverState, query_id: Span[u8], allocation_id: Span[u8], time_us: int
) -> bool:
    """Whether the query's open auction is another than the one of this allocation."""
    found = open_auctions.find(state.store, query_id, time_us, state.receipt)
    return found == FOUND and is_of_another(state, allocation_id)


@kernel
def first_output(state: SolverState, status: int) -> Output:
    billing, state.status = state.billing, status
    key, json, amount_micros = next_record(billing.records)
    shard, bookings = 0, literal("")
    if len(billing.waiting):
        shard = billing.waiting.pop()
        bookings = billing.outboxes[shard].bookings[:]
        billing.outboxes[shard].bookings.clear()
    more = len(billing.waiting) + len(billing.records.marks) > 0
    return MORE if more else status, key, json, amount_micros, shard, bookings


@entry
def next_output(state: SolverState) -> Output:
    return first_output(state, state.status)


@kernel
def find_ad(
    state: SolverState,
    query_id: Span[u8],
    events: int,
    slot: int,
    advertiser: Span[u8],
    time_us: int,
) -> tuple[int, Span[u8]]:
    """Read an event's auction. If it is FOUND without an ad, the event is for the whole page."""
    status = open_auctions.find(state.store, query_id, time_us, state.receipt)
    if status != FOUND:
        return status, query_id[:0]
    if slot == 0 and len(advertiser) == 0:
        return FOUND if events == WIN_EVENT else NO_WINNER, query_id[:0]
    ad = find_winner(state.receipt, slot, advertiser)
    return FOUND if len(ad) else NO_WINNER, ad


@entry
def check_event(
    state: SolverState,
    query_id: Span[u8],
    events: int,
    slot: int,
    advertiser: Span[u8],
    time_us: int,
) -> int:
    return find_ad(state, query_id, events, slot, advertiser, time_us)[0]


@kernel
def _await_order(state: SolverState, ad: Span[u8], user: int, time_us: int) -> bool:
    """Keep an ad that was just clicked, if an order could be for it."""
    winner: Winner = stack(Winner, 1)[0]
    read_winner(ad, winner)
    if not (len(winner.product) and state.attribution_us):
        return False
    receipt = state.receipt
    state.user, state.slot, state.product = user, ad[SLOT_AT], winner.product
    state.seller = seller_key(winner.advertiser)
    # Never less than the auction's own window, in which a purchase event still counts.
    closes_us = time_us + max(state.attribution_us, receipt.closes_us - receipt.opened_us)
    move_ad(state.clicked, state.receipt_bytes, receipt, ad, closes_us)
    return True


@kernel
def bill_event(
    state: SolverState,
    ad: Span[u8],
    query_id: Span[u8],
    events: int,
    user: int,
    revenue: int,
    time_us: int,
) -> bool:
    """For what `find_ad` has FOUND. True if it is a click that an order may follow."""
    billing, receipt = state.billing, state.receipt
    billing.sale.revenue_micros, billing.sale.order_id = revenue, query_id[:0]
    billing.is_returnable = False
    if not len(ad):
        bill_page(billing, receipt, events, time_us)
        return False
    if state.attribution_us and state.return_us:
        # No order can follow an ad that has had its click, and was not kept then.
        billing.is_returnable = ad[FLAGS_AT] & (CLICK_EVENT | MOVED) != CLICK_EVENT
    if ad[FLAGS_AT] & MOVED:
        crc = checksum(query_id)
        ad = find_clicked(state.clicked, receipt.position, ad[SLOT_AT], crc, time_us, receipt)
    if not len(ad):
        return False
    user = (user or receipt.user) if events & CLICK_EVENT & ~ad[FLAGS_AT] else 0
    billing.user = user * state.finds_repeats
    bill(billing, receipt, ad, events, time_us)
    return user != 0 and _await_order(state, ad, user, time_us)


@entry
def record_event(
    state: SolverState,
    query_id: Span[u8],
    events: int,
    slot: int,
    advertiser: Span[u8],
    user: int,
    is_trusted: bool,
    amount_micros: int,
    time_us: int,
) -> Output:
    status, ad = find_ad(state, query_id, events, slot, advertiser, time_us)
    if state.finds_repeats and state.receipt.user and not is_trusted:
        user = 0  # or a robot could name a new one with each click
    if status == FOUND and bill_event(state, ad, query_id, events, user, amount_micros, time_us):
        status = CLICKED
    return first_output(state, status)


@entry
def last_clicked(state: SolverState) -> tuple[int, Span[u8], int, int, int, int, int]:
    """Its user and product, its `AdName`, and its auction's time and seller's key."""
    receipt, crc = state.receipt, checksum(state.receipt.query_id)
    return (
        state.user,
        state.product,
        receipt.position,
        state.slot,
        crc,
        receipt.opened_us,
        state.seller,
    )


@entry
def withdraw(state: SolverState, query_id: Span[u8], time_us: int) -> None:
    """Each ad of the open auction is marked as moved, and its copy, if it has one, as not shown."""
    receipt, crc = state.receipt, checksum(query_id)
    if open_auctions.find(state.store, query_id, time_us, receipt) != FOUND:
        return
    position, rest = receipt.position, receipt.winners
    while len(rest):
        ad, rest = first_winner(rest)
        ad[FLAGS_AT] |= WIN_EVENT | MOVED
        copy = find_clicked(state.clicked, position, ad[SLOT_AT], crc, time_us, receipt)
        if len(copy):
            copy[FLAGS_AT] &= ~WIN_EVENT


@kernel
def _close(state: SolverState, store: OpenAuctions, before_us: int, limit: int, now_us: int) -> int:
    closed, state.billing.is_returnable = 0, False
    while closed < limit and store.queue.count and store.next_close_us < before_us:
        open_auctions.read_first(store, state.receipt)
        bill_page(state.billing, state.receipt, 0, now_us)
        open_auctions.drop_first(store, state.receipt)
        closed += 1
    return closed


@kernel
def _next_close(store: OpenAuctions) -> int:
    return store.next_close_us if store.queue.count else NEVER


@kernel
def next_close(state: SolverState) -> int:
    return min(_next_close(state.store), _next_close(state.clicked), _next_close(state.sold))


@kernel
def close_due(
    state: SolverState, before_us: int, clicked_before_us: int, limit: int, now_us: int
) -> tuple[int, int, bool]:
    """How many closed, when the next one does, and whether that left something to book."""
    closed = _close(state, state.store, before_us, limit, now_us)
    closed += _close(state, state.clicked, clicked_before_us, limit, now_us)
    # The end of the input closes every window early, but a later run may still have returns.
    closed += _close(state, state.sold, min(clicked_before_us, now_us), limit, now_us)
    return closed, next_close(state), len(state.billing.waiting) > 0


close_windows = entry(close_due)
