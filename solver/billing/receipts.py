"""The receipt: all that is kept of an auction while its window is open.

    receipt   its size (4 bytes), time and position (words), window (a count of microseconds),
              query id (a blob), [search], [extras], then winners to its end
    search    the bytes 1 and 0, and the query's text as it was sent (a blob), for the history
    extras    two zero bytes, the query's user (a word), and the replicas that answered (a blob: a
              byte for each shard, or one for all), [kept]
    kept      two zero bytes, and the revenue of a sold ad that has not been returned (a word)
    winner    its size (2 bytes), slot byte, flags byte, [a zero byte and the campaign blob],
              advertiser blob, [product blob], keyword key (a word), [formula key (a word)],
              [label], then prices to its end
    label     a blob (`solver.auction.labels`), the chance of a click, and its factor (reals)
    price     a byte (the outcomes in which it is true, and whether it leads), the amount (a
              count), the formula (a blob, empty for Click)

Sizes leave themselves out. The flags hold the events seen so far. The formula key is there only if
no price leads, for otherwise it is the hash of that price's formula. A receipt refers to nothing
outside itself, so nothing outlives it. Snapshots hold receipts: this is a stored format.
"""

import numpy as np

from solver.auction.formulas import syntax
from solver.auction.labels import MAX_LABEL_BYTES, read_label
from solver.auction.matching import NOBODY
from solver.auction.offers import click_factor
from solver.auction.shortlists.format import MAX_ID_BYTES
from solver.auction.state import Auction, Price
from solver.billing.bookings import MAX_PRICE_MICROS
from solver.encoding.binary import (
    Reader,
    put_blob,
    put_count,
    put_word,
    require,
    room,
    take,
    take_blob,
    take_byte,
    take_count,
    take_reals,
    take_word,
)
from solver.inputs.limits import MAX_FORMULAS, MAX_SLOTS
from solver.native import Span, Struct, Vec, cast, compare_bytes, kernel, literal, stack, u8

VERSION = 1
SLOT_AT, FLAGS_AT = 0, 1  # in a winner's bytes
WANTS_PAGE, HAS_FORMULA_KEY, HAS_PRODUCT = 8, 16, 32  # flags, beside the events of `bookings`
MOVED = 64  # to `clicked_ads`
HAS_LABEL = 128
MAX_TIME_US = 1 << 61
MAX_KEPT_MICROS = 1 << 62

_EXTRAS, _SEARCH = 0, 1  # in the place of a winner's size, which is never as small
_LEADS = 16
_MAX_FACTOR = 1e9  # rules can multiply to more than a record's numbers hold


class Receipt(Struct):
    size: int  # of all its bytes
    opened_us: int
    closes_us: int
    position: int
    query_id: Span[u8]
    search: Span[u8]
    user: int
    replicas: Span[u8]  # empty if they are all replica 0
    kept_micros: Span[int]  # a word in the receipt of a sold ad, and else empty
    winners: Span[u8]


class Winner(Struct):
    advertiser: Span[u8]
    campaign: Span[u8]  # these two are empty if it has none
    product: Span[u8]
    keyword_key: int
    formula_key: int  # only with HAS_FORMULA_KEY
    label: Span[u8]
    click: float  # these two only with a label
    factor: float
    prices: Reader


@kernel
def _write_winner(out: Vec[u8], auction: Auction, slot: int) -> None:
    place = auction.places[slot]
    offer = auction.pool.entrants[place.entrant].offer
    prices = auction.prices[place.first_price : place.last_price]
    leads = False
    for price in prices:
        leads |= price.leads
    start = len(out)
    head = room(out, 4)[2:]
    head[SLOT_AT] = slot + 1
    head[FLAGS_AT] = WANTS_PAGE * offer.wants_page | HAS_FORMULA_KEY * (not leads)
    head[FLAGS_AT] |= HAS_PRODUCT * (len(offer.product) > 0) | HAS_LABEL * (len(offer.label) > 0)
    if len(offer.campaign) or not len(offer.id):
        out.append(0)  # the flags are used up, so what looks like an empty id says it
        put_blob(out, offer.campaign)
    put_blob(out, offer.id)
    if len(offer.product):
        put_blob(out, offer.product)
    put_word(out, offer.keyword_key)
    if not leads:
        put_word(out, offer.formula_key)
    if len(offer.label):
        put_blob(out, offer.label)
        factor = click_factor(auction.pool.formulas, offer, auction.pattern, slot)
        reals = cast(room(out, 16), np.float64)
        reals[0] = min(offer.click[slot] * factor, 1.0)
        reals[1] = min(offer.quality * factor, _MAX_FACTOR)
    for price in prices:
        out.append(price.outcomes | _LEADS * price.leads)
        put_count(out, price.amount_micros)
        text = price.formula
        put_blob(out, text if compare_bytes(text, literal("Click")) else text[:0])
    cast(out[start:], np.uint16)[0] = len(out) - start - 2


@kernel
def begin_receipt(out: Vec[u8], receipt: Receipt) -> None:
    """Write all but the winners. `end_receipt` must follow them."""
    out.clear()
    room(out, 4)
    put_word(out, receipt.opened_us)
    put_word(out, receipt.position)
    put_count(out, receipt.closes_us - receipt.opened_us)
    put_blob(out, receipt.query_id)
    if len(receipt.search):
        cast(room(out, 2), np.uint16)[0] = _SEARCH
        put_blob(out, receipt.search)
    if receipt.user or len(receipt.replicas) or len(receipt.kept_micros):
        room(out, 2).fill(0)
        put_word(out, receipt.user)
        put_blob(out, receipt.replicas)
    if len(receipt.kept_micros):
        room(out, 2).fill(0)
        put_word(out, receipt.kept_micros[0])


@kernel(inline=True)
def end_receipt(out: Vec[u8]) -> None:
    cast(out, np.uint32)[0] = len(out) - 4


@kernel
def write_receipt(out: Vec[u8], receipt: Receipt, auction: Auction, finds_repeats: bool) -> None:
    needs_user = finds_repeats
    for place in auction.places[: auction.slots if receipt.user else 0]:
        if place.entrant != NOBODY:  # an order can follow an ad that shows a product
            needs_user |= len(auction.pool.entrants[place.entrant].offer.product) > 0
    receipt.user *= needs_user
    receipt.kept_micros = cast(receipt.query_id[:0], np.int64)
    begin_receipt(out, receipt)
    for slot in range(auction.slots):
        if auction.places[slot].entrant != NOBODY:
            _write_winner(out, auction, slot)
    end_receipt(out)


@kernel(inline=True)
def _comes_next(reader: Reader, mark: int) -> bool:
    return len(reader.rest) >= 2 and cast(reader.rest, np.uint16)[0] == mark


@kernel
def read_receipt(data: Span[u8], receipt: Receipt) -> None:
    """Read the head of the first receipt."""
    reader: Reader = stack(Reader, 1)[0]
    reader.rest = data
    reader.rest = take(reader, cast(take(reader, 4), np.uint32)[0])
    receipt.size = 4 + len(reader.rest)
    receipt.opened_us = take_word(reader)
    receipt.position = take_word(reader)
    receipt.closes_us = receipt.opened_us + take_count(reader, MAX_TIME_US)
    receipt.query_id = take_blob(reader, MAX_ID_BYTES)
    receipt.user, receipt.replicas, receipt.search = 0, data[:0], data[:0]
    if _comes_next(reader, _SEARCH):
        take(reader, 2)
        receipt.search = take_blob(reader, len(reader.rest))
    receipt.kept_micros = cast(data[:0], np.int64)
    if _comes_next(reader, _EXTRAS):
        take(reader, 2)
        receipt.user = take_word(reader)
        receipt.replicas = take_blob(reader, len(reader.rest))
        if _comes_next(reader, _EXTRAS):
            receipt.kept_micros = cast(take(reader, 10)[2:], np.int64)
    receipt.winners = reader.rest


@kernel(inline=True)
def first_winner(winners: Span[u8]) -> tuple[Span[u8], Span[u8]]:
    """The bytes of the first winner, after its size, and the winners that follow."""
    require(len(winners) >= 4)
    end = 2 + cast(winners, np.uint16)[0]
    require(4 <= end <= len(winners))
    return winners[2:end], winners[end:]


@kernel
def read_winner(data: Span[u8], winner: Winner) -> None:
    reader = winner.prices
    reader.rest = data[FLAGS_AT + 1 :]
    winner.advertiser, winner.campaign = take_blob(reader, MAX_ID_BYTES), data[:0]
    if not len(winner.advertiser):
        winner.campaign = take_blob(reader, MAX_ID_BYTES)
        winner.advertiser = take_blob(reader, MAX_ID_BYTES)
    winner.product = take_blob(reader, MAX_ID_BYTES) if data[FLAGS_AT] & HAS_PRODUCT else data[:0]
    winner.keyword_key = take_word(reader)
    if data[FLAGS_AT] & HAS_FORMULA_KEY:
        winner.formula_key = take_word(reader)
    winner.label = data[:0]
    if data[FLAGS_AT] & HAS_LABEL:
        winner.label = take_blob(reader, MAX_LABEL_BYTES)
        reals = take_reals(reader, 2)
        winner.click, winner.factor = reals[0], reals[1]


@kernel
def find_winner(receipt: Receipt, slot: int, advertiser: Span[u8]) -> Span[u8]:
    """The bytes of the one with this slot and id, or none. Slot 0 and the empty id suit any."""
    winner: Winner = stack(Winner, 1)[0]
    rest = receipt.winners
    while len(rest):
        one, rest = first_winner(rest)
        if slot and one[SLOT_AT] != slot:
            continue
        if len(advertiser):
            read_winner(one, winner)
            if compare_bytes(winner.advertiser, advertiser):
                continue
        return one
    return rest


@kernel
def take_price(reader: Reader, price: Price) -> None:
    byte = take_byte(reader)
    price.outcomes, price.leads = byte % _LEADS, byte >= _LEADS
    price.amount_micros = take_count(reader, MAX_PRICE_MICROS)
    text = take_blob(reader, syntax.MAX_LENGTH)
    price.formula = text if len(text) else literal("Click")


@kernel
def check_receipt(data: Span[u8], receipt: Receipt) -> None:
    """Read the first receipt to its end, so that billing it cannot fail later."""
    read_receipt(data, receipt)
    require(-MAX_TIME_US < receipt.opened_us < MAX_TIME_US)
    require(len(receipt.kept_micros) == 0 or 0 <= receipt.kept_micros[0] <= MAX_KEPT_MICROS)
    winner: Winner = stack(Winner, 1)[0]
    price: Price = stack(Price, 1)[0]
    rest, slot = receipt.winners, 0
    while len(rest):
        one, rest = first_winner(rest)
        require(slot < one[SLOT_AT] <= MAX_SLOTS)
        slot, rows, keyed = one[SLOT_AT], 0, one[FLAGS_AT] & HAS_FORMULA_KEY != 0
        read_winner(one, winner)
        if len(winner.label):
            read_label(winner.label)
            require(0 <= winner.click <= 1 and 0 <= winner.factor <= _MAX_FACTOR)
        while len(winner.prices.rest):
            take_price(winner.prices, price)
            rows += 1
            keyed |= price.leads
        require(keyed and rows <= MAX_FORMULAS)
