"""One auction while a solver works on it. The matching's candidates are the pool's entrants."""

from typing import Literal

from solver.auction.matching import Matching
from solver.auction.shortlists.format import Pool
from solver.native import Array, Span, Struct, Vec, compare_bytes, kernel, literal, u8

GSP, VCG, FIRST = range(3)
PRICING = {"gsp": GSP, "vcg": VCG, "first": FIRST}

BY_FLOOR = -1
ANY_LENGTH = -1


@kernel(inline=True)
def pricing_name(rule: int) -> Span[u8]:
    return literal("gsp") if rule == GSP else literal("vcg") if rule == VCG else literal("first")


@kernel
def pricing_named(name: Span[u8]) -> int:
    """-1 if there is none."""
    rule = FIRST
    while rule >= 0 and compare_bytes(name, pricing_name(rule)):
        rule -= 1
    return rule


class Patterns(Struct):
    """A range of patterns, and a total that no allocation in it passes."""

    lower: int
    upper: int
    length: int  # exactly this many of the first slots are filled, unless it is ANY_LENGTH
    bound: float


class Price(Struct):
    """What one row of a winner's table costs if it comes true."""

    formula: Span[u8]
    amount_micros: int
    outcomes: int  # a bit for each outcome in which it is true
    leads: bool  # it has the lead keyword's formula


class Place(Struct):
    """One slot of the allocation."""

    entrant: int  # or NOBODY
    weight: float
    price: float

    # The alternative that set the price: its pattern, and the slot that this ad has in it.
    # That is the number of slots if it is off the page, and BY_FLOOR if there is none.
    rival_pattern: int
    rival_length: int
    falls_to: int

    first_price: int  # its rows in `Auction.prices`
    last_price: int


class Auction(Struct):
    slots: int
    pricing: int
    floor_micros: int
    countable: int  # the mask of the slots that count as heavy or light

    pool: Pool
    matching: Matching
    moves: Span[float]  # see `prices`
    room_for_moves: Vec[float]

    minded: int  # the slots that the search tells apart; 0 on the ordinary path
    queue: Vec[Patterns]
    length: int  # of the pages that the matching is for
    ties: Vec[Patterns]  # those that reach the best total
    weighed_for: Vec[Patterns]  # by entrant: the range that its row of `estimates` is for
    estimates: Vec[float]
    patterns_solved: int  # a running total

    total: float
    pattern: int
    places: Array[Place, Literal[64]]
    prices: Vec[Price]
