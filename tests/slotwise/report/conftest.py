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

    def sale(self, seconds, order_id, ad, revenue_micros):
        advertiser, _, product = ad.partition(":")
        sold = {"slot": 1, "advertiser": advertiser, "product": product or None}
        fields = {"kind": "purchase", "order_id": order_id}
        return self._output(
            "outcome", seconds, fields | {"ads": [sold | {"revenue_micros": revenue_micros}]}
        )

    def seen(self, kind, *ads, **more):
        """Each ad is (advertiser, click chance), from slot 1 down."""
        named = [
            {"slot": slot, "advertiser": id, "click": p} for slot, (id, p) in enumerate(ads, 1)
        ]
        return self._output("outcome", 0, {"kind": kind, "ads": named} | more)

    def advertiser(self, id, **fields):
        return json.dumps({"type": "advertiser", "id": id, **fields}).encode()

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
def write(tmp_path):
    """Writes report.html and report.csv in `tmp_path`, and returns the figures."""

    def run(lines, **options):
        with Report() as report:
            for line in lines:
                report.add(line)
            return report.write(tmp_path / "report.html", **options)

    return run
