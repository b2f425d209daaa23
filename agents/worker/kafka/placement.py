"""Which member of a group gets which partition.

The partitions of a *family*, such as the copies of one shard, are spread over the members as evenly
as they can be, and so are all partitions together. Within that, as few as possible move.
Members that are left with none are *spares*, and divide the partitions in the same way, to follow.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence

from msgspec import Struct

from agents.worker.transport import Partition, Share, partitions_of


class Claim(Struct):
    """What a member brings to a rebalance: its last share, and the topics' sizes as it knows."""

    generation: int
    held: list[Partition]
    counts: dict[str, int]
    followed: list[Partition] = []


class Lot(Struct):
    """What it takes away. `counts` are those that the partitions were dealt by."""

    counts: dict[str, int] = {}
    held: list[Partition] = []
    followed: list[Partition] = []
    alone: bool = False
    last: bool = False

    def share(self, generation: int, member: str) -> Share:
        held, followed = frozenset(self.held), frozenset(self.followed)
        return Share(held, generation, member, followed, self.alone, self.last)


def deal(claims: Mapping[str, Claim], families: int) -> dict[str, Lot]:
    """Each member's lot. One that names no topics is on its way out, and gets nothing."""
    staying = {member: claim for member, claim in claims.items() if claim.counts}
    counts = dict(sorted(each for claim in staying.values() for each in claim.counts.items()))
    # A spare's claim comes last, so it gets what it follows only if that has lost its owner.
    ranked = sorted(staying, key=lambda m: (not staying[m].held, -staying[m].generation))
    warm = {member: staying[member].held or staying[member].followed for member in ranked}
    held = place(partitions_of(counts), warm, families)
    followed = place(partitions_of(counts), {m: warm[m] for m in warm if not held[m]}, families)
    return {
        member: Lot(
            counts if member in staying else {},
            held.get(member, []),
            followed.get(member, []),
            alone=len(claims) == 1,
            last=staying.keys() <= {member},
        )
        for member in claims
    }


def place(
    partitions: Sequence[Partition], held: Mapping[str, Iterable[Partition]], families: int
) -> dict[str, list[Partition]]:
    """`held` has each member's present share. Of two that claim a partition, the first keeps it.

    A topic's partitions are dealt out to so many `families` in turn, as copies are to shards.
    """
    if not held:
        return {}
    before: dict[Partition, str] = {}
    for member, claims in held.items():
        for partition in claims:
            before.setdefault(partition, member)
    shares: dict[str, list[Partition]] = {member: [] for member in sorted(held)}
    kin: Counter[tuple[str, Hashable]] = Counter()
    moved: Counter[Hashable] = Counter()

    def family(partition: Partition) -> Hashable:
        return partition.topic, partition.number % families

    def give(partition: Partition, member: str) -> None:
        shares[member].append(partition)
        kin[member, family(partition)] += 1

    def move(choices: Iterable[Partition], giver: str, taker: str) -> None:
        # First one that has to be loaded anyway, then one whose family keeps the most in place.
        # The last copy goes first, since the first owns the money.
        partition = min(
            choices, key=lambda at: (before.get(at) == giver, moved[family(at)], -at.number)
        )
        shares[giver].remove(partition)
        kin[giver, family(partition)] -= 1
        moved[family(partition)] += before.get(partition) == giver
        give(partition, taker)

    def by_crowding(name: Hashable) -> list[str]:
        return sorted(shares, key=lambda member: (kin[member, name], len(shares[member])))

    for partition in sorted(partitions, key=lambda at: at not in before):
        give(partition, before.get(partition) or by_crowding(family(partition))[0])
    for name in dict.fromkeys(map(family, partitions)):
        while kin[(order := by_crowding(name))[-1], name] > kin[order[0], name] + 1:
            move([at for at in shares[order[-1]] if family(at) == name], order[-1], order[0])
    while True:
        taker, giver = (pick(shares, key=lambda member: len(shares[member])) for pick in (min, max))
        if len(shares[giver]) <= len(shares[taker]) + 1:
            return {member: sorted(share) for member, share in shares.items()}
        # The giver has more in all, so it has more of some family, whose spread a move keeps.
        spare = [at for at in shares[giver] if kin[giver, family(at)] > kin[taker, family(at)]]
        move(spare, giver, taker)
