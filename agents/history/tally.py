"""Entries summed in memory, until they are written."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timedelta
from functools import lru_cache
from operator import add, itemgetter

import msgspec

from agents.history.counting import measures_of
from agents.history.database import Row
from agents.history.tables import DAYS, MOST, PRODUCTS, SEARCHES, TOTALS, Table
from solver.inputs import measures, time_zones
from solver.inputs.time_zones import EPOCH
from streams import entries
from streams.entries import Entry, Key
from streams.messages import Charge

_NOTHING = [0] * measures.COUNT

_read_charge = msgspec.json.Decoder(Charge).decode

_Sums = dict[Row, list[int]]


class Tally:
    def __init__(self) -> None:
        self._sums: defaultdict[Key, list[int]] = defaultdict(_NOTHING.copy)

    def add(self, lines: bytes) -> None:
        """As a market gives them."""
        if lines:
            self.add_entries(entries.read_lines(lines))

    def add_entries(self, some: Iterable[Entry]) -> None:
        sums = self._sums
        for key, measure, amount in some:
            sums[key][measure] += amount

    def add_charges(self, records: Iterable[bytes], zone_of: Callable[[str], str]) -> None:
        """Charges that no entry tells of. They name neither keyword nor search."""
        for charge in map(_read_charge, records):
            zone = time_zones.load(zone_of(charge.advertiser))
            day = (datetime.fromtimestamp(charge.time, zone).date() - EPOCH).days
            key = day, charge.advertiser, charge.campaign or "", charge.product or "", "", ""
            self.add_entries((key, measure, amount) for _, measure, amount in measures_of(charge))

    def tables(self) -> Iterator[tuple[Table, Iterator[Row]]]:
        """The rows to add to each, in order, which keeps the writes close together."""
        searches: _Sums = {}
        products: _Sums = {}
        days: _Sums = {}
        for key, amounts in sorted(self._sums.items(), key=itemgetter(0)):
            if "\0" in "".join(key[1:]):
                key = (key[0], *map(storable, key[1:]))  # type: ignore[assignment]
            _merge(searches, (_iso(key[0]), *key[1:5], _folded(key[5])), amounts)
        for finer, coarser, width in ((searches, products, 4), (products, days, 2)):
            for row, amounts in finer.items():
                _merge(coarser, row[:width], amounts)
        for table, sums in (DAYS, days), (PRODUCTS, products), (SEARCHES, searches):
            yield table, _rows(table, sums)


def storable(text: str) -> str:
    """PostgreSQL holds no NUL."""
    return text.replace("\0", "\N{REPLACEMENT CHARACTER}")


def _merge(sums: _Sums, key: Row, amounts: list[int]) -> None:
    if (earlier := sums.setdefault(key, amounts)) is not amounts:
        sums[key] = list(map(add, earlier, amounts))


def _rows(table: Table, sums: _Sums) -> Iterator[Row]:
    for key, amounts in sums.items():
        credited = sum(amounts[measures.CAP_CREDITS : measures.DEPOSITS])
        totals = amounts[: measures.CHARGES]
        totals.append(amounts[measures.CHARGES] - credited)
        if len(table.totals) > len(TOTALS):
            totals += amounts[measures.CHARGES :]
            totals.append(amounts[measures.DEPOSITS] - amounts[measures.FROM_WALLET])
        if max(totals) > MOST or min(totals) < -MOST:
            totals = [max(-MOST, min(MOST, total)) for total in totals]
        # A day stays even if its totals cancel out: it is the index to its finer rows.
        if table is DAYS or any(totals):
            yield (*key, *totals)


@lru_cache(1024)
def _iso(day: int) -> str:
    return (EPOCH + timedelta(day)).isoformat()


def _folded(search: str) -> str:
    return " ".join(search.casefold().split())
