"""The shortlist format: all that a solver needs to know of one shard's entrants.

    shortlist   version byte, slots byte, the best light loser's weight per slot (reals),
                the number of offers (4 bytes), offers
    offer       flags byte, slot byte, id blob, [campaign blob], [product blob], keyword key and
                formula key (words), [label blob, quality real], [budget count], reach byte, click
                reals, bids, [click rules], [purchase reals, purchase-without-click reals, purchase
                rules]
    bids        a count, then each one's formula and value (a count)
    rules       a count, then each one's formula and factor (a real)
    formula     a count: its place among the formulas of this shortlist. Where it first appears,
                a byte (true when not shown), its text and its code (blobs) follow.

The slot byte is the slot, from 1, that a light offer blind to patterns won in its shard's own
matching. It is 0 for a contender: a heavyweight, an offer that depends on the pattern, or one of a
shard that has no winners to offer (see `drafts`). Its top bit is one more flag, for a campaign.
Shortlists can be concatenated. `solver.encoding.binary` describes the pieces.
"""

from typing import Literal

import numpy as np

from solver.auction.formulas import syntax
from solver.auction.formulas.truth import Formula, define
from solver.auction.labels import MAX_LABEL_BYTES, read_label
from solver.auction.offers import NO_BUDGET, Bid, Offer, Rule, mentions, minds_purchase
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
    take_version,
    take_word,
)
from solver.inputs.limits import MAX_AMOUNT_MICROS, MAX_FORMULAS, MAX_SLOTS
from solver.native import Array, Span, Struct, Vec, as_bytes, cast, kernel, stack, u8

VERSION = 1
MAX_ID_BYTES = 1024
MAX_TEXT_BYTES = 32768  # of one offer's formulas together; well past what an update may hold
CONTENDER = -1

_HEAVY, _WANTS_PAGE, _BUDGET, _CLICK_RULES, _PURCHASES, _PRODUCT, _PACKED = 1, 2, 4, 8, 16, 32, 64
_LABEL = 128
_CAMPAIGN = 128  # in the slot byte
_MAX_WEIGHT = 2.0 * MAX_FORMULAS * MAX_AMOUNT_MICROS


class Writer(Struct):
    out: Vec[u8]
    count_at: int
    written: Vec[int]  # the formulas that have appeared


class Entrant(Struct):
    offer: Offer
    slot: int  # from 0, or CONTENDER
    mentions: int


class Pool(Struct):
    """Shortlists that have been read. It points into their bytes."""

    shortlists: int
    packed: bool  # the offers are for a page without gaps
    entrants: Vec[Entrant]
    formulas: Vec[Formula]
    loser_weight: Array[float, Literal[64]]  # the best that any of the shortlists left out
    bids: Vec[Bid]
    rules: Vec[Rule]


@kernel
def countable_slots(slots: int, heavy_slots: int) -> int:
    """The mask of the slots that count as heavy or light."""
    return (1 << min(slots, heavy_slots)) - 1


@kernel
def write_header(writer: Writer, loser_weight: Span[float]) -> None:
    out = writer.out
    out.clear()
    writer.written.clear()
    out.append(VERSION)
    out.append(len(loser_weight))
    out.extend(as_bytes(loser_weight))
    writer.count_at = len(out)
    out.resize(len(out) + 4)


@kernel
def _write_formula(writer: Writer, formulas: Span[Formula], index: int) -> None:
    written, out = writer.written, writer.out
    place = 0
    while place < len(written) and written[place] != index:
        place += 1
    put_count(out, place)
    if place == len(written):
        written.append(index)
        out.append(int(formulas[index].pays_unshown))
        put_blob(out, formulas[index].text)
        put_blob(out, formulas[index].code)


@kernel
def _write_rules(writer: Writer, formulas: Span[Formula], rules: Span[Rule]) -> None:
    put_count(writer.out, len(rules))
    for rule in rules:
        _write_formula(writer, formulas, rule.formula)
        cast(room(writer.out, 8), np.float64)[0] = rule.factor


@kernel
def write_offer(writer: Writer, formulas: Span[Formula], offer: Offer, slot: int) -> None:
    out = writer.out
    cast(out[writer.count_at :], np.uint32)[0] += 1
    reach = min(offer.reach, out[1])
    rows = 0
    for bid in offer.bids:
        rows += bid.value_micros > 0
    flags = _HEAVY * offer.heavy | _WANTS_PAGE * offer.wants_page
    flags |= _BUDGET * (offer.budget_left_micros < NO_BUDGET)
    flags |= _CLICK_RULES * (len(offer.click_rules) > 0)
    flags |= _PURCHASES * minds_purchase(formulas, offer)
    flags |= _PRODUCT * (len(offer.product) > 0) | _PACKED * offer.packed
    flags |= _LABEL * (len(offer.label) > 0)
    out.append(flags)
    out.append(slot + 1 | _CAMPAIGN * (len(offer.campaign) > 0))
    put_blob(out, offer.id)
    if len(offer.campaign) > 0:
        put_blob(out, offer.campaign)
    if flags & _PRODUCT:
        put_blob(out, offer.product)
    put_word(out, offer.keyword_key)
    put_word(out, offer.formula_key)
    if flags & _LABEL:
        put_blob(out, offer.label)
        cast(room(out, 8), np.float64)[0] = offer.quality
    if flags & _BUDGET:
        put_count(out, offer.budget_left_micros)
    out.append(reach)
    out.extend(as_bytes(offer.click[:reach]))
    put_count(out, rows)
    for bid in offer.bids:
        if bid.value_micros:
            _write_formula(writer, formulas, bid.formula)
            put_count(out, bid.value_micros)
    if flags & _CLICK_RULES:
        _write_rules(writer, formulas, offer.click_rules)
    if flags & _PURCHASES:
        out.extend(as_bytes(offer.purchase[:reach]))
        out.extend(as_bytes(offer.purchase_without_click[:reach]))
        _write_rules(writer, formulas, offer.purchase_rules)


@kernel
def write_alone(writer: Writer, formulas: Span[Formula], offer: Offer, slots: int) -> Span[u8]:
    """A shortlist of this one offer, for its `Standing`."""
    no_losers: Span[float] = stack(np.float64, MAX_SLOTS)[:slots]
    no_losers.fill(0.0)
    write_header(writer, no_losers)
    write_offer(writer, formulas, offer, CONTENDER)
    return writer.out


@kernel(inline=True)
def _read_reals(reader: Reader, count: int, most: float) -> Span[float]:
    reals = take_reals(reader, count)
    sound = True
    for real in reals:
        sound &= (real >= 0) & (real <= most)
    require(sound)
    return reals


@kernel
def _read_formula(reader: Reader, formulas: Vec[Formula], first: int) -> int:
    index = first + take_count(reader, len(formulas) - first)
    if index == len(formulas):
        pays_unshown = take_byte(reader) != 0
        text = take_blob(reader, syntax.MAX_LENGTH)
        require(len(text) > 0)
        define(formulas.push(), text, take_blob(reader, syntax.MAX_LENGTH), pays_unshown)
    return index


@kernel
def _read_rules(reader: Reader, pool: Pool, first_formula: int) -> Span[Rule]:
    start = len(pool.rules)
    for _ in range(take_count(reader, len(reader.rest))):
        formula = _read_formula(reader, pool.formulas, first_formula)
        factor = _read_reals(reader, 1, np.inf)[0]
        rule = pool.rules.push()
        rule.formula, rule.factor = formula, factor
    return pool.rules[start:]


@kernel
def _read_bids(reader: Reader, pool: Pool, first_formula: int) -> Span[Bid]:
    start, text_bytes = len(pool.bids), 0
    for _ in range(take_count(reader, MAX_FORMULAS)):
        formula = _read_formula(reader, pool.formulas, first_formula)
        value = take_count(reader, MAX_AMOUNT_MICROS)
        text_bytes += len(pool.formulas[formula].text)
        require(value > 0 and text_bytes <= MAX_TEXT_BYTES)
        bid = pool.bids.push()
        bid.formula, bid.value_micros = formula, value
    return pool.bids[start:]


@kernel
def _read_entrant(reader: Reader, pool: Pool, slots: int, first_formula: int) -> None:
    entrant = pool.entrants.push()
    offer = entrant.offer
    flags = take_byte(reader)
    offer.heavy, offer.wants_page = flags & _HEAVY != 0, flags & _WANTS_PAGE != 0
    slot = take_byte(reader)
    entrant.slot = (slot & ~_CAMPAIGN) - 1
    offer.id = take_blob(reader, MAX_ID_BYTES)
    if slot & _CAMPAIGN:
        offer.campaign = take_blob(reader, MAX_ID_BYTES)
    if flags & _PRODUCT:
        offer.product = take_blob(reader, MAX_ID_BYTES)
    pool.packed = offer.packed = flags & _PACKED != 0
    offer.keyword_key = take_word(reader)
    offer.formula_key = take_word(reader)
    if flags & _LABEL:
        offer.label = take_blob(reader, MAX_LABEL_BYTES)
        read_label(offer.label)
        offer.quality = _read_reals(reader, 1, 1.0)[0]
    offer.budget_left_micros = take_count(reader, NO_BUDGET) if flags & _BUDGET else NO_BUDGET
    offer.reach = take_byte(reader)
    require(entrant.slot < slots and offer.reach <= slots)
    offer.click = _read_reals(reader, offer.reach, 1.0)
    offer.bids = _read_bids(reader, pool, first_formula)
    if flags & _CLICK_RULES:
        offer.click_rules = _read_rules(reader, pool, first_formula)
    if flags & _PURCHASES:
        offer.purchase = _read_reals(reader, offer.reach, 1.0)
        offer.purchase_without_click = _read_reals(reader, offer.reach, 1.0)
        offer.purchase_rules = _read_rules(reader, pool, first_formula)
    else:
        require(not minds_purchase(pool.formulas, offer))
    entrant.mentions = mentions(pool.formulas, offer)


@kernel
def read_shortlists(pool: Pool, data: Span[u8], slots: int) -> None:
    """Fill the pool from any number of shortlists for a page of this many slots."""
    pool.shortlists, pool.packed = 0, False
    pool.entrants.clear()
    pool.formulas.clear()
    pool.bids.clear()
    pool.rules.clear()
    # Offers keep spans of these two, so they must not move. A bid takes 2 bytes, and a rule 9.
    pool.bids.reserve(len(data) // 2)
    pool.rules.reserve(len(data) // 9)
    best = pool.loser_weight[:slots]
    best.fill(0.0)
    reader: Reader = stack(Reader, 1)[0]
    reader.rest = data
    while len(reader.rest):
        take_version(reader, VERSION)
        require(take_byte(reader) == slots)
        losers = _read_reals(reader, slots, _MAX_WEIGHT)
        for slot in range(slots):
            best[slot] = max(best[slot], losers[slot])
        first_formula = len(pool.formulas)
        offers = cast(take(reader, 4), np.uint32)[0]
        for _ in range(offers):
            _read_entrant(reader, pool, slots, first_formula)
        pool.shortlists += offers > 0
