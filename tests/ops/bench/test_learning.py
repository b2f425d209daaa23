"""The benchmark's closed loop through the real engine, on a few keywords."""

import pytest

from ops.bench import learning
from ops.bench.learning import Loop, last_quarter, shares


@pytest.mark.slow
@pytest.mark.parametrize(("level", "auctions", "least"), [(0.01, 8000, 0.85), (0.25, 2000, 0.97)])
def test_the_engine_finds_the_best_ads_and_the_slot_factors(level, auctions, least):
    loop = Loop.drawn(level, keywords=4)
    assert last_quarter(shares(loop, auctions)) > least
    assert loop.slot_factors() == pytest.approx(learning.SLOT_FACTORS, rel=0.2)
    assert last_quarter(shares(Loop.drawn(level, keywords=4, learn=False), 40)) < 0.75
