"""Shoppers look at allocations, and click and buy at the workload's rates.

Each ad is drawn independently, as the auction's model assumes. An event without a time happens
at its query's.
"""

from slotwise.simulator.workload import Message, Odds, Workload
from solver.inputs.limits import MICROS
from streams.messages import Allocation, Winner

# Half the default window, so that no event is rejected as late.
LONGEST_VISIT_SECONDS = 900
# Some come back to order, and a few of them after the default attribution window has closed.
_SHARE_OF_LATE_ORDERS = 0.5
# That is also how long an order takes to be returned.
_MEAN_AWAY_SECONDS, _LONGEST_AWAY_SECONDS = 2 * 86_400, 10 * 86_400


class Shoppers:
    def __init__(self, workload: Workload) -> None:
        self._workload = workload
        self._draw = workload.chance("shoppers").random
        self._pauses = workload.chance("pauses")

    def visit(self, allocation: Allocation) -> list[Message]:
        """The events that one page of ads leads to."""
        query_id, winners = allocation.query_id, allocation.winners
        events: list[Message] = []
        if winners and self._workload.reports_wins:
            events.append({"type": "win", "query_id": query_id})
        for winner in winners:
            slot = winner.slot
            odds = self._workload.true_odds(query_id, winner) or self._as_declared(winner)
            clicked = self.happens("click", odds.click, winner)
            if clicked:
                events.append({"type": "click", "query_id": query_id, "slot": slot})
            purchase = odds.purchase if clicked else odds.purchase_without_click
            if purchase and self.happens("purchase", purchase, winner):
                events.append(bought := self._workload.purchase(query_id, winner))
                if returned := self._workload.returned(bought):
                    events.append(returned)
        return events

    def happens(self, kind: str, chance: float, winner: Winner) -> bool:
        return self._draw() < chance

    def _as_declared(self, winner: Winner) -> Odds:
        odds = self._workload.declared(winner)
        return Odds(_priced_click_rate(winner) or odds.click, *odds[1:])

    def schedule(self, events: list[Message], time: float) -> list[Message]:
        """Give the events of one visit their times: the win at once, the rest after pauses."""
        if mean := self._workload.pause_seconds:
            elapsed = delay = 0.0
            for event in events:
                if event["type"] == "return":  # Its order is the event before it.
                    delay += self._time_away()
                else:
                    elapsed += 0 if event["type"] == "win" else self._pauses.expovariate(1 / mean)
                    delay = min(elapsed, LONGEST_VISIT_SECONDS)
                if event["type"] == "order" and self._pauses.random() < _SHARE_OF_LATE_ORDERS:
                    delay += self._time_away()
                event["time"] = round(time + delay, 6)
        return events

    def _time_away(self) -> float:
        return min(self._pauses.expovariate(1 / _MEAN_AWAY_SECONDS), _LONGEST_AWAY_SECONDS)


def _priced_click_rate(winner: Winner) -> float | None:
    """The click rate that the auction used, where a lone price per click gives it away.

    It takes in what the advertiser's own rate does not: the lead keyword's rate, `click_when`, and
    every update so far.
    """
    prices = winner.prices
    if len(prices) != 1 or prices[0].formula != "Click" or not prices[0].amount_micros:
        return None
    return winner.expected_price * MICROS / prices[0].amount_micros
