import pytest

from agents.settings import Settings
from slotwise.whatif import sample
from slotwise.whatif.sample import Sample, Stored, read_query
from solver.inputs.limits import DAY_US
from solver.inputs.messages import Query

QUERY = Query("id-7", 4, "gsp", 0, "boots", user=0x1122334455667788, search="Boots")


def fill(kept, count, start_us=0, query=QUERY):
    for time_us in range(start_us, start_us + DAY_US, DAY_US // count):
        if kept.draws(time_us):
            kept.keep(query, time_us)
        assert len(kept.queries) <= 1000 and kept.size <= sample.MOST_BYTES


def test_it_follows_the_last_day_as_traffic_rises_and_falls():
    kept = Sample(1000)
    for day, count in enumerate([500, 20_000, 20_000, 2000, 2000, 500, 500]):
        fill(kept, count, day * DAY_US)
        assert kept.queries[0][0] > kept.queries[-1][0] - DAY_US
        morning = sum(weight for at, weight, _ in kept.queries if at % DAY_US < DAY_US / 2)
        assert kept.stands_for == pytest.approx(count, rel=0.03)
        assert morning == pytest.approx(count / 2, rel=0.05)
    assert [weight for _, weight, _ in kept.queries] == [1] * 500


def test_large_queries_are_bounded_by_their_bytes(monkeypatch):
    monkeypatch.setattr(sample, "MOST_BYTES", 200_000)
    fill(kept := Sample(1000), 2000, query=Query("q", 4, "gsp", 0, "x" * 1000))
    assert 100 < len(kept.queries) < 200
    assert kept.stands_for == pytest.approx(2000, rel=0.05)


def test_it_keeps_no_id_and_follows_new_defaults():
    kept = Sample(10)
    kept.keep(QUERY, 0)
    kept.keep(Query("own", 4, "gsp", 7, "boots"), 0)
    stored = Stored(Settings(), list(kept.queries)).under(Settings(floor_micros=5))
    assert [read_query(data) for _, _, data in stored] == [
        Query("", 4, "gsp", floor, "boots") for floor in (5, 7)
    ]
