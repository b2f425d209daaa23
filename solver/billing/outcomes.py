"""Outcome records, as JSON. Their ids are made like those of charges, from the first ad's slot."""

from solver.auction.allocations import put_auction_id, put_campaign, put_product
from solver.auction.labels import put_label
from solver.billing.bookings import CLICK_EVENT, PURCHASE_EVENT, WIN_EVENT
from solver.billing.charges import Records, begin_record
from solver.billing.receipts import (
    FLAGS_AT,
    HAS_LABEL,
    SLOT_AT,
    Receipt,
    Winner,
    first_winner,
    read_winner,
)
from solver.encoding.binary import hash_bytes
from solver.encoding.json_text import put_hex, put_integer, put_seconds, put_text, put_units
from solver.inputs.limits import MICROS
from solver.native import Span, Struct, Vec, kernel, literal, stack, u8

# Two more kinds, numbered on from the events.
REPEAT_CLICK, RETURN = 2 * PURCHASE_EVENT, 4 * PURCHASE_EVENT


class Sale(Struct):
    """What a purchase brings, or a return takes back. An event has no order's id."""

    revenue_micros: int  # negative in a return
    order_id: Span[u8]
    item: int  # from 0
    return_id: Span[u8]


@kernel(inline=True)
def _name_of(kind: int) -> Span[u8]:
    if kind == WIN_EVENT:
        return literal("win")
    if kind == CLICK_EVENT:
        return literal("click")
    if kind == PURCHASE_EVENT:
        return literal("purchase")
    return literal("repeat_click") if kind == REPEAT_CLICK else literal("return")


@kernel(inline=True)
def _put_hash(out: Vec[u8], id: Span[u8]) -> None:
    out.extend(literal("-"))
    put_hex(out, hash_bytes(id) & (1 << 60) - 1, 15)


@kernel
def _put_item(out: Vec[u8], kind: int, sale: Sale) -> None:
    """The end of the outcome's id, and the ids that it was made from."""
    _put_hash(out, sale.order_id)
    out.extend(literal("-"))
    put_integer(out, sale.item + 1)
    if kind == RETURN:
        _put_hash(out, sale.return_id)
    out.extend(literal('","order_id":"'))
    put_text(out, sale.order_id)
    if kind == RETURN:
        out.extend(literal('","return_id":"'))
        put_text(out, sale.return_id)


@kernel
def _put_head(
    out: Vec[u8], receipt: Receipt, slot: int, kind: int, sale: Sale, time_us: int
) -> None:
    """All that stands before the list of ads."""
    out.extend(literal('{"type":"outcome","id":"'))
    put_auction_id(out, receipt.position, receipt.opened_us, receipt.query_id)
    out.extend(literal("-"))
    put_integer(out, slot)
    out.extend(literal("-"))
    out.extend(_name_of(kind))
    if kind & (PURCHASE_EVENT | RETURN) and len(sale.order_id):
        _put_item(out, kind, sale)
    out.extend(literal('","time":'))
    put_seconds(out, time_us)
    out.extend(literal(',"kind":"'))
    out.extend(_name_of(kind))
    out.extend(literal('","query_id":"'))
    put_text(out, receipt.query_id)
    out.extend(literal('","ads":['))


@kernel
def _put_ad(out: Vec[u8], ad: Span[u8], kind: int, sale: Sale) -> None:
    winner: Winner = stack(Winner, 1)[0]
    read_winner(ad, winner)
    out.extend(literal('{"slot":'))
    put_integer(out, ad[SLOT_AT])
    out.extend(literal(',"advertiser":"'))
    put_text(out, winner.advertiser)
    put_label(out, winner.label)
    put_product(out, winner.product)
    out.extend(literal('"'))
    if len(winner.label):
        out.extend(literal(',"click":'))
        put_units(out, winner.click * MICROS)
    if len(winner.label) and winner.factor != 1:
        out.extend(literal(',"factor":'))
        put_units(out, winner.factor * MICROS)
    if kind & (PURCHASE_EVENT | RETURN):
        out.extend(literal(',"revenue_micros":'))
        put_integer(out, sale.revenue_micros)
    put_campaign(out, winner.campaign)
    out.extend(literal("}"))


@kernel
def write_outcomes(
    records: Records, receipt: Receipt, ad: Span[u8], kinds: int, sale: Sale, time_us: int
) -> None:
    """One of each of these kinds for an ad. Without a label, only revenue is worth telling."""
    out = records.data
    for kind in WIN_EVENT, CLICK_EVENT, PURCHASE_EVENT, RETURN:
        if kinds & kind and (kind >= PURCHASE_EVENT or ad[FLAGS_AT] & HAS_LABEL):
            begin_record(records, receipt.query_id, 0)
            _put_head(out, receipt, ad[SLOT_AT], kind, sale, time_us)
            _put_ad(out, ad, kind, sale)
            is_implied = kind == WIN_EVENT and kinds != WIN_EVENT
            out.extend(literal('],"implied":true}') if is_implied else literal("]}"))


@kernel
def draft_repeat(
    out: Vec[u8], receipt: Receipt, ad: Span[u8], sale: Sale, time_us: int
) -> Span[u8]:
    """What takes a click's outcome back. Only the ad's shard can tell whether to publish it."""
    out.clear()
    if ad[FLAGS_AT] & HAS_LABEL:
        _put_head(out, receipt, ad[SLOT_AT], REPEAT_CLICK, sale, time_us)
        _put_ad(out, ad, REPEAT_CLICK, sale)
        out.extend(literal("]}"))
    return out


@kernel
def write_page_win(records: Records, receipt: Receipt, sale: Sale, time_us: int) -> None:
    """One outcome for all the ads that have had no win yet."""
    out, rest, count = records.data, receipt.winners, 0
    while len(rest):
        ad, rest = first_winner(rest)
        if ad[FLAGS_AT] & (WIN_EVENT | HAS_LABEL) == HAS_LABEL:
            if count:
                out.extend(literal(","))
            else:
                begin_record(records, receipt.query_id, 0)
                _put_head(out, receipt, ad[SLOT_AT], WIN_EVENT, sale, time_us)
            _put_ad(out, ad, WIN_EVENT, sale)
            count += 1
    if count:
        out.extend(literal("]}"))
