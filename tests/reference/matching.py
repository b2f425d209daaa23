"""For markets too large to list every page: the pages that can matter, found by SciPy.

The optimum and every price depend only on the best page for each pattern of heavy slots, with one
winner held in each slot or kept out. So these stand in for `auction.every_page`.
"""

from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment

from tests.reference.formulas import minds_heavyweights


def best_pages(entrants, slots, heavy_slots, chosen):
    minding = any(minds_heavyweights(each) for ad in entrants for each in ad.formulas())
    counted = min(slots, heavy_slots) if minding else 0
    pages = []
    for size in range(counted + 1):
        for heavy in map(frozenset, combinations(range(1, counted + 1), size)):
            weights = _weights(entrants, slots, counted, heavy)
            pages.append(_solve(weights, entrants))
            for row in [entrants.index(winner) for winner in chosen if winner]:
                for slot in range(slots + 1):
                    pages.append(_solve(_held(weights, row, slot), entrants))
    return [page for page in pages if page]


def _weights(entrants, slots, counted, heavy):
    """A row for each entrant, then one for each slot that stands for leaving it empty."""
    weights = np.full((len(entrants) + slots, slots), -np.inf)
    for slot in range(1, slots + 1):
        for row, ad in enumerate(entrants):
            if slot > counted or ad.heavy == (slot in heavy):
                weights[row, slot - 1] = ad.weight(slot, heavy) or -np.inf
        if slot not in heavy:
            weights[len(entrants) + slot - 1, slot - 1] = 0
    return weights


def _held(weights, row, slot):
    held = weights.copy()
    held[row] = -np.inf
    if slot:
        held[:, slot - 1] = -np.inf
        held[row, slot - 1] = weights[row, slot - 1]
    return held


def _solve(weights, entrants):
    try:
        _, rows = linear_sum_assignment(weights.T, maximize=True)
    except ValueError:  # No page has this pattern.
        return None
    return tuple(entrants[row] if row < len(entrants) else None for row in rows)
