"""What an advertiser and a campaign each have: fields, dates, caps and a ledger."""

import math
from datetime import datetime, timedelta
from decimal import Decimal

from solver.inputs import time_zones

DAY_US = 86_400 * 10**6
DEFAULTS = {"status": "active", "timezone": "UTC"}


def micros(amount):
    return round(Decimal(str(amount)) * 10**6)


class Account:
    def __init__(self, advertiser, now_us):
        self.advertiser = advertiser
        self.first_seen_us = now_us
        self.forget_us = math.inf  # when it is due, if it is removed
        self.needed_until_us = 0  # by the orders and returns that may still come
        self.balance = 0
        self.fields = {}
        self.ledger = []  # (time, micros billed)

    def get(self, field, default=None):
        value = self.fields.get(field)
        return DEFAULTS.get(field, default) if value is None else value

    def amount(self, field):
        return micros(self.get(field))

    def dates(self):
        start, end = self.get("start", 0), self.get("end")
        return self._moment(start, 0), math.inf if end is None else self._moment(end, 1)

    def next_forget_us(self, now_us):
        """It is put off while it is needed, and then by a day at a time while it has a balance."""
        due_us = self.forget_us
        if due_us <= now_us:
            due_us = max(due_us, self.needed_until_us)
        while due_us <= now_us and self.balance:
            due_us += DAY_US
        return due_us

    def is_forgotten(self, now_us):
        return self.next_forget_us(now_us) <= now_us

    def spent(self):
        return sum(amount for _, amount in self.ledger)

    def spent_today(self, now_us):
        today = self.date(now_us)
        return sum(amount for at_us, amount in self.ledger if self.date(at_us) == today)

    def caps_left(self, now_us):
        """What each of its own caps leaves."""
        left = []
        if self.get("budget") is not None:
            left.append(self.amount("budget") - self.spent())
        if self.get("daily_budget") is not None:
            left.append(self.amount("daily_budget") - self.spent_today(now_us))
        return [max(each, 0) for each in left]

    def give_back(self, amount, is_todays, now_us):
        today = min(amount, self.spent_today(now_us)) if is_todays else 0
        self.ledger += [(0, today - amount), (now_us, -today)]

    def before_new_zone(self, now_us):
        """What it has spent today is still today's in the new zone."""
        today = self.spent_today(now_us)
        self.ledger = [(0, self.spent() - today), (now_us, today)]

    def day_around(self, time_us):
        midnight = self.local(time_us).replace(hour=0, minute=0, second=0, microsecond=0)
        return [int((midnight + timedelta(days)).timestamp()) * 10**6 for days in (0, 1)]

    def date(self, time_us):
        return self.local(time_us).date().isoformat()

    def local(self, time_us):
        return datetime.fromtimestamp(time_us // 10**6, self._zone())

    def _moment(self, moment, days):
        if isinstance(moment, str):
            day = datetime.fromisoformat(moment) + timedelta(days)
            moment = day.replace(tzinfo=self._zone()).timestamp()
        return micros(moment)

    def _zone(self):
        return time_zones.load(self.advertiser.get("timezone"))
