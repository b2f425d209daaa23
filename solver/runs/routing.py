"""A router's runs: usual queries or wins, from JSON to inbox items, timed by their arrival."""

from array import array
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

from solver.auction.state import PRICING
from solver.billing.bookings import WIN_EVENT
from solver.inputs.messages import Pricing
from solver.native import Span, Struct, entry, stack, u8
from solver.runs.inbox_items import Item, write_ask, write_win
from solver.runs.lanes import Lanes, empty, new_lanes, room_in, solver_of, unpack_lanes
from solver.runs.usual_messages import Terms, read_usual

Record = tuple[int, bytes | None, int]


class Source(Struct):
    defaults: Terms
    keeps_search: bool
    of_queries: bool  # or else of events
    partition: int


@entry
def _route(
    lanes: Lanes,
    source: Source,
    data: Span[u8],
    ends: Span[int],
    offsets: Span[int],
    arrivals_us: Span[int],
    fresh_us: int,
    first: int,
) -> tuple[int, Span[u8]]:
    """Returns where it stopped, and the lanes: one for each solver, then one for all shards."""
    item: Item = stack(Item, 1)[0]
    message, at, solvers = item.message, first, len(lanes.each) - 1
    while at < len(ends) and arrivals_us[at] >= fresh_us:
        is_usual = read_usual(data[ends[at - 1] if at else 0 : ends[at]], source.defaults, message)
        if not is_usual or message.events != (0 if source.of_queries else WIN_EVENT):
            break
        item.offset, item.partition, item.user = offsets[at], source.partition, 0
        item.arrival_us = message.time_us = arrivals_us[at]
        item.search = message.text[: len(message.text) * source.keeps_search]
        to_solver = room_in(lanes, solver_of(message.query_id, solvers))
        if source.of_queries:
            write_ask(to_solver, item, True)
            write_ask(room_in(lanes, solvers), item, False)
        else:
            write_win(to_solver, item)
        at += 1
    return at, empty(lanes) if at > first else data[:0]


class Routing:
    def __init__(
        self,
        solvers: int,
        defaults: tuple[int, Pricing, int],
        keeps_search: bool,
        of_queries: bool,
        partition: int,
    ) -> None:
        slots, pricing, floor_micros = defaults
        terms = Terms(slots, PRICING[pricing], floor_micros)
        self._state = new_lanes(solvers + 1), Source(terms, keeps_search, of_queries, partition)

    def between_runs(
        self,
        records: Sequence[Record],
        fresh_us: int,
        to_solvers: list[list[Any]],
        to_shards: list[list[Any]],
    ) -> Iterator[Record]:
        """Adds the runs' items to these lists, and gives each other record in its turn.

        A record is an offset, a value and its arrival. No run has one from before `fresh_us`.
        """
        offsets, given, arrivals_us = zip(*records, strict=True)
        values = [value or b"" for value in given]
        data, ends = b"".join(values), array("q", accumulate(map(len, values)))
        columns, at = (data, ends, array("q", offsets), array("q", arrivals_us)), 0
        while at < len(records):
            at, lanes = _route(*self._state, *columns, fresh_us, at)
            if lanes:
                *briefs, asks = unpack_lanes(lanes)
                for items, more in zip(to_solvers, briefs, strict=True):
                    items += more
                for items in to_shards:
                    items += asks
            yield from records[at : at + 1]
            at += 1
