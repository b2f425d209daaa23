"""What the demo remembers of a market as it plays: how each advertiser bids, and one search."""

import msgspec

from slotwise.simulator.workload import Message
from streams.messages import Allocation, Output

_read = msgspec.json.Decoder(Output).decode


class Digest:
    def __init__(self) -> None:
        self.bidding: dict[str, str] = {}
        # The query and allocation of the shortest page among those with most ways of bidding.
        self.example: tuple[Message, Allocation] | None = None
        self._variety = (0, 0)

    def watch(self, message: Message, outputs: list[bytes]) -> None:
        if message["type"] == "advertiser" and message["id"] not in self.bidding:
            self.bidding[message["id"]] = _way_of_bidding(message)
        elif "text" in message and isinstance(page := _read(outputs[-1]), Allocation):
            ways = {self.bidding[winner.advertiser] for winner in page.winners}
            if (variety := (len(ways), -len(page.winners))) > self._variety:
                self._variety, self.example = variety, (message, page)


def _way_of_bidding(advertiser: Message) -> str:
    if "strategy" in advertiser:
        return str(advertiser["strategy"])
    per_order = any("formula" in row for row in advertiser["keywords"])
    return "fixed, per order" if per_order else "fixed, per click"
