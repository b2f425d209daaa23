"""The memory of traced orders: `python -m ops.bench.scale.returns [COUNT]`.

Each order has one item, and follows another user's click on the one ad of another auction. Query
ids have 36 characters, and the ids of sellers and products 12. The orders are spread over the
return window. Once it has passed, every byte must be free again.
"""

import sys

from agents.embedded import Pipeline
from agents.settings import Settings
from solver.inputs.limits import MICROS

ORDERS = 1_000_000
_SELLER = (
    b'{"type":"advertiser","id":"seller-00001","purchase":0.1,"keywords":'
    b'[{"text":"boots","product":"product-0001","formula":"Purchase","bid":8}]}'
)
_QUERY = b'{"type":"query","id":"%036d","text":"boots","pricing":"first","user":%d,"time":%f}'
_CLICK = b'{"type":"click","query_id":"%036d","slot":1}'
_ORDER = b'{"type":"order","id":"o","user":%d,"items":[{"product":"product-0001","amount":50}]}'
_RETURN = b'{"type":"return","id":"r","order_id":"o","user":%d}'


def main(count: int) -> None:
    settings = Settings()
    pipeline, gap_s = Pipeline(settings), settings.return_us / MICROS / count
    auctioneer, attribution = pipeline.auctioneer, pipeline.attribution
    pipeline.feed(_SELLER)
    for user in range(count):
        for message in _QUERY % (user, user, user * gap_s), _CLICK % user, _ORDER % user:
            pipeline.feed(message)

    clicks, traced = attribution.last_clicks, attribution.returns.traced
    assert auctioneer.sold_ads == len(traced) == count
    clicked_bytes = auctioneer.clicked_bytes + clicks.size_in_bytes
    print(f"a remembered click: {clicked_bytes / len(clicks):.0f} bytes")
    print(f"a traced item: {traced.size_in_bytes / count:.0f} bytes")
    print(f"a sold ad: {auctioneer.sold_bytes / count:.0f} bytes")

    assert all(len(pipeline.feed(_RETURN % user)) == 1 for user in range(0, count, 997))
    pipeline.advance(pipeline.now_us + settings.attribution_us + settings.return_us + 1)
    assert auctioneer.sold_ads == len(traced) == len(attribution.returns.ids) == 0


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else ORDERS)
