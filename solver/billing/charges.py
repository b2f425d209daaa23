"""Charge and credit records, as JSON.

A charge's id is its auction's, then the slot and the place of the price in the allocation. A
credit's id adds "-credit" to that.
"""

from solver.auction.allocations import put_auction_id, put_product
from solver.encoding.json_text import put_integer, put_seconds, put_text
from solver.native import Span, Struct, Vec, kernel, literal, u8


class Ad(Struct):
    """One winner of one auction."""

    position: int
    opened_us: int
    query_id: Span[u8]
    slot: int  # from 1
    advertiser: Span[u8]
    product: Span[u8]  # these two are empty if it has none
    campaign: Span[u8]


class Charge(Struct):
    row: int  # its place among the winner's prices, from 0
    amount_micros: int
    formula: Span[u8]
    needs_purchase: bool  # it is not due for the click alone, and a return could take it back


class Mark(Struct):
    """Where one record's key starts, and then its JSON."""

    key_at: int
    json_at: int
    amount_micros: int


class Records(Struct):
    """Output that waits to be taken."""

    data: Vec[u8]
    marks: Vec[Mark]
    taken: int


@kernel
def write_record(
    records: Records, ad: Ad, charge: Charge, amount_micros: int, time_us: int
) -> None:
    """A negative amount makes it a credit against the charge."""
    out, mark = records.data, records.marks.push()
    mark.key_at, mark.json_at = len(out), len(out) + len(ad.advertiser)
    mark.amount_micros = amount_micros
    out.extend(ad.advertiser)
    out.extend(literal('{"type":"charge","id":"'))
    put_auction_id(out, ad.position, ad.opened_us, ad.query_id)
    out.extend(literal("-"))
    put_integer(out, ad.slot)
    out.extend(literal("-"))
    put_integer(out, charge.row + 1)
    if amount_micros < 0:
        out.extend(literal('-credit","kind":"credit","query_id":"'))
    else:
        out.extend(literal('","kind":"charge","query_id":"'))
    put_text(out, ad.query_id)
    out.extend(literal('","slot":'))
    put_integer(out, ad.slot)
    out.extend(literal(',"advertiser":"'))
    put_text(out, ad.advertiser)
    put_product(out, ad.product)
    out.extend(literal('","formula":"'))
    put_text(out, charge.formula)
    out.extend(literal('","amount_micros":'))
    put_integer(out, amount_micros)
    out.extend(literal(',"time":'))
    put_seconds(out, time_us)
    if len(ad.campaign):
        out.extend(literal(',"campaign":"'))
        put_text(out, ad.campaign)
        out.extend(literal('"'))
    out.extend(literal("}"))


@kernel
def next_record(records: Records) -> tuple[Span[u8], Span[u8], int]:
    """The oldest record's key, JSON and amount. The spans are empty if there is none."""
    data, marks = records.data[:], records.marks[:]
    if not len(marks):
        return data, data, 0
    mark = marks[records.taken]
    records.taken += 1
    left = len(marks) - records.taken
    end = marks[records.taken].key_at if left else len(data)
    if not left:
        records.data.clear()
        records.marks.clear()
        records.taken = 0
    return data[mark.key_at : mark.json_at], data[mark.json_at : end], mark.amount_micros
