import random

import numpy as np
import pytest

from solver.auction.offers import ceiling, estimate
from solver.auction.shortlists.format import Pool, read_shortlists
from solver.inputs.limits import MICROS
from solver.native import Root, Span, entry, u8
from tests.solver.auction.ads import alone, random_ads
from tests.solver.auction.brute import edge
from tests.solver.auction.test_decision import SEEDS


class Scales(Root):
    pool: Pool


@entry
def _weigh(
    scales: Scales, data: Span[u8], floor: int, lower: int, upper: int, out: Span[float]
) -> None:
    pool, slots = scales.pool, len(out) // 2
    read_shortlists(pool, data, slots)
    estimate(pool.formulas, pool.entrants[0].offer, floor, lower, upper, out[:slots])
    ceiling(pool.formulas, pool.entrants[0].offer, slots, out[slots:])


def weigh(data, floor, lower, upper):
    out = np.empty((2, 3))
    _weigh(Scales(), data, floor, lower, upper, out)
    return out


@pytest.mark.parametrize("coarse", [False, True])
def test_weights_are_the_rules_and_lie_within_their_bounds(coarse):
    rng = random.Random(0)
    for ad in random_ads(rng, 2 * SEEDS, 3, minded=0.7, coarse=coarse):
        data, floor = alone(ad, 3), rng.choice([0, MICROS])
        for pattern in range(8):
            weights, highest = weigh(data, floor, pattern, pattern)
            heavy = frozenset(at + 1 for at in range(3) if pattern >> at & 1)
            expected = [(edge(ad, slot, heavy, floor) or [0])[0] for slot in (1, 2, 3)]
            assert weights == pytest.approx(expected, abs=1e-4), ad
            lower, upper = pattern & rng.randrange(8), pattern | rng.randrange(8)
            assert all(weigh(data, floor, upper, lower)[0] <= weights), ad
            assert all(weights <= weigh(data, floor, lower, upper)[0]), ad
            assert all(weights <= highest), ad
