"""The host's clock, less its leaps.

A market's time never goes back, so one reading that is a year ahead would stop its days and windows
for a year. A leap shows against the monotonic clock, by which time goes on until it has lasted.
"""

import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial

LEAP_US = 3600 * 10**6  # a step of up to this much is followed at once
LASTED_US = 15 * 60 * 10**6
_WORTH_SAYING_US = 10 * 10**6

# Linux's monotonic clock stands still while the machine sleeps, which would look like a leap.
_steady_ns: Callable[[], int] = time.monotonic_ns
if hasattr(time, "CLOCK_BOOTTIME"):
    _steady_ns = partial(time.clock_gettime_ns, time.CLOCK_BOOTTIME)

_log = logging.getLogger(__name__)


class Clock:
    """For one thread. Read it every few seconds, or a leap that ends unseen may seem to last."""

    def __init__(
        self, wall_ns: Callable[[], int] = time.time_ns, steady_ns: Callable[[], int] = _steady_ns
    ) -> None:
        self._wall_ns, self._steady_ns = wall_ns, steady_ns
        self._offset_us = wall_ns() // 1000 - steady_ns() // 1000
        self._leapt_at_us = 0
        self.leap_us = 0
        """How far the host's clock is ahead of this one. 0 unless a leap is not being followed."""

    def now_us(self) -> int:
        wall_us, steady_us = self._wall_ns() // 1000, self._steady_ns() // 1000
        step_us = wall_us - steady_us - self._offset_us
        if self.leap_us or abs(step_us) > _WORTH_SAYING_US:
            self._notice(step_us, steady_us)
        if not self.leap_us:
            self._offset_us += step_us
        return steady_us + self._offset_us

    def _notice(self, step_us: int, steady_us: int) -> None:
        step = f"{in_words(abs(step_us))} {'ahead' if step_us > 0 else 'back'}"
        if abs(step_us) <= LEAP_US:
            news = "is right again" if self.leap_us else f"was set {step}, and is followed"
            self.leap_us = 0
        elif abs(step_us - self.leap_us) > LEAP_US:
            news = f"has leapt {step}. It is not followed until that has lasted 15 minutes"
            self.leap_us, self._leapt_at_us = step_us, steady_us
        elif steady_us - self._leapt_at_us >= LASTED_US:
            news = f"has stayed {step} for 15 minutes, and is followed from now on"
            self.leap_us = 0
        else:
            return
        _log.warning("The host's clock %s", news)


def in_words(span_us: int) -> str:
    return str(timedelta(seconds=round(span_us / 10**6)))


def moment(time_us: int) -> str:
    return f"{datetime.fromtimestamp(time_us // 10**6, UTC):%Y-%m-%d %H:%M:%S} UTC"
