"""Finds advertisers by a part of their id, a page at a time, in steps that are each short."""

from collections.abc import Iterator

from solver.market.snapshot.needles import Needle, holds, needle_for
from solver.market.state.campaigns import number_of
from solver.market.state.store import Store
from solver.native import Root, Span, Vec, compare_bytes, entry, kernel, prefetch, u8

MOST_SEARCHED = 50_000  # advertisers in one step
_AHEAD = 16


class _Page(Root):
    """The least ids so far."""

    limit: int
    numbers: Vec[int]  # in the order of their ids


@kernel
def _offer(store: Store, page: _Page, number: int) -> None:
    advertisers, numbers = store.tables.advertisers, page.numbers
    id, at = advertisers[number].id[:], len(numbers)
    numbers.append(number)
    while at > 0 and compare_bytes(id, advertisers[numbers[at - 1]].id[:]) < 0:
        numbers[at], at = numbers[at - 1], at - 1
    numbers[at] = number
    numbers.resize(min(len(numbers), page.limit))


@entry
def _gather(
    store: Store,
    page: _Page,
    part: Span[u8],
    needle: Needle,
    after: Span[u8],
    start: int,
    end: int,
) -> None:
    advertisers = store.tables.advertisers[:end]
    for number in range(start, end):
        prefetch(advertisers[min(number + _AHEAD, end - 1)].id)
        id = advertisers[number].id[:]
        # A place that is free has no id, and so is never after.
        is_wanted = not advertisers[number].parent and compare_bytes(id, after) > 0
        if is_wanted and holds(id, needle) and compare_bytes(id, part) != 0:
            _offer(store, page, number)


def search(store: Store, part: str, limit: int, after: str | None) -> Iterator[list[str]]:
    """Lists that hold the first `limit` ids past `after` that have `part`, in any case.

    An id that is just `part` comes only without `after`. The shard may change between steps.
    """
    advertisers, text = store.tables.advertisers, part.encode(errors="replace")
    needle = needle_for(part)
    if after is None and number_of(store, text, "") >= 0:
        yield [part]
    for start in range(0, len(advertisers), MOST_SEARCHED):
        page, end = _Page(limit=limit), min(start + MOST_SEARCHED, len(advertisers))
        _gather(store, page, text, needle, after or "", start, end)
        yield [advertisers[number].id.tobytes().decode() for number in page.numbers]
