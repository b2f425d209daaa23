"""Reading a running shard, one advertiser at a time. That changes no result.

Each call is short however large the shard is, since queries wait behind it.
"""

import math
from typing import Literal, get_args

from msgspec import Struct

from solver.auction.explanations.standings import Want
from solver.inputs.limits import MICROS
from solver.language.runtime.bytecode import Variable
from solver.language.runtime.machine import read_pace
from solver.market.bounds.waking import pass_time
from solver.market.query.wants import missing
from solver.market.snapshot.frozen import Frozen
from solver.market.snapshot.needles import Needle, holds, needle_for
from solver.market.snapshot.stored_form import AdvertiserState
from solver.market.state.campaigns import find_campaign
from solver.market.state.keyword_index import CATEGORY, Book
from solver.market.state.statuses import status_at
from solver.market.state.store import Store, left_to_spend
from solver.market.updates.roster import Roster
from solver.native import Span, as_bytes, entry, prefetch, u8
from solver.tables.account import NO_CAP, spent_today
from solver.tables.advertiser import seller_of
from solver.words import normalize

# In the order of the constants in `tables`.
Status = Literal["active", "paused", "removed", "not_started", "ended"]
_STATUSES: tuple[Status, ...] = get_args(Status)
_ID = Book.id.offset
_AHEAD = 8
_PLACE = (1 << 32) - 1


class Campaign(Struct, gc=False):
    """One of an advertiser's campaigns, in brief."""

    id: str
    name: str | None
    status: Status  # by its own status and dates
    spent_micros: int
    spent_today_micros: int
    budget_left_micros: int | None
    rows: int
    missing: list[Want] = []


class Account(Struct, gc=False):
    state: AdvertiserState  # with one page of its rows, in the order listed, and their history
    status: Status
    spent_today_micros: int
    budget_left_micros: int | None
    behind_pace_micros: int | None  # these two are the variables, where its program reads them
    paced_bid_micros: int | None
    rows: int  # in all
    next: int | None  # the `after` of the next page
    balance_micros: int = 0  # for a campaign too, its advertiser's
    campaigns: list[Campaign] = []  # an advertiser's, by id
    missing: list[Want] = []  # what its strategy needs before it can bid on any row
    floor_micros: int = 0  # the market's usual one


@entry
def _number_at(store: Store, id: Span[u8], campaign: Span[u8], now_us: int) -> int:
    pass_time(store, now_us)
    return find_campaign(store.tables, id, campaign)


@entry
def _standing(store: Store, number: int) -> tuple[int, int, int, int]:
    """Its own status, what it has spent today, what it has left, and its advertiser's balance."""
    advertiser, lookups = store.tables.advertisers[number], store.tables.lookups
    status = status_at(advertiser.terms, advertiser.terms, store.now_us)
    today = spent_today(advertiser.account, lookups.zones[advertiser.terms.zone])
    balance = seller_of(lookups, advertiser).account.balance_micros
    return status, today, left_to_spend(store.tables, advertiser), balance


@entry
def _pacing(store: Store, number: int) -> tuple[float, float]:
    advertiser, lookups = store.tables.advertisers[number], store.tables.lookups
    by_demand = advertiser.pace > 0 and lookups.paces[advertiser.pace - 1].by_demand
    behind = read_pace(store.machine, advertiser, Variable.BEHINDPACE, store.now_us)
    limit = read_pace(store.machine, advertiser, Variable.PACEDBID, store.now_us)
    return behind, limit if by_demand else math.nan


def budget_left(store: Store, id: str, campaign: str, now_us: int) -> int:
    return _standing(store, _number_at(store, id, campaign, now_us))[2]


def _in_brief(store: Store, roster: Roster, number: int) -> Campaign:
    campaign, (status, today, left, _) = store.tables.advertisers[number], _standing(store, number)
    return Campaign(
        id=campaign.campaign.tobytes().decode(),
        name=roster.names.get(number),
        status=_STATUSES[status],
        spent_micros=campaign.account.spent_micros,
        spent_today_micros=today,
        budget_left_micros=None if left == NO_CAP else left,
        rows=len(campaign.rows),
        missing=missing(store, number, 0, len(campaign.rows)),
    )


@entry
def _list_rows(store: Store, number: int, needle: Needle, words: Needle) -> None:
    """For each row whose text, category or product has the part: its order, and then its place."""
    rows, books, found = (
        store.tables.advertisers[number].rows[:],
        store.index.books[:],
        needle.found,
    )
    is_sought = len(needle.part) > 0
    for at in range(len(rows)):
        if is_sought:
            far, near = (
                rows[min(at + 2 * _AHEAD, len(rows) - 1)],
                rows[min(at + _AHEAD, len(rows) - 1)],
            )
            for book in (far.book, far.product):
                prefetch(as_bytes(books[book])[_ID:])
            for book in (near.book, near.product):
                prefetch(books[book].id)
        row = rows[at]
        target, product = books[row.book], books[row.product]
        wanted = words if target.match < CATEGORY else needle
        if not is_sought or holds(target.id, wanted) or holds(product.id, needle):
            found.append(row.order << 32 | at)


def describe(
    store: Store,
    roster: Roster,
    id: str,
    now_us: int,
    after: int,
    limit: int,
    campaign: str = "",
    find: str = "",
) -> Account | None:
    """With up to `limit` of the rows that have `find`, from the one after place `after` among them.

    None if the shard lacks the id.
    """
    number = _number_at(store, id, campaign, now_us)
    if number < 0:
        return None
    advertiser, needle = store.tables.advertisers[number], needle_for(find)
    _list_rows(store, number, needle, needle_for(normalize(find) or find))  # as keywords are held
    found, rows, first = needle.found.view(), len(advertiser.rows), max(after + 1, 0)
    last = min(first + limit, len(found)) - 1
    if first <= last:
        found.partition([first, last])
    [state] = Frozen(store, roster, (number, (found[first : last + 1] & _PLACE).tobytes()))
    status, today, left, balance = _standing(store, number)
    pacing = _pacing(store, number)
    behind, paced_bid = (None if math.isnan(each) else round(each * MICROS) for each in pacing)
    return Account(
        state,
        status=_STATUSES[status],
        spent_today_micros=today,
        budget_left_micros=None if left == NO_CAP else left,
        behind_pace_micros=behind,
        paced_bid_micros=paced_bid,
        rows=rows,
        next=last if last + 1 < len(found) else None,
        balance_micros=balance,
        missing=missing(store, number, 0, rows),
        campaigns=[_in_brief(store, roster, each) for each in advertiser.family.campaigns],
    )
