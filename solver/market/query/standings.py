"""What became of a named advertiser in the auction just held. Asking changes no result."""

from array import array
from collections.abc import Mapping
from typing import get_args

from solver.auction.explanations.standings import Absence, OtherProduct, Source, Standing
from solver.auction.shortlists.format import write_alone
from solver.inputs.messages import Query, Target
from solver.language.runtime.pace import behind_micros, has_plan, limit_micros
from solver.market.bounds.offers import signed_offer
from solver.market.query.entrants import matching_negative
from solver.market.query.hits import find_hits
from solver.market.query.leads import lead_of
from solver.market.state.hash_table import find
from solver.market.state.store import Store, left_to_spend
from solver.native import Span, as_bytes, entry, kernel, u8
from solver.tables.advertiser import Advertiser
from solver.tables.chances import source_of
from solver.tables.terms import (
    ACTIVE,
    CLICK_CURVE,
    ENDED,
    NOT_STARTED,
    PAUSED,
    PURCHASE_CURVE,
    REMOVED,
)
from solver.words import identity

MAX_OTHER_PRODUCTS = 10

_SOURCES: tuple[Source, ...] = get_args(Source)
_UNKNOWN, _NO_KEYWORD, _NEGATIVE, _EXCLUDED, _SAT_OUT, _ENTERED, _PACED = range(
    ENDED + 1, ENDED + 8
)
_ABSENCES: dict[int, Absence] = {
    PAUSED: "paused",
    REMOVED: "removed",
    NOT_STARTED: "not_started",
    ENDED: "ended",
    _NO_KEYWORD: "no_keyword",
    _NEGATIVE: "negative_keyword",
    _EXCLUDED: "excluded",
    _SAT_OUT: "out_of_steps",
}


@kernel
def _is_held_back(store: Store, advertiser: Advertiser, lead: int) -> bool:
    if not (advertiser.pace and has_plan(advertiser)):
        return False
    pace = store.tables.lookups.paces[advertiser.pace - 1]
    if left_to_spend(store.tables, advertiser) == 0:
        return True
    if pace.by_demand:
        return limit_micros(pace, advertiser, store.now_us) < advertiser.rows[lead].bid_micros
    return behind_micros(pace, advertiser, store.now_us) <= 0


@entry
def _look_up(store: Store, id: Span[u8], barred: bool) -> tuple[int, int, Span[u8]]:
    """A status or one of the outcomes above, the lead row or the negative's book, and the offer."""
    number = find(store.tables.by_id, id)
    if number < 0:
        return _UNKNOWN, 0, id[:0]
    advertiser = store.tables.advertisers[number]
    if advertiser.plan.status != ACTIVE:
        return advertiser.plan.status, 0, id[:0]
    find_hits(store, number, -1, True)
    if len(store.auction.hits) == 0:
        return _NO_KEYWORD, 0, id[:0]
    negative = matching_negative(store.index, store.auction, advertiser)
    if negative >= 0:
        return _NEGATIVE, negative, id[:0]
    lead = -1 if barred else lead_of(store, number, -1)
    if lead < 0:
        return _EXCLUDED, 0, id[:0]
    if advertiser.plan.metered and advertiser.plan.sits_out:
        return _SAT_OUT, 0, id[:0]
    offer = signed_offer(store, number, lead)
    written = write_alone(store.auction.writer, store.tables.formulas, offer, store.auction.slots)
    return _PACED if _is_held_back(store, advertiser, lead) else _ENTERED, lead, written


@entry
def _describe_lead(store: Store, id: Span[u8], lead: int) -> tuple[int, int, int, int]:
    """Its book and its product, and the sources of its click and purchase chances."""
    advertiser, lookups = (
        store.tables.advertisers[find(store.tables.by_id, id)],
        store.tables.lookups,
    )
    row = advertiser.rows[lead]
    click_from = source_of(lookups, advertiser, row, CLICK_CURVE)
    return row.book, row.product, click_from, source_of(lookups, advertiser, row, PURCHASE_CURVE)


@entry
def _matching_products(store: Store, id: Span[u8]) -> Span[u8]:
    number, hits = find(store.tables.by_id, id), store.auction.hits
    find_hits(store, number, -1, True)
    for at in range(len(hits)):
        hits[at] = store.tables.advertisers[number].rows[hits[at]].product
    return as_bytes(hits)


def standing_of(
    store: Store, targets: Mapping[int, Target], query: Query, id: str
) -> Standing | None:
    """None if this shard does not hold it. `targets` says what each book is for."""
    barred = id in (query.exclude_advertisers or ())
    offer: bytes
    outcome, book, offer = _look_up(store, id, barred)  # type: ignore[assignment]
    if outcome == _UNKNOWN:
        return None
    standing = Standing(id, _ABSENCES.get(outcome), offer=offer, paced=outcome == _PACED)
    product = 0
    if outcome >= _ENTERED:
        book, product, click_from, purchase_from = _describe_lead(store, id, book)
        standing.sources = _SOURCES[click_from], _SOURCES[purchase_from]
    if book:
        name, kind = targets[book]
        if kind == "category":
            standing.category = name
        elif kind != "product":
            standing.keyword, standing.match = identity(name), kind
    if product:
        standing.product = targets[product][0]
    if outcome >= _ENTERED or (outcome == _EXCLUDED and not barred):
        books = set(array("i", _matching_products(store, id))) - {0, product}
        excluded = set(query.exclude or ()) if books else set()
        names = sorted((targets[each][0] not in excluded, targets[each][0]) for each in books)
        standing.other_products = [
            OtherProduct(name, "own_product" if entered else "excluded")
            for entered, name in names[:MAX_OTHER_PRODUCTS]
        ]
    return standing
