"""The memory of remembered clicks: `python -m ops.bench.scale.clicks [COUNT]`.

Every click is another user's, on the one ad of another auction, through the embedded engine. Query
ids have 36 characters, and the ids of sellers and products 12. Once all are remembered, a tenth
expire and as many again are made, which must take no more memory.
"""

import resource
import sys

from agents.embedded import Pipeline
from agents.settings import Settings
from solver.inputs.limits import MICROS

CLICKS = 10_000_000
_SELLER = (
    b'{"type":"advertiser","id":"seller-00001","purchase":0.1,"keywords":'
    b'[{"text":"boots","product":"product-0001","formula":"Purchase","bid":8}]}'
)
_QUERY = b'{"type":"query","id":"%036d","text":"boots","pricing":"first","user":%d,"time":%f}'
_CLICK = b'{"type":"click","query_id":"%036d","slot":1}'
_ORDER = b'{"type":"order","id":"%d","user":%d,"items":[{"product":"product-0001","amount":50}]}'


def _peak_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def main(count: int) -> None:
    settings = Settings()
    pipeline, gap_s = Pipeline(settings), settings.attribution_us / MICROS / (count - 0.5)

    def click(numbers: range) -> None:
        for number in numbers:
            pipeline.feed(_QUERY % (number, number, number * gap_s))
            pipeline.feed(_CLICK % number)

    pipeline.feed(_SELLER)
    click(range(1))
    print(f"before: {_peak_gb():.2f} GB")
    click(range(1, count))
    assert pipeline.auctioneer.clicked_ads == len(pipeline.attribution.last_clicks) == count
    print(f"{count:,} remembered: {_peak_gb():.2f} GB at the peak")

    click(range(count, count + count // 10))
    for user in range(0, count + count // 10, 997):
        assert len(pipeline.feed(_ORDER % (user, user))) == (user >= count // 10)
    print(f"after a tenth were replaced: {_peak_gb():.2f} GB at the peak")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else CLICKS)
