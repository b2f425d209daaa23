from datetime import UTC, datetime

import pytest

from solver.inputs import time_zones
from solver.inputs.limits import MICROS
from solver.market.state.time_zones import Zones
from solver.native import Root
from solver.tables.advertiser import Lookups


class Owner(Root):
    lookups: Lookups


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("Europe/Vienna", "2026-03-28"),  # a day of 23 hours
        ("America/New_York", "2026-10-31"),  # and one of 25
        ("America/Santiago", "2026-09-05"),  # a day with no midnight
        ("Pacific/Chatham", "2026-09-25"),  # clocks change at 02:45
        ("Australia/Lord_Howe", "2026-04-03"),  # by half an hour
        ("Asia/Kathmandu", "2026-01-01"),
    ],
)
def test_a_calendar_holds_until_it_is_turned(name, start):
    owner = Owner()
    zones = Zones(owner.lookups.zones, owner.lookups.former_zones)
    first_s = int(datetime.fromisoformat(start).replace(tzinfo=UTC).timestamp())
    calendar = owner.lookups.zones[zones.index(name, first_s * MICROS)]
    for now_s in range(first_s, first_s + 3 * 86_400, 300):
        if now_s * MICROS >= zones.turn_us:
            zones.turn(now_s * MICROS)
        local = datetime.fromtimestamp(now_s, time_zones.load(name))
        assert (calendar.hour, calendar.weekday) == (local.hour, local.weekday())
        assert calendar.day == local.toordinal() - 719_163
        assert calendar.day_start_us <= now_s * MICROS < calendar.day_end_us
