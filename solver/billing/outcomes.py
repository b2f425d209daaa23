"""Outcome records, as JSON. Their ids are made like those of charges, from the first ad's slot."""

from solver.auction.allocations import put_auction_id, put_product
from solver.auction.labels import put_label
from solver.billing.bookings import CLICK, PURCHASE, WIN
from solver.billing.charges import Records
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


class Sale(Struct):
    """What a purchase brings. Its order's id is empty if it was an event."""

    revenue_micros: int
    order_id: Span[u8]
    item: int  # from 0


@kernel
def _begin(
    records: Records, receipt: Receipt, slot: int, event: int, sale: Sale, time_us: int
) -> None:
    """All that stands before the list of ads."""
    out, mark = records.data, records.marks.push()
    kind = literal("win") if event == WIN else literal("click")
    kind = literal("purchase") if event == PURCHASE else kind
    mark.key_at, mark.json_at = len(out), len(out) + len(receipt.query_id)
    out.extend(receipt.query_id)
    out.extend(literal('{"type":"outcome","id":"'))
    put_auction_id(out, receipt.position, receipt.opened_us, receipt.query_id)
    out.extend(literal("-"))
    put_integer(out, slot)
    out.extend(literal("-"))
    out.extend(kind)
    if event == PURCHASE and len(sale.order_id):
        out.extend(literal("-"))
        put_hex(out, hash_bytes(sale.order_id) & (1 << 60) - 1, 15)
        out.extend(literal("-"))
        put_integer(out, sale.item + 1)
        out.extend(literal('","order_id":"'))
        put_text(out, sale.order_id)
    out.extend(literal('","time":'))
    put_seconds(out, time_us)
    out.extend(literal(',"kind":"'))
    out.extend(kind)
    out.extend(literal('","query_id":"'))
    put_text(out, receipt.query_id)
    out.extend(literal('","ads":['))


@kernel
def _put_ad(out: Vec[u8], ad: Span[u8]) -> None:
    """Without its closing brace."""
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


@kernel
def write_outcomes(
    records: Records, receipt: Receipt, ad: Span[u8], events: int, sale: Sale, time_us: int
) -> None:
    """One for each of these events of an ad. Without a label, only a purchase is worth telling."""
    out = records.data
    for event in WIN, CLICK, PURCHASE:
        if events & event and (event == PURCHASE or ad[FLAGS_AT] & HAS_LABEL):
            _begin(records, receipt, ad[SLOT_AT], event, sale, time_us)
            _put_ad(out, ad)
            if event == PURCHASE:
                out.extend(literal(',"revenue_micros":'))
                put_integer(out, sale.revenue_micros)
            is_implied = event == WIN and events != WIN
            out.extend(literal('}],"implied":true}') if is_implied else literal("}]}"))


@kernel
def write_page_win(records: Records, receipt: Receipt, sale: Sale, time_us: int) -> None:
    """One outcome for all the ads that have had no win yet."""
    out, rest, count = records.data, receipt.winners, 0
    while len(rest):
        ad, rest = first_winner(rest)
        if ad[FLAGS_AT] & (WIN | HAS_LABEL) == HAS_LABEL:
            if count:
                out.extend(literal("},"))
            else:
                _begin(records, receipt, ad[SLOT_AT], WIN, sale, time_us)
            _put_ad(out, ad)
            count += 1
    if count:
        out.extend(literal("}]}"))
