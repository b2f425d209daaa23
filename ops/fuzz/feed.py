"""Fuzz the readers of product feeds and of sheets.

    python -m ops.fuzz.feed -max_total_time=600

Whatever the file, an import stops with one line that says why, or gives messages that the engine's
validation accepts. A feed compared with itself changes nothing but the prices of dated sales.
"""

import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import atheris

from ops.fuzz.corpus import fuzz

with atheris.instrument_imports(include=["streams.sheets"]):
    from streams.errors import UserError
    from streams.messages import decode
    from streams.sheets.feeds.importing import import_feeds
    from streams.sheets.importing import import_sheets
    from streams.sheets.options import Options

_SAMPLES = [
    "Handle,Title,Vendor,Option1 Value,Variant SKU,Variant Inventory Qty,Variant Price,Status\n"
    "stool,Oak &amp; ash,Birk,Low,'0071,3,40.00,active\nstool,,,High,,0,45.00,\n",
    "ID;SKU;Name;Published;In stock?;Sale price;Regular price;Date sale price ends;Categories;"
    "Parent\n10;TEA;Tea;1;1;;;;Food > Tea, Gifts;\n12;;Tin;-1;backorder;8;9,50;31.03.2027;;id:10\n",
    "id\ttitle\tprice\tsale_price\tsale_price_effective_date\titem_group_id\timage_link\n"
    "k\tPot\t1,299.00 USD\t8 USD\t2027-03-01T09:30-08:00/2027-03-10\tg\ta.jpg\n",
    '<?xml version="1.0" encoding="UTF-8"?><!DOCTYPE rss><rss><item><g:id>k</g:id>'
    "<title><![CDATA[Pot]]>&#233;</title><g:shipping><g:price>4</g:price></g:shipping>"
    "<g:price>19.90 EUR</g:price><g:availability>in_stock</g:availability></item></rss>",
    "Seller,Campaign,SKU,Daily budget,Target return,End date\n"
    "alder,Winter,boot,Rp 900,400%,2027-01-31\nalder,Winter,sock,,4x,\n",
    "Campaign,Ad group,Keyword,Match type,Max CPC,Budget,Status,Impressions,Clicks\n"
    "Boots,,,,,20/day,Enabled,,\nBoots,Hiking,[boots] -free,Exact,$1.20,,Paused,100,3\n",
]


def check(file: Path, data: bytes) -> None:
    file.write_bytes(data)
    for read in import_feeds, import_sheets:
        try:
            messages, summary = read([file], Options(bid_micros=1))
        except UserError as error:
            assert "\n" not in str(error)
            continue
        assert all("\n" not in line for line in summary.lines())
        for message in messages:
            decode(message)
    with suppress(UserError):
        changes, feed = import_feeds([file], Options(), [file], retire=True)
        assert len(changes) <= len(feed.dated)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        fuzz(partial(check, Path(scratch, "feed")), _SAMPLES)
