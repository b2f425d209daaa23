"""Which of a source's numbers the history has counted, as stretches. There is usually just one."""

from agents.history.database import Database
from agents.history.tables import checked, checksum


class Counted:
    def __init__(self, database: Database, source: str) -> None:
        self._database, self._source = database, source
        select = "SELECT source, start, stop, checksum FROM history_counted WHERE source = ?"
        self.stretches: list[tuple[int, int]] = sorted(
            (start, stop) for _, start, stop in checked(database, select, source)
        )

    def add(self, start: int, stop: int) -> list[tuple[int, int]]:
        """Returns the stretches of it that are new."""
        new, apart, at = [], [], start
        for first, end in self.stretches:
            if end < start or first > stop:
                apart.append((first, end))
                continue
            if first > at:
                new.append((at, first))
            at, start = max(at, end), min(start, first)
        if at < stop:
            new.append((at, stop))
        self.stretches = sorted([*apart, (start, max(at, stop))])
        return new

    def save(self) -> None:
        self._database.run("DELETE FROM history_counted WHERE source = ?", self._source)
        for stretch in self.stretches:
            row = self._source, *stretch
            insert = "INSERT INTO history_counted VALUES (?, ?, ?, ?)"
            self._database.run(insert, *row, checksum(row))


def missing(database: Database) -> int:
    """How many numbers have not come, of those below the highest that has, over all sources."""
    gaps = "SELECT max(stop) - sum(stop - start) FROM history_counted GROUP BY source"
    return sum(gap for (gap,) in database.rows(gaps))
