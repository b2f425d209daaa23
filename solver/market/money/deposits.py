"""Deposits: what a wallet will take, and the ids that make sending one again harmless."""

from collections import defaultdict

import msgspec

from solver.inputs.limits import MAX_BUDGET_MICROS
from solver.inputs.messages import Deposit, Refusal
from solver.inputs.sharding import shard_of
from solver.market.money.refunds import in_blocks, units

_BLOCK = msgspec.msgpack.Decoder(list[tuple[str, str]])


class Deposits:
    """The ids that have counted, for as long as their advertiser is kept."""

    def __init__(self) -> None:
        self._ids: defaultdict[str, dict[str, None]] = defaultdict(dict)

    def is_repeat(self, deposit: Deposit) -> bool:
        return deposit.id in self._ids.get(deposit.advertiser, ())

    def add(self, advertiser: str, id: str) -> None:
        self._ids[advertiser][id] = None

    def forget(self, advertiser: str) -> None:
        self._ids.pop(advertiser, None)

    def freeze(self) -> list[bytes]:
        return in_blocks((advertiser, id) for advertiser, ids in self._ids.items() for id in ids)

    def restore(self, block: bytes, shard: int, shards: int, now_us: int) -> None:
        for advertiser, id in _BLOCK.decode(block):
            if shard_of(advertiser, shards) == shard:
                self.add(advertiser, id)


def require_balance(deposit: Deposit, balance_micros: int) -> None:
    amount_micros, name = deposit.amount_micros, repr(deposit.advertiser)
    if balance_micros + amount_micros < 0:
        raise Refusal(
            "insufficient_balance",
            f"amount: must take out at most the {units(balance_micros)} that {name} has, "
            f"got {units(amount_micros)}",
        )
    if amount_micros > 0 and balance_micros + amount_micros > MAX_BUDGET_MICROS:
        raise Refusal(
            "too_large",
            f"amount: must leave {name} a balance of at most {units(MAX_BUDGET_MICROS)}, "
            f"got {units(amount_micros)} on top of {units(balance_micros)}",
        )
