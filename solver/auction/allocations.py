"""The allocation record, as JSON.

An auction's id is its query's position, then a hash of the query's id and time, so that two runs
that both count from 0 do not share ids.
"""

from solver.auction.matching import NOBODY
from solver.auction.state import Auction, Place, pricing_name
from solver.encoding.binary import hash_bytes, stir
from solver.encoding.json_text import put_hex, put_integer, put_seconds, put_text, put_units
from solver.native import Span, Vec, kernel, literal, u8

(_COMMA,) = b","


@kernel
def put_auction_id(out: Vec[u8], position: int, opened_us: int, query_id: Span[u8]) -> None:
    put_hex(out, position, 1)
    out.extend(literal("-"))
    put_hex(out, stir(hash_bytes(query_id), opened_us) & 0xFFFFFFFF, 8)


@kernel
def put_product(out: Vec[u8], product: Span[u8]) -> None:
    """It goes between a string and its closing quote."""
    if len(product):
        out.extend(literal('","product":"'))
        put_text(out, product)


@kernel
def put_campaign(out: Vec[u8], campaign: Span[u8]) -> None:
    """A whole field, after any other."""
    if len(campaign):
        out.extend(literal(',"campaign":"'))
        put_text(out, campaign)
        out.extend(literal('"'))


@kernel
def _end_list(out: Vec[u8]) -> None:
    out.length -= out[len(out) - 1] == _COMMA
    out.extend(literal("]"))


@kernel
def _put_winner(out: Vec[u8], auction: Auction, slot: int, place: Place) -> None:
    out.extend(literal('{"slot":'))
    put_integer(out, slot + 1)
    out.extend(literal(',"advertiser":"'))
    offer = auction.pool.entrants[place.entrant].offer
    put_text(out, offer.id)
    put_product(out, offer.product)
    out.extend(literal('","expected_value":'))
    put_units(out, place.weight)
    out.extend(literal(',"expected_price":'))
    put_units(out, place.price)
    out.extend(literal(',"prices":['))
    for price in auction.prices[place.first_price : place.last_price]:
        out.extend(literal('{"formula":"'))
        put_text(out, price.formula)
        out.extend(literal('","amount_micros":'))
        put_integer(out, price.amount_micros)
        out.extend(literal("},"))
    _end_list(out)
    put_campaign(out, offer.campaign)
    out.extend(literal("},"))


@kernel
def write_allocation(
    out: Vec[u8], auction: Auction, position: int, query_id: Span[u8], time_us: int, complete: bool
) -> None:
    places, pricing = auction.places[: auction.slots], auction.pricing
    out.clear()
    out.extend(literal('{"type":"allocation","id":"'))
    put_auction_id(out, position, time_us, query_id)
    out.extend(literal('","query_id":"'))
    put_text(out, query_id)
    out.extend(literal('","time":'))
    put_seconds(out, time_us)
    out.extend(literal(',"complete":'))
    out.extend(literal("true") if complete else literal("false"))
    out.extend(literal(',"slots":'))
    put_integer(out, auction.slots)
    out.extend(literal(',"pricing":"'))
    out.extend(pricing_name(pricing))
    out.extend(literal('","expected_value":'))
    put_units(out, auction.total)
    out.extend(literal(',"heavy_slots":['))
    for slot in range(len(places)):
        entrant = places[slot].entrant
        if entrant != NOBODY and auction.pool.entrants[entrant].offer.heavy:
            put_integer(out, slot + 1)
            out.append(_COMMA)
    _end_list(out)
    out.extend(literal(',"winners":['))
    for slot in range(len(places)):
        if places[slot].entrant != NOBODY:
            _put_winner(out, auction, slot, places[slot])
    _end_list(out)
    out.extend(literal("}"))
