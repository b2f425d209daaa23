"""What a row lacks for its shipped strategy ever to bid on it."""

from typing import get_args

from solver.auction.explanations.standings import Want
from solver.language.runtime.machine import program_of
from solver.market.state.store import Store
from solver.native import entry

_WANTS: tuple[Want, ...] = get_args(Want)
_VALUE, _MAXBID, _PRICE = 1, 2, 4


@entry
def _wants(store: Store, number: int, first: int, stop: int) -> int:
    advertiser, wants = store.tables.advertisers[number], 0
    if advertiser.terms.program < 0 or not program_of(store.machine, advertiser).needs_maxbid:
        return 0
    needs_value = program_of(store.machine, advertiser).needs_value
    for row in advertiser.rows[first:stop]:
        its = _VALUE * (needs_value and row.value_micros == 0)
        its |= _MAXBID * (row.maxbid_micros == 0 and (needs_value or row.bid_micros == 0))
        if its == 0 or (needs_value and store.tables.lookups.listings[row.product].price > 0):
            return 0
        wants |= its | _PRICE * (needs_value and row.product != 0)
    return wants


def missing(store: Store, number: int, first: int, stop: int) -> list[Want]:
    """Nothing, unless none of these rows can bid. A product's `price` would do for the others."""
    wants = _wants(store, number, first, stop)
    return [want for bit, want in enumerate(_WANTS) if wants >> bit & 1]
