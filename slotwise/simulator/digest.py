"""What the demo remembers of a market as it plays: how each campaign bids, and one search."""

import msgspec

from slotwise.simulator.workload import Message
from streams.messages import Allocation, Output

_read = msgspec.json.Decoder(Output).decode


class Digest:
    def __init__(self) -> None:
        self.bidding: dict[tuple[str, str | None], str] = {}  # by seller and campaign
        # The query and allocation of the shortest page among those with most ways of bidding.
        self.example: tuple[Message, Allocation] | None = None
        self._variety = (0, 0)

    def watch(self, message: Message, outputs: list[bytes]) -> None:
        if message["type"] == "campaign" and "keywords" in message:
            self.bidding[message["advertiser"], message["id"]] = _way_of_bidding(message)
        elif "text" in message and isinstance(page := _read(outputs[-1]), Allocation):
            ways = {self.bidding[winner.advertiser, winner.campaign] for winner in page.winners}
            if (variety := (len(ways), -len(page.winners))) > self._variety:
                self._variety, self.example = variety, (message, page)


def _way_of_bidding(campaign: Message) -> str:
    if campaign["keywords"][0].get("match") == "auto":
        return "target_return, auto"
    if "strategy" in campaign:
        return str(campaign["strategy"])
    per_order = any("formula" in row for row in campaign["keywords"])
    return "fixed, per order" if per_order else "fixed, per click"
