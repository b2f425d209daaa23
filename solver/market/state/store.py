"""All of a shard's native state, under one pointer and grouped by owner.

The parts lie inside the store, so handing a kernel one of them costs nothing. A kernel takes the
whole store only if it works across several.
"""

from solver.auction.formulas.truth import Formula
from solver.language.runtime.bytecode import MONOTONE, STEPPING
from solver.language.runtime.machine import Machine
from solver.market.state.hash_table import HashTable
from solver.market.state.keyword_index import KeywordIndex
from solver.market.state.scratch import Auction, OfferScratch, UpdateScratch
from solver.market.state.trigger_queue import Triggers
from solver.native import Root, Struct, Vec, i32, kernel
from solver.tables.advertiser import Advertiser, Lookups, left_of

FIXED = -1  # an advertiser's kind is this, or the kind of its program


class Counts(Struct):
    advertisers: int
    keywords: int
    books: int
    entrants_read: int
    programs_run: int
    list_moves: int
    triggers_fired: int
    sat_out: int  # times that an advertiser missed an auction, having used up its allowance


class Tables(Struct):
    """The advertisers, and what their rows refer to by number."""

    advertisers: Vec[Advertiser]
    vacant_advertisers: Vec[i32]
    by_id: HashTable
    lookups: Lookups
    odds_uses: Vec[i32]
    vacant_odds: Vec[i32]
    formulas: Vec[Formula]
    formula_uses: Vec[int]
    idle_formulas: Vec[i32]  # they lost their last use, and Python has yet to hear of it


class Store(Root):
    heavy_slots: int
    many_books: int  # past so many, an advertiser is large
    now_us: int
    allowance: int  # steps for each advertiser in each second of arrival time; 0 is no limit
    arrival_us: int  # of the query, and kept up only under an allowance
    counts: Counts

    tables: Tables
    index: KeywordIndex
    triggers: Triggers

    machine: Machine
    auction: Auction
    scratch: OfferScratch
    update: UpdateScratch


@kernel
def left_to_spend(tables: Tables, advertiser: Advertiser) -> int:
    return left_of(tables.lookups, advertiser)


@kernel
def is_logical(kind: int) -> bool:
    """Whether it is a program that the lists rank by its ceilings."""
    return kind in (STEPPING, MONOTONE)
