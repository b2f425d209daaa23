"""Seeded markets, and the shoppers who click in them, for demos, tests and benchmarks."""

from slotwise.simulator.fixed import Equal, Fixed
from slotwise.simulator.heavy import Heavy
from slotwise.simulator.marketplace import Marketplace
from slotwise.simulator.paper import Churn, Paper
from slotwise.simulator.ramp import Ramp
from slotwise.simulator.retail import Retail
from slotwise.simulator.shop import Shop
from slotwise.simulator.shoppers import Shoppers
from slotwise.simulator.workload import Message, Workload

__all__ = ["WORKLOADS", "Message", "Shoppers", "Workload", "build_workload"]

WORKLOADS: dict[str, type[Workload]] = {
    "retail": Retail,
    "shop": Shop,
    "marketplace": Marketplace,
    "paper": Paper,
    "churn": Churn,
    "ramp": Ramp,
    "fixed": Fixed,
    "equal": Equal,
    "heavy": Heavy,
}


def build_workload(
    name: str,
    advertisers: int,
    seed: int = 1,
    rate: float | None = None,
    update_every: int | None = None,
) -> Workload:
    """The named market. `rate` (queries a second) and `update_every` default to its own."""
    return WORKLOADS[name](advertisers, seed, rate, update_every)
