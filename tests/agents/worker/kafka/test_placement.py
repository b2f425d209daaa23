from collections import Counter
from random import Random

import pytest

from agents.worker.kafka.placement import Claim, deal, place
from agents.worker.transport import partitions_of


def spread(counts):
    return max(counts) - min(counts)


@pytest.mark.parametrize("seed", range(40))
def test_as_workers_come_and_go_copies_stay_apart_and_loads_level(seed):
    random = Random(seed)
    shards, replicas = random.randint(1, 5), random.randint(1, 5)
    copies, shares = partitions_of({"inbox": shards * replicas}), {}
    for step in range(12):
        if len(shares) > 1 and random.random() < 0.4:
            del shares[random.choice(sorted(shares))]
        else:
            shares[f"worker {step}"] = []
        shares = place(copies, shares, shards)
        assert sorted(copy for share in shares.values() for copy in share) == copies
        assert spread([len(share) for share in shares.values()]) <= 1
        kin = [Counter(copy.number % shards for copy in share) for share in shares.values()]
        assert all(spread([each[shard] for each in kin]) <= 1 for shard in range(shards))
        assert place(copies, shares, shards) == shares


@pytest.mark.parametrize("lost", "abcd")
def test_the_loss_of_a_worker_moves_only_its_own_copies(lost):
    copies = partitions_of({"inbox": 8})
    before = place(copies, dict.fromkeys("abcd", ()), 2)
    del before[lost]
    after = place(copies, before, 2)
    assert all(set(before[worker]) <= set(after[worker]) for worker in after)


def test_a_worker_that_joins_leaves_the_copies_with_the_money_where_they_are():
    copies = partitions_of({"inbox": 4})
    assert place(copies, {"old": copies, "new": []}, 2) == {"old": copies[:2], "new": copies[2:]}


def test_of_two_claims_the_first_holds():
    first, second = both = partitions_of({"queries": 2})
    assert place(both, {"heir": [second], "zombie": both}, 1) == {
        "heir": [second],
        "zombie": [first],
    }


def test_spares_divide_the_following_and_each_inherits_what_it_follows():
    counts = {"inbox": 2}
    lots = deal({name: Claim(0, [], counts) for name in "abcd"}, 1)
    assert [(len(lot.held), len(lot.followed)) for lot in lots.values()] == [(1, 0)] * 2 + [
        (0, 1)
    ] * 2
    claims = {name: Claim(1, lot.held, counts, lot.followed) for name, lot in lots.items()}
    assert deal(claims, 1) == lots

    after = deal(claims | {"b": Claim(1, lots["b"].held, {})}, 1)
    assert after["d"].held == lots["d"].followed == lots["b"].held
    assert (after["b"].held, after["b"].followed, after["b"].last) == ([], [], False)
    assert after["c"].followed == partitions_of(counts)
