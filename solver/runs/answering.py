"""A shard's runs: usual asks to answers."""

from typing import Any

from solver.encoding.binary import Reader
from solver.market import Market
from solver.market.state.store import Store
from solver.native import Span, entry, stack, u8
from solver.runs.direct import shortlist_usual
from solver.runs.inbox_items import Item, read_ask, write_answer
from solver.runs.lanes import Lanes, empty, new_lanes, room_in, solver_of, unpack_lanes

# A run ends after about a millisecond's worth of entrants, so that its worker can go on.
_MOST_READS = 4000


@entry
def _answer(
    lanes: Lanes, store: Store, items: Span[u8], settings: Span[u8], now_us: int, until_us: int
) -> tuple[int, int, int, Span[u8]]:
    reader: Reader = stack(Reader, 1)[0]
    item: Item = stack(Item, 1)[0]
    reader.rest, query, last_read = items, item.message, store.counts.entrants_read + _MOST_READS
    count = size = 0
    goes_on = store.index.auto_count == 0  # the catalogue is searched from Python
    while goes_on and read_ask(reader, item) and max(now_us, query.time_us) < until_us:
        now_us = max(now_us, query.time_us)
        item.shortlist = shortlist_usual(store, query, now_us, item.arrival_us)
        if len(item.shortlist) == 0:
            break
        write_answer(room_in(lanes, solver_of(query.query_id, len(lanes.each))), item, settings)
        count, size = count + 1, len(items) - len(reader.rest)
        # A program that is not indexed may have taken long.
        is_spent = store.counts.entrants_read > last_read or len(store.auction.slow) > 0
        goes_on = size < len(items) and not is_spent
    return count, size, now_us, empty(lanes) if count else items[:0]


class Answering:
    def __init__(self, to_solvers: list[list[Any]]) -> None:
        self._to_solvers, self._lanes = to_solvers, new_lanes(len(to_solvers))

    def take(
        self, market: Market, items: memoryview, settings: bytes, now_us: int
    ) -> tuple[int, int, int]:
        """Returns how many it has answered under these settings, their size, and the time now."""
        count, size, now_us, lanes = _answer(
            self._lanes, market._store, items, settings, now_us, market.maintenance_us
        )
        if count:
            for answers, more in zip(self._to_solvers, unpack_lanes(lanes), strict=True):
                answers += more
        return count, size, now_us
