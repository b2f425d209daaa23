"""Ads that outlive their auction, because an order may still follow their click.

At its click such an ad is copied into a receipt of its own, with a longer window, and from then on
only the copy is billed. Its neighbours go along if its program reads the page. They have no events
there, which is how the ad is told from them.

At its first order it is copied once more, for returns to find. That copy is never billed.
"""

import numpy as np

from solver.billing import open_auctions
from solver.billing.bookings import CLICK_EVENT, PURCHASE_EVENT, WIN_EVENT
from solver.billing.events import checksum
from solver.billing.open_auctions import OpenAuctions, hash_position
from solver.billing.queues import next_match, record_at
from solver.billing.receipts import (
    FLAGS_AT,
    MOVED,
    SLOT_AT,
    WANTS_PAGE,
    Receipt,
    begin_receipt,
    end_receipt,
    find_winner,
    first_winner,
    read_receipt,
)
from solver.encoding.binary import room
from solver.native import Span, Vec, as_bytes, cast, kernel, stack, u8


@kernel
def move_ad(
    store: OpenAuctions, out: Vec[u8], receipt: Receipt, ad: Span[u8], closes_us: int
) -> None:
    """`out` is room to work in."""
    copies: Span[Receipt] = stack(Receipt, 1)
    copies[0] = cast(receipt, Receipt)[0]
    copy = copies[0]
    copy.closes_us, copy.user = closes_us, 0
    begin_receipt(out, copy)
    rest = receipt.winners
    while len(rest):
        one, later = first_winner(rest)
        if one[SLOT_AT] == ad[SLOT_AT] or ad[FLAGS_AT] & WANTS_PAGE:
            out.extend(rest[: len(rest) - len(later)])
            if one[SLOT_AT] != ad[SLOT_AT]:
                out[len(out) - len(one) + FLAGS_AT] &= ~(
                    WIN_EVENT | CLICK_EVENT | PURCHASE_EVENT | MOVED
                )
        rest = later
    end_receipt(out)
    open_auctions.add(store, out, copy)
    ad[FLAGS_AT] |= MOVED


@kernel
def copy_sold_ad(
    store: OpenAuctions, out: Vec[u8], receipt: Receipt, ad: Span[u8], closes_us: int, micros: int
) -> None:
    """`micros` is the revenue of its first item."""
    copies: Span[Receipt] = stack(Receipt, 1)
    copies[0] = cast(receipt, Receipt)[0]
    copy = copies[0]
    copy.closes_us, copy.kept_micros = closes_us, stack(np.int64, 1)
    copy.kept_micros[0] = micros
    begin_receipt(out, copy)
    cast(room(out, 2), np.uint16)[0] = len(ad)
    out.extend(ad)
    out[len(out) - len(ad) + FLAGS_AT] |= MOVED
    end_receipt(out)
    open_auctions.add(store, out, copy)


@kernel
def find_clicked(
    store: OpenAuctions, position: int, slot: int, query_crc: int, time_us: int, receipt: Receipt
) -> Span[u8]:
    """Read an ad's own receipt, and return the ad. It is empty once the window has ended."""
    nothing, hash = as_bytes(receipt)[:0], hash_position(position)
    word, at = next_match(store.queue, hash, hash)
    while word:
        read_receipt(record_at(store.queue, word), receipt)
        if receipt.position == position and checksum(receipt.query_id) == query_crc:
            ad = find_winner(receipt, slot, nothing)
            if len(ad) and ad[FLAGS_AT] & WIN_EVENT and time_us <= receipt.closes_us:
                return ad
        word, at = next_match(store.queue, hash, at)
    return nothing
