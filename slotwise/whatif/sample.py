"""An even sample of the last day's queries, bounded in number and in bytes.

Each query that is kept has a weight: the number of queries that it stands for.
"""

import random
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from agents.settings import Settings
from solver.inputs.limits import DAY_US
from solver.inputs.messages import Query
from streams.errors import UserError
from streams.formats import Format

MOST_BYTES = 32 * 2**20
FORMAT = Format("sample of queries", b"SLWQ", 1)
TERMS = "slots", "pricing", "floor_micros"  # which a query takes from the settings, or names
_THINNED_TO = 0.85  # of the bounds, so that thinning is rare

Kept = tuple[int, float, bytes]  # a query's time, its weight, and its MessagePack


class Stored(Struct):
    settings: Settings
    queries: list[Kept]

    def frames(self) -> Iterator[bytes]:
        """Its one frame, made on the thread that asks for it."""
        yield FORMAT.frame(_encode(self))

    @staticmethod
    def read(path: Path) -> "Stored":
        """Raises `DamagedError` or `NewerFormatError`."""
        try:
            return FORMAT.parse(_STORED, FORMAT.body(path.read_bytes()))
        except UserError as error:
            raise type(error)(f"{path.name}: {error}") from None

    def under(self, settings: Settings) -> Iterable[Kept]:
        """A query that had one of the old defaults gets the new one."""
        if all(getattr(settings, name) == getattr(self.settings, name) for name in TERMS):
            yield from self.queries
            return
        for time_us, weight, data in self.queries:
            query = read_query(data)
            for name in TERMS:
                if getattr(query, name) == getattr(self.settings, name):
                    setattr(query, name, getattr(settings, name))
            yield time_us, weight, _encode(query)


_encode = msgspec.msgpack.Encoder().encode
_STORED, _QUERY = msgspec.msgpack.Decoder(Stored), msgspec.msgpack.Decoder(Query)


def read_query(data: bytes) -> Query:
    return FORMAT.parse(_QUERY, data)


class Sample:
    """The day is the one that ends with the last query, so a market that rests keeps its sample."""

    def __init__(self, most: int, queries: Iterable[Kept] = ()) -> None:
        self._most, self._draw = most, random.Random(0).random
        self._weight = 1.0  # of the queries that are kept from now on
        self._due = 1.0  # the number of queries until the next of those
        self.stands_for, self.size = 0.0, 0
        self._hold(queries)
        self._fit()

    def draws(self, now_us: int) -> bool:
        """Call it for each query. If it is true, `keep` that one."""
        queries = self.queries
        while queries and queries[0][0] <= now_us - DAY_US:
            _, weight, data = queries.popleft()
            self.stands_for, self.size = self.stands_for - weight, self.size - len(data)
            self._lighten()
        if (due := self._due - 1) <= 0:
            # The gaps vary, so that no pattern in the traffic can keep in step with them.
            self._due = due + self._weight + (self._weight - 1) * (self._draw() - 0.5)
        else:
            self._due = due
        return due <= 0

    def keep(self, query: Query, time_us: int) -> None:
        data = _encode(replace(query, id="", user=0, explain=None, search=""))
        self.queries.append((time_us, self._weight, data))
        self.stands_for, self.size = self.stands_for + self._weight, self.size + len(data)
        self._fit()

    @property
    def _fullness(self) -> float:
        return max(len(self.queries) / self._most, self.size / MOST_BYTES)

    def _hold(self, queries: Iterable[Kept]) -> None:
        self.queries = deque(queries)
        self.stands_for = sum(weight for _, weight, _ in self.queries)
        self.size = sum(len(data) for _, _, data in self.queries)

    def _lighten(self) -> None:
        """As traffic falls, a greater share of it is kept."""
        mean_weight = self.stands_for / (len(self.queries) or 1)
        self._weight = max(min(self._weight, mean_weight * self._fullness / _THINNED_TO), 1.0)

    def _fit(self) -> None:
        while self._fullness > 1:
            self._weight *= self._fullness / _THINNED_TO
            self._hold(self._thinned(self._weight))

    def _thinned(self, least: float) -> Iterator[Kept]:
        """The lighter ones give way to a few of this weight, evenly, so that the sum stays."""
        owed = self._draw() * least
        for time_us, weight, data in self.queries:
            if weight >= least:
                yield time_us, weight, data
            elif (owed := owed + weight) >= least:
                owed -= least
                yield time_us, least, data
