"""An advertiser's chances, rules and negatives, and the copies that its campaigns have of them.

With copies, an auction reads a campaign as it reads any advertiser, and only an update to the
seller has to visit them all.
"""

from solver.auction.offers import Rule
from solver.market.bounds.cohorts import set_enlisted
from solver.market.state.store import Store, Tables
from solver.market.updates.reference_counts import hold_book, hold_formula
from solver.native import Span, Vec, entry, i32, kernel
from solver.tables.advertiser import Advertiser, seller_of
from solver.tables.terms import CLICK_RULES, PURCHASE_RULES, UNCLICKED_CURVE


@kernel
def _curve(advertiser: Advertiser, which: int) -> Vec[float]:
    if which == UNCLICKED_CURVE:
        return advertiser.purchase_without_click.values
    return advertiser.odds.curves[which].values


@kernel
def _rules(advertiser: Advertiser, which: int) -> Vec[Rule]:
    return advertiser.click_rules if which == CLICK_RULES else advertiser.purchase_rules


@kernel
def _replace_curve(curve: Vec[float], values: Span[float]) -> None:
    curve.free()
    curve.extend(values)


@kernel
def _replace_rules(tables: Tables, held: Vec[Rule], rules: Span[Rule]) -> None:
    for rule in rules:
        hold_formula(tables, rule.formula, 1)
    for rule in held:
        hold_formula(tables, rule.formula, -1)
    held.free()
    held.extend(rules)


@kernel
def _replace_negatives(store: Store, number: int, kept: int, books: Span[i32]) -> None:
    """All but the first few."""
    negatives, index = store.tables.advertisers[number].negatives, store.index
    if len(negatives) + len(books) == kept:
        return
    set_enlisted(store, number, False)
    for book in books:
        hold_book(index, book, 1)
        index.books[book].negatives += 1
    for book in negatives[kept:]:
        hold_book(index, book, -1)
        index.books[book].negatives -= 1
    negatives.resize(kept)
    if kept == 0:
        negatives.free()
    negatives.extend(books)


@entry
def set_curve(store: Store, number: int, which: int, values: Span[float]) -> None:
    _replace_curve(_curve(store.tables.advertisers[number], which), values)


@entry
def set_rules(store: Store, number: int, which: int, rules: Span[Rule]) -> None:
    _replace_rules(store.tables, _rules(store.tables.advertisers[number], which), rules)


@entry
def set_negatives(store: Store, number: int, books: Span[i32]) -> None:
    _replace_negatives(store, number, 0, books)
    store.tables.advertisers[number].own_negatives = len(books)


@kernel
def inherit(store: Store, number: int) -> None:
    """Give a campaign its seller's negatives, and whatever it has not declared itself."""
    campaign = store.tables.advertisers[number]
    seller = seller_of(store.tables.lookups, campaign)
    for which in range(UNCLICKED_CURVE + 1):
        if not campaign.terms.declares >> which & 1:
            _replace_curve(_curve(campaign, which), _curve(seller, which))
    for which in (CLICK_RULES, PURCHASE_RULES):
        if not campaign.terms.declares >> which & 1:
            _replace_rules(store.tables, _rules(campaign, which), _rules(seller, which))
    _replace_negatives(store, number, campaign.own_negatives, seller.negatives)


@kernel
def clear(store: Store, number: int) -> None:
    advertiser = store.tables.advertisers[number]
    for which in range(UNCLICKED_CURVE + 1):
        _curve(advertiser, which).free()
    for which in (CLICK_RULES, PURCHASE_RULES):
        _replace_rules(store.tables, _rules(advertiser, which), advertiser.click_rules[:0])
    _replace_negatives(store, number, 0, advertiser.negatives[:0])
