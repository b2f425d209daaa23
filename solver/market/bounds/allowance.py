"""The allowance: how many steps one advertiser's program may take in a second of arrival time.

Who sits out must not depend on the lists, which a snapshot does not hold. So only programs that
run in every auction that they enter are metered, and one that could be costly is made to run so.
"""

from solver.inputs.limits import MICROS
from solver.market.state.store import Store
from solver.native import kernel
from solver.tables.advertiser import Advertiser

# Partitions arrive out of step, but a time further back than this means that a clock was put right.
_MOST_SKEW_SECONDS = 3600


@kernel
def must_sit_out(store: Store, advertiser: Advertiser) -> bool:
    """For a metered entrant. A run is never cut short: what it overdraws is owed."""
    second = store.arrival_us // MICROS
    passed = second - advertiser.history.steps_second
    if passed > 0:
        is_paid = passed > advertiser.history.steps_owed // store.allowance
        advertiser.history.steps_owed -= (
            advertiser.history.steps_owed if is_paid else passed * store.allowance
        )
    if passed > 0 or passed < -_MOST_SKEW_SECONDS:
        advertiser.history.steps_second = second
    advertiser.plan.sits_out = advertiser.history.steps_owed >= store.allowance
    store.counts.sat_out += advertiser.plan.sits_out
    return advertiser.plan.sits_out
