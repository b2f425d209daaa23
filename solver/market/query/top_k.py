"""The best few entrants for one slot. The last of them is the bar that others must reach."""

from solver.auction.matching import weights_of
from solver.auction.shortlists.pruning import reaches
from solver.market.state.scratch import TopK, WeightClass
from solver.native import Span, kernel, u8


@kernel
def clear_top(top: TopK, depth: int) -> None:
    top.depth, top.size, top.bar.weight = depth, 0, 0.0


@kernel
def rank(top: TopK, weight: float, id: Span[u8]) -> None:
    if not reaches(weight, id, top.bar):
        return
    ranks = top.ranks
    at = min(top.size, top.depth - 1)
    while at > 0 and reaches(weight, id, ranks[at - 1]):
        ranks[at] = ranks[at - 1]
        at -= 1
    ranks[at].weight, ranks[at].id = weight, id
    top.size += 1
    if top.size >= top.depth:
        top.bar = ranks[top.depth - 1]


@kernel
def rank_class(top: TopK, weight_class: WeightClass, slot: int) -> None:
    """Find the class's best k + 1 for a slot."""
    matching = weight_class.matching
    clear_top(top, matching.slots + 1)
    for candidate in range(len(matching.ids)):
        rank(top, weights_of(matching, candidate)[slot], matching.ids[candidate])
