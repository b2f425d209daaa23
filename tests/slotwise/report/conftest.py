import itertools
import json

import pytest

from slotwise.report import Report


class Records:
    """Writes the engine's outputs by hand. Times count from a midnight in UTC.

    An ad is an advertiser's id, or `advertiser:product`.
    """

    MIDNIGHT = 1_790_035_200

    def __init__(self):
        self._ids = itertools.count()

    def allocation(self, seconds, *advertisers, slots=2, **more):
        winners = [
            {
                "slot": slot,
                "advertiser": name.partition(":")[0],
                "product": name.partition(":")[2] or None,
                "expected_value": 1,
                "expected_price": 1,
                "prices": [],
            }
            for slot, name in enumerate(advertisers, 1)
            if name
        ]
        fields = {"complete": True, "pricing": "gsp", "expected_value": 1, "heavy_slots": []}
        return self._output(
            "allocation", seconds, fields | {"slots": slots, "winners": winners} | more
        )

    def charge(self, seconds, advertiser, amount_micros, slot=1, **more):
        fields = {
            "kind": "credit" if amount_micros < 0 else "charge",
            "formula": "Click",
            "slot": slot,
        }
        fields |= {"advertiser": advertiser, "amount_micros": amount_micros}
        return self._output("charge", seconds, fields | more)

    def sale(self, seconds, order_id, ad, revenue_micros, **more):
        """A negative amount is a return."""
        advertiser, _, product = ad.partition(":")
        sold = {"slot": 1, "advertiser": advertiser, "product": product or None}
        fields = {"kind": "return" if revenue_micros < 0 else "purchase", "order_id": order_id}
        ads = [sold | more | {"revenue_micros": revenue_micros}]
        return self._output("outcome", seconds, fields | {"ads": ads})

    def seen(self, kind, *ads, **more):
        """Each ad is (advertiser, click chance), from slot 1 down."""
        named = [
            {"slot": slot, "advertiser": id, "click": p} for slot, (id, p) in enumerate(ads, 1)
        ]
        return self._output("outcome", 0, {"kind": kind, "ads": named} | more)

    def advertiser(self, id, **fields):
        return json.dumps({"type": "advertiser", "id": id, **fields}).encode()

    def campaign(self, advertiser, id, **fields):
        return self.advertiser(id, type="campaign", advertiser=advertiser, **fields)

    def _output(self, type, seconds, fields):
        head = {
            "type": type,
            "id": str(next(self._ids)),
            "query_id": "q",
            "time": self.MIDNIGHT + seconds,
        }
        return json.dumps(head | fields).encode()


@pytest.fixture
def records():
    return Records()


@pytest.fixture
def credited(records):
    """A seller with two campaigns, which is credited for every reason. 7 is left of 22."""
    winter, summer = {"campaign": "w", "product": "tent"}, {"campaign": "s", "product": "hat"}
    return [
        records.advertiser("a", timezone="Asia/Tokyo"),
        records.campaign("a", "w", daily_budget=10, name="=Winter"),
        records.allocation(0, "a:tent"),
        records.charge(14 * 3600, "a", 9_000_000, **winter),
        records.charge(14 * 3600, "a", -1_000_000, **winter),
        records.charge(16 * 3600, "a", 4_000_000, **winter),
        records.charge(16 * 3600, "a", -4_000_000, **winter, reason="repeat_click"),
        records.charge(60_000, "a", 9_000_000, **summer),
        records.charge(60_001, "a", -8_000_000, **summer, reason="return"),
        records.charge(60_002, "a", -2_000_000, slot=0, refund_id="r", reason="return"),
        records.sale(60_000, "o", "a:hat", 50_000_000, campaign="s"),
        records.sale(60_001, "o", "a:hat", -20_000_000, campaign="s"),
        *(records.seen(kind, ("a", 0.2)) for kind in ("win", "click") * 4 + ("repeat_click",)),
    ]


@pytest.fixture
def write(tmp_path):
    """Writes report.html and report.csv in `tmp_path`, and returns the figures."""

    def run(lines, **options):
        with Report() as report:
            for line in lines:
                report.add(line)
            return report.write(tmp_path / "report.html", **options)

    return run
