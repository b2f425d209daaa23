"""A solver's memory as auctions open: `python -m ops.bench.scale.open_auctions [COUNT]`.

Query and advertiser ids have 36 characters, and each auction has four winners with one price. Once
all are open, a tenth close and as many again open, which must take no more memory.
"""

import resource
import sys

from solver.billing.auctioneer import Auctioneer
from solver.inputs.limits import MICROS
from solver.inputs.messages import Event, Keyword, Query, Update
from solver.market import Market

AUCTIONS = 10_000_000
WINNERS = 4


def _query(number: int) -> Query:
    return Query(f"{number:036}", WINNERS, "gsp", 0, "boots")


def _peak_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def main(count: int) -> None:
    market, auctioneer = Market(), Auctioneer(shards=1)
    for number in range(WINNERS + 1):
        keyword = Keyword("boots", bid_micros=(3 + number) * MICROS)
        market.update(Update(f"{number:036}", keywords=[keyword]), 0)
    shortlists = [market.shortlist(_query(0), 0)]
    auctioneer.decide(0, _query(0), 0, shortlists)
    print(f"before: {_peak_gb():.2f} GB")
    for number in range(1, count):
        auctioneer.decide(number, _query(number), number, shortlists)
    assert auctioneer.slots_filled == WINNERS * auctioneer.open_auctions == WINNERS * count
    print(f"{count:,} open: {_peak_gb():.2f} GB at the peak")

    auctioneer.close(auctioneer.next_close_us + count // 10)
    for number in range(count, count + count // 10):
        auctioneer.decide(number, _query(number), number, shortlists)
    for number in range(0, count + count // 10, 997):
        click = Event("click", _query(number).id, slot=WINNERS)
        assert auctioneer.record(click, count) == (number >= count // 10)
    print(f"after a tenth were replaced: {_peak_gb():.2f} GB at the peak")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else AUCTIONS)
