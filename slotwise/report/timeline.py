"""A period cut into steps that begin at round times of the local clock."""

from bisect import bisect_right
from datetime import datetime, timedelta, tzinfo

MINUTE, HOUR, DAY = 60, 3600, 86_400
MAX_STEPS = 60
_ROUND_SECONDS = (
    *(1, 2, 5, 10, 15, 30),
    *(minutes * MINUTE for minutes in (1, 2, 5, 10, 15, 30)),
    *(hours * HOUR for hours in (1, 2, 3, 6, 12)),
    *(days * DAY for days in (1, 2, 7, 14, 28, 91, 364, 3640, 36_400, 364_000)),
)


def round_times(
    first: float, last: float, zone: tzinfo, most: int, least_step: int = 1
) -> tuple[int, list[float]]:
    """A step in seconds, and its multiples from `first` or before until after `last`."""
    step = next(
        step for step in _ROUND_SECONDS if step >= least_step and last - first <= step * most
    )
    start = datetime.fromtimestamp(first, zone).replace(hour=0, minute=0, second=0, microsecond=0)
    if step <= HOUR:
        times = [start.timestamp() + (first - start.timestamp()) // step * step]
        while times[-1] <= last:
            times.append(times[-1] + step)
        return step, times
    # Longer steps follow the wall clock, so that days stay days when it is put forward or back.
    times = [start.timestamp()]
    while times[-1] <= last:
        start += timedelta(seconds=step)
        if start.timestamp() > times[-1]:
            times.append(start.timestamp())
    return step, times[bisect_right(times, first) - 1 :]


def next_midnight(time: float, zone: tzinfo) -> float:
    day = datetime.fromtimestamp(time, zone).date() + timedelta(days=1)
    midnight = datetime(day.year, day.month, day.day, tzinfo=zone)
    # Where the clock is put back over midnight, the day starts twice.
    return (
        midnight.timestamp()
        if midnight.timestamp() > time
        else midnight.replace(fold=1).timestamp()
    )


class Timeline:
    def __init__(self, first: float, last: float, zone: tzinfo, least_step: int = 1) -> None:
        self.first, self.last, self.zone = first, last, zone
        self.step_seconds, self.edges = round_times(first, last, zone, MAX_STEPS, least_step)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def step_of(self, time: float) -> int:
        return bisect_right(self.edges, time) - 1

    def share(self, time: float) -> float:
        """How far along the timeline a moment lies, from 0 to 1."""
        return (time - self.edges[0]) / (self.edges[-1] - self.edges[0])

    def local(self, time: float) -> datetime:
        return datetime.fromtimestamp(time, self.zone)
