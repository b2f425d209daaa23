"""A shard's core: its advertisers, their books and budgets, and the shortlist for each query.

    market      the calls that a shard makes, and the only way in
    payments    refunds and deposits
    booking     what a solver billed: money and history; `event_triggers` runs its programs
    snapshot/   advertisers to and from their stored form
    updates/    an advertiser message, checked whole and then applied
    query/      one auction, from the query's words to its shortlist
    bounds/     the keys that rank entrants, kept true as bids, budgets and time move
    money/      the only code that writes an account
    state/      the structures, which know no rules

Imports point down this list. Results depend only on the calls made and the times given to them,
never on how the lists happen to be sorted: `Market(indexed=False)` gives the same bytes.
"""

from solver.market.market import Market

__all__ = ["Market"]
