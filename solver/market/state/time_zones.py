"""The calendars of the time zones in use, moved on as the shard's time passes each local hour."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from solver.inputs import time_zones
from solver.inputs.limits import MICROS
from solver.inputs.time_zones import EPOCH
from solver.native import Vec
from solver.tables.calendar import Zone
from solver.tables.terms import NEVER

_QUARTER_HOUR_S = 900


class Zones:
    def __init__(self, calendars: Vec[Zone], former: Vec[Zone]) -> None:
        self.names: list[str] = []
        self.turn_us = NEVER  # when the first of the calendars runs out
        self.turned_us = 0  # when one last did
        self._calendars, self._former = calendars, former
        self._indexes: dict[str, int] = {}

    def index(self, name: str, now_us: int) -> int:
        if name not in self._indexes:
            self._indexes[name] = len(self.names)
            self.names.append(name)
            self._former.push()
            _set(calendar := self._calendars.push(), time_zones.load(name), now_us // MICROS)
            self.turn_us = min(self.turn_us, calendar.hour_end_us)
        return self._indexes[name]

    def turn(self, now_us: int) -> None:
        for index, (name, calendar) in enumerate(zip(self.names, self._calendars, strict=True)):
            if calendar.hour_end_us <= now_us:
                self._former[index], self.turned_us = calendar, now_us
                _set(calendar, time_zones.load(name), now_us // MICROS)
        self.turn_us = min(calendar.hour_end_us for calendar in self._calendars)


def _set(calendar: Zone, zone: ZoneInfo, now_s: int) -> None:
    local = datetime.fromtimestamp(now_s, zone)
    today = local.date()
    calendar.day = (today - EPOCH).days
    calendar.weekday = local.weekday()
    calendar.hour = local.hour
    calendar.day_start_us = midnight_us(today, zone)
    calendar.day_end_us = midnight_us(today + timedelta(days=1), zone)
    hour_end_s = now_s + 3600 - local.minute * 60 - local.second
    # A few zones change their clocks partway through an hour.
    for quarter_s in range(now_s - now_s % _QUARTER_HOUR_S, hour_end_s, _QUARTER_HOUR_S)[1:]:
        if datetime.fromtimestamp(quarter_s, zone).utcoffset() != local.utcoffset():
            hour_end_s = quarter_s
            break
    calendar.hour_end_us = hour_end_s * MICROS


def midnight_us(day: date, zone: ZoneInfo) -> int:
    return int(datetime.combine(day, time(), zone).timestamp()) * MICROS
