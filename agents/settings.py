"""What a market is run with: settings, which travel in records, and a layout, which is fixed.

Only the router and the embedded driver are given settings. Shards and solvers read them from their
inbox, so a restart with other flags replays the past unchanged.
"""

from collections.abc import Sequence

from msgspec import Struct

from streams.inbox import Settings
from streams.messages import Defaults
from streams.messages.plurals import inflector

__all__ = ["Layout", "Settings", "defaults_for"]


def defaults_for(settings: Settings) -> Defaults:
    inflect = inflector(settings.languages) if settings.languages else None
    return Defaults(
        settings.slots,
        settings.pricing,
        settings.floor_micros,
        inflect,
        keeps_search=settings.history,
    )


class Layout(Struct, frozen=True, gc=False):
    """How many agents a market has. Each resharding starts the next generation."""

    shards: int = 1
    solvers: int = 1
    generation: int = 0
    prefix: str = "slotwise"
    replicas: int = 1

    @property
    def copies(self) -> int:
        """Of all shards together. Each copy has an inbox partition."""
        return self.shards * self.replicas

    def copy(self, shard: int, replica: int) -> int:
        """Its inbox partition. Those of replica 0 come first."""
        return replica * self.shards + shard

    def asked(self, replicas: bytes) -> Sequence[int]:
        """The copy of each shard that `Ask.replicas` names."""
        if len(replicas) == 1:
            first = replicas[0] * self.shards
            return range(first, first + self.shards)
        return [self.copy(shard, replica) for shard, replica in enumerate(replicas)]
