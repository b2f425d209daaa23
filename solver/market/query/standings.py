"""What became of a named advertiser in the auction just held. Asking changes no result."""

from array import array
from collections.abc import Mapping
from typing import get_args

from solver.auction.explanations import what_if
from solver.auction.explanations.standings import (
    Absence,
    Level,
    OtherCampaign,
    OtherProduct,
    ProductOutcome,
    Source,
    Standing,
    TextFit,
)
from solver.auction.shortlists.format import countable_slots, write_alone
from solver.catalogue import Catalogue
from solver.inputs.messages import Query, Target
from solver.language.runtime.pace import behind_micros, has_plan, limit_micros
from solver.market.bounds.offers import signed_offer
from solver.market.query.hits import find_hits
from solver.market.query.leads import lead_of, matching_negative
from solver.market.query.other_campaigns import chosen_campaign, matching_campaigns
from solver.market.query.wants import missing
from solver.market.state.hash_table import find
from solver.market.state.statuses import status_now
from solver.market.state.store import Store, left_to_spend
from solver.native import Span, as_bytes, entry, kernel, u8
from solver.tables.account import NO_CAP, caps_left
from solver.tables.advertiser import Advertiser, seller_of
from solver.tables.chances import source_of
from solver.tables.listings import (
    EXCLUDED,
    LOW_QUALITY,
    NOT_SELLER,
    SHOWN,
    UNAVAILABLE,
    fate_of,
    is_by_text,
)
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
MAX_OTHER_CAMPAIGNS = 20

_SOURCES: tuple[Source, ...] = get_args(Source)
_LEVELS: tuple[Level | None, ...] = (*get_args(Level), None)
_FATES: tuple[ProductOutcome, ...] = get_args(ProductOutcome)
_NO_KEYWORD, _NEGATIVE, _SAT_OUT, _LEFT_OUT = range(ENDED + 1, ENDED + 5)
_ENTERED, _PACED = _LEFT_OUT + SHOWN, _LEFT_OUT + SHOWN + 1  # between are the fates of its rows
_ABSENCES: dict[int, Absence] = {
    PAUSED: "paused",
    REMOVED: "removed",
    NOT_STARTED: "not_started",
    ENDED: "ended",
    _NO_KEYWORD: "no_keyword",
    _NEGATIVE: "negative_keyword",
    _LEFT_OUT + UNAVAILABLE: "unavailable",
    _LEFT_OUT + NOT_SELLER: "not_seller",
    _LEFT_OUT + LOW_QUALITY: "low_quality",
    _LEFT_OUT + EXCLUDED: "excluded",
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


@kernel
def _first_fate(store: Store, number: int) -> int:
    advertiser, fate = store.tables.advertisers[number], EXCLUDED
    find_hits(store, number, -1, True)
    for at in store.auction.hits:
        fate = min(fate, fate_of(store.tables.lookups, advertiser, advertiser.rows[at]))
    return fate


@entry
def _number(store: Store, id: Span[u8]) -> int:
    return find(store.tables.by_id, id)


@entry
def _look_up(store: Store, number: int, barred: bool) -> tuple[int, int, Span[u8]]:
    """A status or one of the outcomes above, the lead row or the negative's book, and the offer."""
    advertiser = store.tables.advertisers[number]
    nothing = advertiser.id[:0]
    if status_now(store, advertiser) != ACTIVE:
        return status_now(store, advertiser), 0, nothing
    find_hits(store, number, -1, True)
    if len(store.auction.hits) == 0:
        return _NO_KEYWORD, 0, nothing
    negative = matching_negative(store.index, store.auction, advertiser)
    if negative >= 0:
        return _NEGATIVE, negative, nothing
    lead = -1 if barred else lead_of(store, number, -1)
    if lead < 0:
        return _LEFT_OUT + (EXCLUDED if barred else _first_fate(store, number)), 0, nothing
    if advertiser.plan.metered and advertiser.plan.sits_out:
        return _SAT_OUT, 0, nothing
    offer = signed_offer(store, number, lead)
    written = write_alone(store.auction.writer, store.tables.formulas, offer, store.auction.slots)
    return _PACED if _is_held_back(store, advertiser, lead) else _ENTERED, lead, written


@entry
def _sellers_negative(store: Store, seller: int) -> int:
    return matching_negative(store.index, store.auction, store.tables.advertisers[seller])


@entry
def _cause(store: Store) -> int:
    """For the offer that was last looked up."""
    auction, offer = store.auction, store.scratch.offer
    minded = countable_slots(auction.slots, store.heavy_slots)
    return what_if.find_cause(
        store.tables.formulas, offer, auction.slots, auction.floor_micros, minded
    )


@entry
def _tightest(store: Store, number: int) -> int:
    """The first of `_LEVELS` that leaves it least. None, where there is but one or it has none."""
    advertiser, lookups = store.tables.advertisers[number], store.tables.lookups
    sellers = seller_of(lookups, advertiser).account
    left_micros = left_to_spend(store.tables, advertiser)
    if left_micros == NO_CAP or not (sellers.prepaid or advertiser.plan.in_family):
        return 3
    if sellers.prepaid and sellers.balance_micros <= left_micros:
        return 0
    return 1 if caps_left(sellers, lookups.zones[advertiser.terms.zone]) == left_micros else 2


@entry
def _describe_lead(store: Store, number: int, lead: int) -> tuple[int, int, int, int]:
    """Its book and its product, and the sources of its click and purchase chances."""
    advertiser, lookups = store.tables.advertisers[number], store.tables.lookups
    row = advertiser.rows[lead]
    click_from = source_of(lookups, advertiser, row, CLICK_CURVE)
    return row.book, row.product, click_from, source_of(lookups, advertiser, row, PURCHASE_CURVE)


@entry
def _fit_of(store: Store, book: int) -> float:
    lookups = store.tables.lookups
    return lookups.relevance[book] if is_by_text(lookups, book) else 0.0


@entry
def _matching_products(store: Store, number: int) -> Span[u8]:
    """For each row in a matched book, its product and its fate."""
    advertiser, found = store.tables.advertisers[number], store.auction.family
    find_hits(store, number, -1, True)
    found.clear()
    for at in store.auction.hits:
        found.append(advertiser.rows[at].product)
        found.append(fate_of(store.tables.lookups, advertiser, advertiser.rows[at]))
    return as_bytes(found)


def standing_of(
    store: Store, targets: Mapping[int, Target], query: Query, id: str
) -> Standing | None:
    """None if this shard does not hold it. `targets` says what each book is for."""
    seller, advertisers = _number(store, id), store.tables.advertisers
    if seller < 0:
        return None
    numbers = set(array("i", matching_campaigns(store, seller)))
    if not numbers:
        return _standing(store, targets, query, id, seller)
    if (negative := _sellers_negative(store, seller)) >= 0:
        return _with_target(Standing(id, "negative_keyword"), targets[negative])
    if id in (query.exclude_advertisers or ()):
        return Standing(id, "excluded")
    campaigns = {number: advertisers[number].campaign.tobytes().decode() for number in numbers}
    others = {number: _other_campaign(store, number, name) for number, name in campaigns.items()}
    ranked = sorted(others, key=lambda n: (others[n].outcome in _ABSENCES.values(), campaigns[n]))
    chosen = chosen_campaign(store, seller)
    chosen = ranked[0] if chosen < 0 else chosen
    standing = _standing(store, targets, query, id, chosen)
    standing.campaign = campaigns[chosen] or None
    standing.other_campaigns = [others[n] for n in ranked if n != chosen][:MAX_OTHER_CAMPAIGNS]
    return standing


def _other_campaign(store: Store, number: int, campaign: str) -> OtherCampaign:
    outcome = _look_up(store, number, False)[0]
    if outcome < _ENTERED:
        return OtherCampaign(campaign, _ABSENCES[outcome])
    cause = _cause(store)
    is_spent = cause == what_if.NO_BID and store.scratch.offer.budget_left_micros == 0
    if cause == what_if.OUT_OF_BUDGET or is_spent:
        return OtherCampaign(campaign, "out_of_budget", _LEVELS[_tightest(store, number)])
    if cause == what_if.NO_BID:
        return OtherCampaign(campaign, "paced" if outcome == _PACED else "no_bid")
    return OtherCampaign(campaign, "own_campaign" if cause == what_if.OUTBID else "under_floor")


def _with_target(standing: Standing, target: Target) -> Standing:
    name, kind = target
    if kind == "category":
        standing.category = name
    elif kind == "auto":
        standing.match = kind
    elif kind != "product":
        standing.keyword, standing.match = identity(name), kind
    return standing


def _standing(
    store: Store, targets: Mapping[int, Target], query: Query, id: str, number: int
) -> Standing:
    """Of one campaign, or of an advertiser's own rows."""
    barred = id in (query.exclude_advertisers or ())
    offer: bytes
    outcome, book, offer = _look_up(store, number, barred)  # type: ignore[assignment]
    standing = Standing(id, _ABSENCES.get(outcome), offer=offer, paced=outcome == _PACED)
    product = 0
    if outcome >= _ENTERED:
        standing.missing = missing(store, number, book, book + 1)
        book, product, click_from, purchase_from = _describe_lead(store, number, book)
        if quality := _fit_of(store, book):
            standing.fit = TextFit(quality)
        standing.sources = _SOURCES[click_from], _SOURCES[purchase_from]
        standing.tightest = _LEVELS[_tightest(store, number)]
    if book:
        _with_target(standing, targets[book])
    if product:
        standing.product = targets[product][0]
    if outcome >= _LEFT_OUT and not barred:
        standing.other_products = _other_products(store, targets, number, product)
    return standing


def _other_products(
    store: Store, targets: Mapping[int, Target], number: int, shown: int
) -> list[OtherProduct]:
    found = array("i", _matching_products(store, number))
    fates = dict(sorted(zip(found[::2], found[1::2], strict=True)))  # each keeps its best row's
    ranked = sorted(
        (fate, targets[book][0]) for book, fate in fates.items() if book not in (0, shown)
    )
    return [OtherProduct(name, _FATES[fate]) for fate, name in ranked[:MAX_OTHER_PRODUCTS]]


def add_words(standing: Standing, query: Query, catalogue: Catalogue) -> Standing:
    """Which of the text's words fitted its product, if that is how it matched."""
    if standing.fit and standing.product:
        words, corrections = catalogue.explain(query.text, standing.product, query.terms)
        standing.fit = TextFit(standing.fit.quality, words, corrections)
    return standing
