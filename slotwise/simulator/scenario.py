"""What `slotwise simulate` is asked to play: whose market, which queries, how many and how fast.

Advertisers and queries are each given as a number, to be made up, or as a file. A user's own
market is spread over one simulated day unless a rate is given, and the shop over a week, so that
daily budgets, pacing and orders have their full course.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from slotwise.simulator import build_workload
from slotwise.simulator.imported import Imported, read_advertisers
from slotwise.simulator.workload import DAY_SECONDS, Message, Workload
from streams.errors import UserError

DEFAULT_QUERIES = 10_000
MOST_ADVERTISERS = 10_000_000


@dataclass
class Scenario:
    workload: Workload
    queries: int | None  # None plays on until it is stopped
    texts: list[str] | None = None
    # Written into every query, so that the messages mean the same under any deployment's defaults.
    query_fields: Message = field(default_factory=dict)
    languages: Sequence[str] = ()
    learns: bool = False
    repeat_click_seconds: float = 0

    def traffic(self, id_prefix: str = "q") -> Iterator[Message]:
        for message in self.workload.traffic(self.queries, id_prefix, self._rounds()):
            yield message | self.query_fields if message["type"] == "query" else message

    def spread_over_its_days(self) -> None:
        if days := self.workload.days:
            self.workload.rate = ((self.queries or 0) + 1) / (days * DAY_SECONDS)

    def _rounds(self) -> Iterator[str] | None:
        """The file's queries in its order, and then shuffled again and again."""
        if not (texts := self.texts):
            return None
        shuffle = self.workload.chance("rounds").sample
        later = (text for _ in itertools.count() for text in shuffle(texts, len(texts)))
        return itertools.chain(texts, later)


def choose_workload(name: str, advertisers: str, seed: int) -> Workload:
    if (size := _as_count(advertisers, "--advertisers")) is None:
        return Imported(read_advertisers(advertisers), seed)
    if not 1 <= size <= MOST_ADVERTISERS:
        raise UserError(f"--advertisers: must be from 1 to {MOST_ADVERTISERS:,}, got {advertisers}")
    return build_workload(name, size, seed)


def choose_queries(
    workload: Workload,
    queries: str | None,
    column: str | None,
    rounds: int,
    say: Callable[[str], None],
) -> Scenario:
    if queries is not None and _as_count(queries, "--queries") is None:
        from streams.sheets.queries import read_queries

        texts, account = read_queries(Path(queries), column)
        say(account)
        return Scenario(workload, len(texts) * rounds, texts)
    if column is not None or rounds > 1:
        raise UserError("--query-column and --rounds go with a file: add --queries FILE")
    if isinstance(workload, Imported) and not workload.rows:
        raise UserError("the advertisers have no keywords to search for: add --queries FILE")
    return Scenario(workload, None if queries is None else _as_count(queries, "--queries"))


def _as_count(argument: str, option: str) -> int | None:
    """The number that an argument spells, or None if it names a file."""
    try:
        count = int(argument.replace(",", ""))
    except ValueError:
        return None
    if count < 0:
        raise UserError(f"{option}: must not be negative, got {argument}")
    return count
