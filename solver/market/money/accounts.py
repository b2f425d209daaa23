"""What updates and snapshots do to an account."""

from typing import Protocol

from msgspec import UNSET

from solver.inputs.limits import MICROS
from solver.inputs.messages import Update
from solver.native import kernel, zero
from solver.tables.account import NO_CAP, Account, spent_today
from solver.tables.calendar import Zone

# What a window bounds is kept this much longer, for bookings that an outage has held up.
GRACE_US = 24 * 3600 * MICROS

_CAPS = "budget_micros", "daily_budget_micros"
_TOTALS = "spent_micros", "day", "spent_on_day_micros", "balance_micros", "kept_until_us"


class Stored(Protocol):
    """The stored form of a payer. It also has a field for each of the totals."""

    update: Update
    day: int


@kernel
def open_account(account: Account) -> None:
    zero(account)
    account.budget_micros = account.daily_budget_micros = NO_CAP


@kernel
def carry_today(account: Account, old: Zone, new: Zone) -> None:
    """Today's spend goes along, or changing zones would renew a daily budget."""
    account.spent_on_day_micros, account.day = spent_today(account, old), new.day


def amend(account: Account, update: Update) -> None:
    for name in _CAPS:
        if (cap := getattr(update, name)) is not UNSET:
            setattr(account, name, NO_CAP if cap is None else cap)
    if update.prepaid is not UNSET:
        account.prepaid = bool(update.prepaid)


def write_stored(account: Account, state: Stored) -> None:
    for name in _CAPS:
        cap = getattr(account, name)
        setattr(state.update, name, UNSET if cap == NO_CAP else cap)
    state.update.prepaid = account.prepaid or UNSET
    for name in _TOTALS:
        setattr(state, name, getattr(account, name))
    if not account.spent_on_day_micros:
        state.day = 0


def read_stored(account: Account, state: Stored) -> None:
    """Its totals. The rest comes by `amend`."""
    for name in _TOTALS:
        setattr(account, name, getattr(state, name))


def stays_until(account: Account, due_us: int) -> int:
    """When to look again at a removed payer that is due to be forgotten; `due_us` lets it go."""
    if account.kept_until_us > due_us:
        return account.kept_until_us
    return due_us + GRACE_US if account.balance_micros else due_us
