"""`behindPace` and `pacedBid`, plainly: every match is counted, and every quarter ends on time.

The arithmetic is in the engine's order, since a bid can turn on the last bit. Amounts are micros.
"""

import math
from itertools import accumulate

SECOND, QUARTER, DAY = 10**6, 900 * 10**6, 86_400 * 10**6


class Pace:
    def __init__(self, campaign, by_demand, now_us):
        self.campaign, self.by_demand = campaign, by_demand
        self.at_us, self.quarter_us = now_us, now_us - now_us % QUARTER
        self.day = campaign.day_around(now_us)
        self.room = self.pending = self.limit = self.top = 0.0
        self.offered = self.billed = self.delay_us = self.tally = self.tally_today = 0.0
        self.watched = now_us == self.quarter_us
        self.usual = {}
        self._make_plan()

    def variables(self, now_us):
        if not self._caps():
            return {"behindPace": None, "pacedBid": None}
        behind = self.room + self._gained(now_us) - self._pending(now_us)
        return {"behindPace": behind / 1e6, "pacedBid": self._limit(now_us) / 1e6}

    def pass_time(self, now_us):
        while now_us >= self.quarter_us + QUARTER:
            spent = self.by_demand and self._left() < self.limit
            if self._watched_until(self.quarter_us + QUARTER) and not spent:
                quarter = self._clock(self.quarter_us) // QUARTER
                usual = self.usual.get(quarter, self.tally)
                self.usual[quarter] = usual + (self.tally - usual) * 0.4
                self.tally_today += self.tally
            self.quarter_us += QUARTER
            self.tally, self.watched = 0.0, True
            if self.quarter_us == self.day[1]:
                self._move_on(self.quarter_us)
                self.day = self.campaign.day_around(self.quarter_us)
                self.room, self.tally_today = min(self.room, 0.0), 0.0
                self.offered, self.billed = self.offered / 2, self.billed / 2
                self._make_plan()

    def count(self, matched_rows):
        self.tally += 0 if self.by_demand else matched_rows

    def before_update(self, now_us):
        self.watched = self._watched_until(now_us)
        self._move_on(now_us)

    def after_update(self):
        rows = self.campaign.rows.values()
        self.top = float(max((max(row["bid"], row["maxbid"]) for row in rows), default=0))
        self.limit = min(self.limit, self.top) if self.limit else self.top

    def book(self, now_us, opened_us, billed, shown):
        """`shown` is the bid and the click chance of an ad that was only shown, or else zeros."""
        if not self._caps():
            return
        self._move_on(now_us, self._traffic_share(now_us))
        bid, chance = shown
        offered = min(bid, self.limit if self.by_demand else self.top) * chance
        if billed:
            self.delay_us += (now_us - opened_us - self.delay_us) / 8
        if billed and self.by_demand:
            self.tally += billed / (max(self.limit, billed) * max(self.limit, float(billed)))
        prior = self.top + self._left() / 50 + 1
        self.offered += offered
        expected = offered * (self.billed + billed + prior) / (self.offered + prior)
        before, self.pending = self.pending, max(self.pending + expected - billed, 0.0)
        self.limit /= 1 + max(billed + self.pending - before, 0.0) / self._inertia()
        self.billed += billed
        self.room = min(self.room - billed, self.pending + self._planned(now_us + QUARTER))

    def _make_plan(self):
        *_, total = accumulate((self.usual[each] for each in sorted(self.usual)), initial=0.0)
        mean = total and total / len(self.usual)
        expected = (self.usual.get(each, mean) + 0.005 * mean if total else 1 for each in range(96))
        self.plan = list(accumulate(expected, initial=0.0))

    def _clock(self, time_us):
        return max(DAY - (self.day[1] - time_us), min(time_us - self.day[0], 7200 * SECOND))

    def _traffic(self, time_us):
        days, clock_us = divmod(self._clock(time_us), DAY)
        quarter, within_us = divmod(clock_us, QUARTER)
        low, high = self.plan[quarter : quarter + 2]
        return days * self.plan[96] + min(low + (high - low) * (within_us / QUARTER), high)

    def _traffic_share(self, now_us):
        if self.by_demand or not self._watched_until(now_us):
            return 1
        before, tenth = self._traffic(self.quarter_us), self.plan[96] / 10
        today = min((self.tally_today + tenth) / (before + tenth), 1)
        return min(1.2 * (self.tally + 9) / ((self._traffic(now_us) - before) * today + 9), 1)

    def _left(self):
        return min(self.campaign.caps_left(self.day[0]), default=math.inf)

    def _caps(self):
        """What is left of each budget that has an end, and when that is."""
        campaign, (_, end_us) = self.campaign, self.campaign.flight()
        caps = []
        if campaign.get("daily_budget") is not None:
            caps.append((self._left(), min(self.day[1], end_us)))
        if campaign.get("budget") is not None and end_us < math.inf:
            caps.append((max(campaign.amount("budget") - campaign.spent(), 0), end_us))
        return caps

    def _watched_until(self, time_us):
        start_us, end_us = self.campaign.flight()
        in_flight = start_us <= self.quarter_us and time_us <= end_us
        return self.watched and in_flight and self.campaign.is_active()

    def _planned(self, time_us, owed=0):
        start_us, end_us = self.campaign.flight()
        from_us, to_us = max(self.at_us, start_us), min(time_us, end_us)
        if to_us <= from_us or not self.campaign.is_active():
            return 0
        amounts = []
        for left, until_us in self._caps():
            gone, rest = (self._traffic(t) - self._traffic(from_us) for t in (to_us, until_us))
            if not self.by_demand:
                rest *= 1 - 0.15 * max(1 - 2 * rest / self.plan[96], 0)
            amounts.append((left + owed) * (min(gone / rest, 1) if rest > 0 else 0))
        return min(amounts, default=0)

    def _gained(self, time_us):
        return self._planned(time_us, max(-self.room, 0))

    def _pending(self, time_us):
        patience_us = 180 * SECOND + 3 * self.delay_us
        return self.pending * max(1 - (time_us - self.at_us) / patience_us, 0)

    def _inertia(self):
        has_cap = self.campaign.get("daily_budget") is not None
        most = self.campaign.amount("daily_budget") / 20 if has_cap else math.inf
        return 0.15 * self.billed + min(3 * self.limit, most) + 1

    def _limit(self, time_us):
        unspent = self._planned(time_us) + (self.pending - self._pending(time_us))
        return min(self.limit * (1 + unspent / self._inertia()), self.top)

    def _move_on(self, time_us, traffic_share=1):
        self.limit, gained = self._limit(time_us), self._gained(time_us)
        self.room += gained * traffic_share
        self.pending, self.at_us = self._pending(time_us), time_us
