"""What a shard remembers for money, in bytes each: `python -m ops.bench.scale.notes [COUNT]`.

Shoppers click once each and buy, through the embedded engine, and then come as many deposits with
ids of 36 characters. Notes are measured with their index, when it is fullest and emptiest.
"""

import sys
import tracemalloc

from agents.embedded import Pipeline
from agents.settings import Settings
from solver.inputs.limits import MICROS
from solver.market.money.notes import Notes

COUNT = 200_000
_SELLER = (
    b'{"type":"advertiser","id":"seller","purchase":0.1,"keywords":'
    b'[{"text":"boots","product":"boot","formula":"Purchase","bid":8}]}'
)
_QUERY = b'{"type":"query","id":"%d","text":"boots","pricing":"first","user":%d}'
_CLICK = b'{"type":"click","query_id":"%d","slot":1}'
_ORDER = b'{"type":"order","id":"o","user":%d,"items":[{"product":"boot","amount":50}]}'
_DEPOSIT = b'{"type":"deposit","id":"%036d","advertiser":"seller","amount":1}'


def main(count: int) -> None:
    pipeline = Pipeline(Settings(repeat_click_us=3600 * MICROS))
    sections = pipeline.markets[0].sections
    sizes: dict[str, list[float]] = {"clicks": [], "charges": []}
    pipeline.feed(_SELLER)
    for number in range(1, count + 1):
        for message in _QUERY % (number, number), _CLICK % number, _ORDER % number:
            pipeline.feed(message)
        for name, seen in sizes.items() if 2 * number > count else ():
            notes = sections[name]
            assert isinstance(notes, Notes)
            seen.append(notes.size_in_bytes / number)
    for what, seen in zip(("a click", "a traced ad's charge"), sizes.values(), strict=True):
        print(f"{what}: {min(seen):.0f} to {max(seen):.0f} bytes")

    pipeline.feed(_DEPOSIT % count)
    tracemalloc.start()
    for number in range(count):
        pipeline.feed(_DEPOSIT % number)
    print(f"a deposit's id: {tracemalloc.get_traced_memory()[0] / count:.0f} bytes")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else COUNT)
