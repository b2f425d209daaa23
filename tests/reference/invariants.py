"""What must hold of a shard between any two messages, checked by kernels that change nothing."""

import numpy as np

from solver.auction.offers import mentions, weigh
from solver.language.runtime.bytecode import PLAIN, STEPPING
from solver.market.bounds.cohorts import count_for
from solver.market.bounds.logical_updates import due_at
from solver.market.bounds.offers import current_offer
from solver.market.bounds.sort_keys import weight_of
from solver.market.query.leads import lead_of
from solver.market.state.campaigns import add_bidders, find_campaign
from solver.market.state.keyword_index import FLAG_BITS, TIERS, position, tier_of
from solver.market.state.posting_lists import (
    DATED,
    FAN,
    UNIT,
    PostingList,
    cell_of,
    id_precedes,
    key_of,
)
from solver.market.state.rows import group_at, rank_of
from solver.market.state.statuses import needs_listing, status_at
from solver.market.state.store import FIXED, Store, left_to_spend
from solver.market.state.trigger_queue import Alarm
from solver.native import Root, Span, Vec, compare_bytes, entry, i32, kernel, stack
from solver.tables.account import NO_CAP, spent_today
from solver.tables.advertiser import Advertiser, Row
from solver.tables.terms import ACTIVE, ENDED, NEVER


class Notes(Root):
    books: Vec[int]
    formulas: Vec[int]
    odds: Vec[int]
    words: Vec[int]
    rows: Vec[Row]
    bidders: Vec[i32]
    spent: Vec[int]  # by advertiser, at the last check


@kernel
def check_heap(queue: Span[Alarm]) -> None:
    for at in range(1, len(queue)):
        assert queue[(at - 1) >> 1].due <= queue[at].due, "a trigger queue is out of order"


@kernel
def check_lane(postings: PostingList, advertisers: Span[Advertiser], lane: int) -> None:
    head = postings.lanes[lane].head
    for at in range(len(head)):
        one = head[at]
        key = postings.keys[cell_of(postings, one.place, lane)]
        assert key == -one.key < 0, "a head has a stale key"
        if at > 0:
            assert head[at - 1].key >= one.key, "a head is out of order"
            if head[at - 1].key == one.key and lane < postings.slots:
                swapped = id_precedes(advertisers, one.advertiser, head[at - 1].advertiser)
                assert not swapped, "a tie is out of order"
    below, nodes = postings.keys[:], len(postings.places)
    for level in postings.levels:
        nodes = (nodes + FAN - 1) // FAN
        for node in range(nodes):
            best = 0.0
            for child in range(node * FAN, (node + 1) * FAN):
                best = max(best, below[cell_of(postings, child, lane)])
            at = cell_of(postings, node, lane) if nodes > 1 else lane
            assert level.keys[at] == best, "a node does not hold its best child"
        below = level.keys[:]
    assert len(head) == 0 or head[len(head) - 1].key >= below[lane], "a tree outranks its head"


@kernel
def check_uses(store: Store, notes: Notes) -> None:
    index, tables = store.index, store.tables
    for counts, size in (
        (notes.books, len(index.books)),
        (notes.formulas, len(tables.formulas)),
        (notes.odds, len(tables.odds_uses)),
        (notes.words, len(index.words)),
    ):
        counts.clear()
        counts.resize(size)
    for advertiser in tables.advertisers:
        notes.odds[advertiser.plan.top_odds] += 1
        for row in advertiser.rows:
            notes.books[row.book] += 1
            notes.books[row.product] += 1
            notes.formulas[row.formula] += 1
            notes.odds[row.odds] += 1
        for book in advertiser.negatives:
            notes.books[book] += 1
        for rules in (advertiser.click_rules, advertiser.purchase_rules):
            for rule in rules:
                notes.formulas[rule.formula] += 1
    for book in range(1, len(index.books)):
        assert index.books[book].uses == notes.books[book], "a book's uses are miscounted"
        for term in index.books[book].terms:
            notes.words[term >> FLAG_BITS] += 1
    for word in range(len(index.words)):
        assert index.words[word].uses == notes.words[word], "a word's uses are miscounted"
    for formula in range(len(tables.formulas)):
        assert tables.formula_uses[formula] == notes.formulas[formula], "a formula is miscounted"
    for odds in range(1, len(tables.odds_uses)):
        assert tables.odds_uses[odds] == notes.odds[odds], "some odds' uses are miscounted"


@kernel
def is_about_to_be_replanned(store: Store, number: int, group: Span[Row]) -> bool:
    advertiser, book = store.tables.advertisers[number], store.index.books[group[0].book]
    due = NEVER
    for row in group[: len(group) if advertiser.plan.kind == STEPPING else 0]:
        due = min(due, due_at(row, left_to_spend(store.tables, advertiser)))
    is_due = due <= count_for(advertiser, book)
    if is_due:
        queued = False
        for alarm in book.alarms:
            queued |= alarm.advertiser == number and alarm.due <= book.auctions
        assert queued, "a row's plan has run out, and no trigger is set"
    return is_due or advertiser.plan.wake_us < store.now_us


@kernel
def check_bound(store: Store, notes: Notes, number: int, first: int) -> None:
    """Weigh it in an auction that matches this book alone, and put back what its program wrote."""
    auction, advertiser = store.auction, store.tables.advertisers[number]
    row = advertiser.rows[first]
    book, postings = store.index.books[row.book], store.index.lists[row.plan.list]
    slots = postings.slots if postings.slots > 0 else 8
    notes.rows.clear()
    notes.rows.extend(advertiser.rows)
    auction.matched.append(row.book)
    auction.slots, store.tables.lookups.relevance[row.book] = slots, 1.0
    book.auctions += 1
    offer = current_offer(store, advertiser, lead_of(store, number, first))
    book.auctions -= 1
    store.tables.lookups.relevance[auction.matched.pop()] = 0.0
    advertiser.rows.copy_from(notes.rows)
    epoch = store.tables.lookups.epoch
    if book.sole.advertiser >= 0 and book.sole_epoch not in (0, epoch):
        return
    is_dated = postings.basis == DATED or (postings.basis == UNIT and postings.slots == 0)
    if book.sole.advertiser < 0 and is_dated and postings.epoch != epoch:
        return  # these two are keyed anew before they are read
    weights: Span[float] = stack(np.float64, 64)
    for pattern in (0, mentions(store.tables.formulas, offer)):
        weigh(store.tables.formulas, offer, slots, 0, pattern, weights)
        for slot in range(slots):
            if book.sole.advertiser >= 0:
                key = book.sole_keys[tier_of(slot)] / (slot + 1)
            elif postings.slots == 0:
                key = postings.keys[TIERS * row.plan.place + tier_of(slot)] / (slot + 1)
            else:
                key = key_of(postings, row.plan.place, slot)
                key = weight_of(store.tables.lookups, postings, slot, key)
            assert key >= weights[slot], "a bound is below the exact weight"


@kernel
def check_advertiser(store: Store, notes: Notes, number: int) -> None:
    advertiser, index, first = store.tables.advertisers[number], store.index, 0
    rows = advertiser.rows[:]
    for at in range(1, len(rows)):
        before = rank_of(index, rows[at - 1].book, rows[at - 1].product)
        assert before <= rank_of(index, rows[at].book, rows[at].product), "rows are out of order"
    plan, is_active = advertiser.plan, advertiser.plan.status == ACTIVE
    may_linger = plan.kind == FIXED or plan.is_vast or plan.status == ENDED
    assert plan.listed == needs_listing(plan) or (plan.listed and may_linger), "wrongly listed"
    while first < len(rows):
        group = group_at(rows, first)
        assert (group[0].plan.list != 0) == plan.listed, "a group is listed wrongly"
        if plan.listed:
            postings, sole = index.lists[group[0].plan.list], index.books[group[0].book].sole
            posting = postings.places[group[0].plan.place]
            assert (posting.advertiser, posting.row) == (number, first), "a posting is astray"
            assert sole.advertiser < 0 or (sole.advertiser, sole.row) == (number, first)
            has_keys = plan.kind != PLAIN and (len(postings.keys) > 0 or sole.advertiser >= 0)
            if is_active and has_keys and not is_about_to_be_replanned(store, number, group):
                check_bound(store, notes, number, first)
        first += len(group)
    assert plan.alarm_us <= plan.wake_us or plan.wake_us < store.now_us


@kernel
def check_campaign(store: Store, seller: Advertiser, campaign: Advertiser) -> None:
    terms, sellers = campaign.terms, seller.terms
    assert compare_bytes(campaign.id, seller.id) == 0, "a campaign ranks by another id"
    assert (terms.zone, terms.heavy) == (sellers.zone, sellers.heavy), "terms were not inherited"
    is_current = campaign.plan.status == status_at(terms, sellers, store.now_us)
    assert is_current or campaign.plan.wake_us < store.now_us, "a stale status"
    inherited = campaign.negatives[campaign.own_negatives :]
    assert compare_bytes(inherited, seller.negatives) == 0, "negatives were not inherited"
    for which in range(len(seller.odds.curves)):
        its, given = campaign.odds.curves[which].values, seller.odds.curves[which].values
        assert terms.declares >> which & 1 or compare_bytes(its, given) == 0, "a stale chance"
    assert not (campaign.account.prepaid or campaign.account.balance_micros), "a campaign's wallet"


@kernel
def check_family(store: Store, notes: Notes, number: int) -> None:
    advertisers, seller, groups = store.tables.advertisers[:], store.tables.advertisers[number], 0
    campaigns = seller.family.campaigns
    assert seller.plan.in_family == (len(campaigns) > 0)
    for at in range(len(campaigns)):
        campaign = advertisers[campaigns[at]]
        assert campaign.parent == number + 1 and campaign.plan.in_family, "a campaign is astray"
        assert find_campaign(store.tables, seller.id, campaign.campaign) == campaigns[at]
        check_campaign(store, seller, campaign)
        for row in range(len(campaign.keys)):
            groups += row == 0 or campaign.keys[row] != campaign.keys[row - 1]
            notes.bidders.clear()
            add_bidders(seller.family, campaign.keys[row], notes.bidders)
            assert position(notes.bidders, campaigns[at]) < len(notes.bidders), "an unfiled row"
    assert len(seller.family.targets) == groups, "a target has outlived its rows"


@kernel
def check_caps(store: Store, notes: Notes, number: int) -> None:
    """A cap may be lowered to under what is spent, so this is about spend that has just risen."""
    advertiser = store.tables.advertisers[number]
    account, zone = advertiser.account, store.tables.lookups.zones[advertiser.terms.zone]
    if account.spent_micros > notes.spent[number] >= 0:
        assert account.spent_micros <= min(account.budget_micros, NO_CAP), "past its budget"
        assert spent_today(account, zone) <= account.daily_budget_micros, "past its daily budget"
    assert account.balance_micros >= 0, "a wallet is overdrawn"
    notes.spent[number] = account.spent_micros


@entry
def check_store(store: Store, notes: Notes, with_caps: bool) -> None:
    auction, lookups = store.auction, store.tables.lookups
    for book in auction.matched:
        lookups.relevance[book] = 0.0
    for product in auction.qualified:
        lookups.quality[product] = 1.0
    for books in (auction.matched, auction.qualified):
        for book in books:
            lookups.matched_as[book] = 0
    for books in (auction.matched, auction.shared_books, auction.sole_books):
        books.clear()
    auction.candidates.clear()
    lookups.restricts = lookups.only_listed = False  # so that every row is weighed
    slots, programs_run = auction.slots, store.counts.programs_run
    check_heap(store.triggers.alarms)
    for book in store.index.books:
        check_heap(book.alarms)
    for postings in store.index.lists:
        for lane in range(postings.width):
            check_lane(postings, store.tables.advertisers, lane)
    check_uses(store, notes)
    notes.spent.resize(len(store.tables.advertisers))
    for number in range(len(store.tables.advertisers)):
        if len(store.tables.advertisers[number].id) > 0:
            check_advertiser(store, notes, number)
        if not store.tables.advertisers[number].parent:
            check_family(store, notes, number)
        if not with_caps:
            notes.spent[number] = -1
        check_caps(store, notes, number)
    auction.slots, store.counts.programs_run = slots, programs_run


class Inspector:
    """Checks a pipeline's shards. An update may change a cap after it has closed windows."""

    def __init__(self, pipeline):
        self.shards = [(market._store, Notes()) for market in pipeline.markets]
        self.check(with_caps=False)

    def check(self, with_caps=True):
        for store, notes in self.shards:
            check_store(store, notes, with_caps)
