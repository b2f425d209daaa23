"""Steady traffic for the chaos run, which goes on whatever happens and remembers what it sent."""

import random
import threading
import time
from concurrent.futures import Future
from typing import Any

import msgspec

from ops.chaos_audit import Click, Verdict, audit
from solver.inputs.limits import MICROS
from streams.kafka.positions import Position
from streams.kafka.publisher import Publisher
from streams.kafka.reader import Reader
from streams.messages import Allocation

KEYWORDS = 50
SLOW_S = 1.0
_CLICK_RATE = 0.3
_RETRY_RATE = 0.05
_QUERIES_PER_UPDATE = 20


def advertisers(count: int) -> list[dict[str, Any]]:
    """Half have budgets, which run out one after another. One in five runs a program."""
    chance = random.Random(1)
    market = []
    for number in range(count):
        advertiser = {"type": "advertiser", "id": f"ad-{number}", **_bids(number, chance)}
        if number % 2:
            advertiser["budget"] = chance.randint(5, 100)
        if number % 5 == 0:
            advertiser |= {
                "strategy": "equalize_roi",
                "params": {"targetSpendRate": 0.1, "step": 0.01},
            }
        market.append(advertiser)
    return market


def budgets_micros(market: list[dict[str, Any]]) -> dict[str, int]:
    return {ad["id"]: ad["budget"] * MICROS for ad in market if "budget" in ad}


def _bids(number: int, chance: random.Random) -> dict[str, Any]:
    bid = chance.randint(10, 200) / 100
    return {"keywords": [{"text": f"word{number % KEYWORDS}", "bid": bid, "maxbid": 2}]}


class Traffic:
    """Queries at a steady rate, new bids now and then, and clicks on the ads that come back."""

    def __init__(self, publisher: Publisher, rate: float, market: list[dict[str, Any]]) -> None:
        """Loads the `market`'s advertisers first."""
        for advertiser in market:
            publisher.publish(msgspec.json.encode(advertiser))
        publisher.await_applied()
        self.asked: dict[str, float] = {}
        self.clicks: set[Click] = set()
        self.troubled_at = 0.0
        """When an allocation last came slowly or incomplete."""
        self.harmed: list[float] = []
        self.incomplete: list[float] = []
        """When the queries of those were due, and of the incomplete ones alone."""
        self._unanswered: dict[str, float] = {}
        self._publisher, self._topics = publisher, publisher.topics
        self._rate, self._market = rate, market
        self._sent: list[Future[Position]] = []
        self._allocations = Reader(publisher.admin.connection, [self._topics.allocations])
        self._asking = self._clicking = True
        self._asker = threading.Thread(target=self._ask, daemon=True)
        self._clicker = threading.Thread(target=self._click, daemon=True)
        self._asker.start()
        self._clicker.start()

    def is_calm(self, seconds: float) -> bool:
        now = time.monotonic()
        oldest = min(self._unanswered.copy().values(), default=now)
        return now - oldest < SLOW_S and now - self.troubled_at > seconds

    def stop(self) -> None:
        """Returns once Kafka has accepted all that was sent, and raises if it has not."""
        self._asking = False
        self._asker.join()
        time.sleep(SLOW_S)
        self._clicking = False
        self._clicker.join()
        self._allocations.close()
        for sent in self._sent:
            while not sent.done():
                self._publisher.serve(0.1)
            sent.result()

    def audit(self, rounds: int) -> Verdict:
        """After `stop`. Probes of every keyword, so many times, find who bids with no budget."""
        self._publisher.await_applied(everything=True)
        words = {f"probe{n}": f"word{n % KEYWORDS}" for n in range(rounds * KEYWORDS)}
        for query_id, text in words.items():
            self.asked[query_id] = time.monotonic()
            query = msgspec.json.encode({"id": query_id, "text": text})
            self._publisher.publish(query, self._topics.queries)
        self._publisher.await_applied(everything=True)
        budgets = budgets_micros(self._market)
        with Reader(self._publisher.admin.connection, self._topics.outputs) as outputs:
            return audit(outputs.until_end(), self.asked.keys(), self.clicks, budgets, words.keys())

    def _send(self, topic: str, message: dict[str, Any]) -> None:
        self._sent.append(self._publisher.submit(msgspec.json.encode(message), topic))

    def _ask(self) -> None:
        chance, began = random.Random(2), time.monotonic()
        while self._asking:
            number = len(self.asked)
            planned = began + number / self._rate
            time.sleep(max(planned - time.monotonic(), 0))
            query = {"id": f"q{number}", "text": f"word{chance.randrange(KEYWORDS)}"}
            self.asked[query["id"]] = self._unanswered[query["id"]] = planned
            self._send(self._topics.queries, query)
            if number % _QUERIES_PER_UPDATE == 0:
                whose = chance.randrange(len(self._market))
                self._send(self._topics.advertisers, {"id": f"ad-{whose}", **_bids(whose, chance)})

    def _click(self) -> None:
        chance = random.Random(3)
        while self._clicking:
            self._publisher.serve(0)
            for raw in self._allocations.poll(0.2):
                allocation, now = msgspec.json.decode(raw, type=Allocation), time.monotonic()
                if (asked := self._unanswered.pop(allocation.query_id, None)) is None:
                    continue
                if now - asked > SLOW_S or not allocation.complete:
                    self.troubled_at = now
                    self.harmed.append(asked)
                if not allocation.complete:
                    self.incomplete.append(asked)
                for winner in allocation.winners:
                    if chance.random() < _CLICK_RATE:
                        self.clicks.add((allocation.query_id, winner.slot))
                        click = {
                            "type": "click",
                            "query_id": allocation.query_id,
                            "slot": winner.slot,
                        }
                        for _ in range(1 + (chance.random() < _RETRY_RATE)):
                            self._send(self._topics.events, click)
