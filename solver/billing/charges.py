"""Charge and credit records, as JSON.

A charge's id is its auction's, then the slot and the place of the price in the allocation. A
credit's id adds "-return" to that for a return, and otherwise "-credit".
"""

from solver.auction.allocations import put_auction_id, put_product
from solver.encoding.json_text import put_integer, put_seconds, put_text
from solver.native import Span, Struct, Vec, kernel, literal, u8

# Why a record is written: it is a charge, or else a credit for this reason.
CHARGED, PAST_CAP, REPEAT_CLICK, RETURN = range(4)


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
def put_charge_id(out: Vec[u8], ad: Ad, row: int) -> None:
    put_auction_id(out, ad.position, ad.opened_us, ad.query_id)
    out.extend(literal("-"))
    put_integer(out, ad.slot)
    out.extend(literal("-"))
    put_integer(out, row + 1)


@kernel(inline=True)
def begin_record(records: Records, key: Span[u8], amount_micros: int) -> None:
    out, mark = records.data, records.marks.push()
    mark.key_at, mark.json_at = len(out), len(out) + len(key)
    mark.amount_micros = amount_micros
    out.extend(key)


@kernel
def write_ready(records: Records, key: Span[u8], json: Span[u8]) -> None:
    """A record that somebody else has worded."""
    begin_record(records, key, 0)
    records.data.extend(json)


@kernel
def _write(
    records: Records, ad: Ad, charge: Charge, amount_micros: int, reason: int, time_us: int
) -> None:
    out = records.data
    begin_record(records, ad.advertiser, amount_micros)
    out.extend(literal('{"type":"charge","id":"'))
    put_charge_id(out, ad, charge.row)
    if reason == CHARGED:
        out.extend(literal('","kind":"charge","query_id":"'))
    else:
        out.extend(literal("-return") if reason == RETURN else literal("-credit"))
        out.extend(literal('","kind":"credit","query_id":"'))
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
    if reason == REPEAT_CLICK:
        out.extend(literal(',"reason":"repeat_click"'))
    elif reason == RETURN:
        out.extend(literal(',"reason":"return"'))
    if len(ad.campaign):
        out.extend(literal(',"campaign":"'))
        put_text(out, ad.campaign)
        out.extend(literal('"'))
    out.extend(literal("}"))


@kernel
def write_record(
    records: Records, ad: Ad, charge: Charge, amount_micros: int, time_us: int
) -> None:
    _write(records, ad, charge, amount_micros, CHARGED, time_us)


@kernel
def write_credit(
    records: Records, ad: Ad, charge: Charge, micros: int, reason: int, time_us: int
) -> None:
    """It gives this much of the charge back."""
    _write(records, ad, charge, -micros, reason, time_us)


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
