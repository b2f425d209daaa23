"""Local time, as kernels see it."""

from solver.native import Struct


class Zone(Struct):
    """A time zone's calendar. It holds for every time before `hour_end_us`."""

    day: int  # days since 1970-01-01
    weekday: int  # 0 is Monday
    hour: int
    hour_end_us: int
    day_start_us: int
    day_end_us: int
