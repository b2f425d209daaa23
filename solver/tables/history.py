"""What has happened to an advertiser and to its rows, apart from its account."""

from solver.native import Struct, u32


class History(Struct):
    """Its fields are stored under the same names."""

    first_seen_us: int
    steps_owed: int  # the steps that it has taken, less the allowance of each second before...
    steps_second: int  # ...this second of arrival time


class RowHistory(Struct):
    """Its fields are stored under the same names."""

    spent_micros: int
    gained_micros: int
    revenue_micros: int
    wins: u32
    clicks: u32
    purchases: u32
