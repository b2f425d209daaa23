"""Every change to an account: by an update, a snapshot, a booking, a refund or a deposit."""

from typing import Protocol

from msgspec import UNSET

from solver.billing.bookings import Amounts
from solver.inputs.limits import DAY_US
from solver.inputs.messages import Update
from solver.native import as_bytes, kernel, stack, zero
from solver.tables.account import NO_CAP, Account, FormerCaps, budget_left, spent_today
from solver.tables.advertiser import Advertiser, Lookups, seller_of
from solver.tables.calendar import Zone

# What a window bounds is kept this much longer, for bookings that an outage has held up.
GRACE_US = DAY_US
MOST_MICROS = NO_CAP - 1  # totals stop here instead of wrapping round
MOST_FORMER_CAPS = 32  # past that, the oldest two become one with the higher caps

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


def keep_caps(payer: Advertiser, until_us: int, budget_micros: int, daily_micros: int) -> None:
    """Or a seller could take its clicks, and then lower a cap to have them credited."""
    kept = [
        (each.until_us, each.budget_micros, each.daily_budget_micros) for each in payer.former_caps
    ]
    if len(kept) == MOST_FORMER_CAPS:
        kept[:2] = [tuple(map(max, *kept[:2]))]
    payer.former_caps.clear()
    payer.former_caps.extend(
        FormerCaps(*each) for each in [*kept, (until_us, budget_micros, daily_micros)]
    )


@kernel
def left_for_ad(lookups: Lookups, payer: Advertiser, opened_us: int) -> int:
    """What can be billed for an ad that was placed at this time."""
    account: Account = stack(Account, 1)[0]
    as_bytes(account).copy_from(as_bytes(payer.account))
    for former in payer.former_caps:
        if former.until_us >= opened_us:
            account.budget_micros = max(account.budget_micros, former.budget_micros)
            account.daily_budget_micros = max(
                account.daily_budget_micros, former.daily_budget_micros
            )
    zone = lookups.zones[payer.terms.zone]
    left = budget_left(account, zone)
    return min(left, budget_left(seller_of(lookups, payer).account, zone)) if payer.parent else left


def amend(payer: Advertiser, update: Update, now_us: int) -> None:
    account = payer.account
    before = account.budget_micros, account.daily_budget_micros
    for name in _CAPS:
        if (cap := getattr(update, name)) is not UNSET:
            setattr(account, name, NO_CAP if cap is None else cap)
    is_lowered = account.budget_micros < before[0] or account.daily_budget_micros < before[1]
    if is_lowered and not update.trusted:
        keep_caps(payer, now_us, *before)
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


@kernel
def keep_for(lookups: Lookups, payer: Advertiser, until_us: int) -> None:
    """Even if it is removed, keep it for what may still be booked until this time."""
    for account in (payer.account, seller_of(lookups, payer).account):
        account.kept_until_us = max(account.kept_until_us, until_us + GRACE_US)


@kernel
def refundable(lookups: Lookups, payer: Advertiser) -> int:
    """What it stands billed. A refund that named no campaign may have left its seller less."""
    return max(min(payer.account.spent_micros, seller_of(lookups, payer).account.spent_micros), 0)


@kernel
def _add_spend(account: Account, zone: Zone, micros: int, today_micros: int) -> None:
    account.spent_on_day_micros = min(spent_today(account, zone) + today_micros, MOST_MICROS)
    account.day = max(account.day, zone.day)
    account.spent_micros = min(account.spent_micros + micros, MOST_MICROS)


@kernel
def post(lookups: Lookups, payer: Advertiser, amounts: Amounts) -> None:
    """Unchecked, since a copy's totals are off while a correction is ahead of its booking."""
    zone, seller = lookups.zones[payer.terms.zone], seller_of(lookups, payer).account
    _add_spend(seller, zone, amounts.spent_micros, amounts.today_micros)
    seller.balance_micros = min(max(seller.balance_micros + amounts.balance_micros, 0), MOST_MICROS)
    if payer.parent:
        _add_spend(payer.account, zone, amounts.spent_micros, amounts.campaign_today_micros)


@kernel
def _post_own(lookups: Lookups, payer: Advertiser, amounts: Amounts, total: Amounts) -> None:
    """On the replica that owns the money. `total` sums what the other copies must hear of."""
    balance_micros = seller_of(lookups, payer).account.balance_micros
    assert balance_micros + amounts.balance_micros >= 0, "a wallet would fall below 0"
    assert refundable(lookups, payer) + amounts.spent_micros >= 0, "a spend would fall below 0"
    post(lookups, payer, amounts)
    total.spent_micros += amounts.spent_micros
    total.today_micros += amounts.today_micros
    total.campaign_today_micros += amounts.campaign_today_micros
    total.balance_micros += amounts.balance_micros


@kernel
def add_billed(
    lookups: Lookups, payer: Advertiser, micros: int, is_today: bool, total: Amounts
) -> None:
    """At every level. What is given back comes off each one's day only as far as that goes."""
    zone, seller = lookups.zones[payer.terms.zone], seller_of(lookups, payer).account
    amounts: Amounts = stack(Amounts, 1)[0]
    zero(amounts)
    amounts.spent_micros, amounts.balance_micros = micros, -micros * seller.prepaid
    if is_today:
        amounts.today_micros = max(micros, -max(spent_today(seller, zone), 0))
    if is_today and payer.parent:
        amounts.campaign_today_micros = max(micros, -max(spent_today(payer.account, zone), 0))
    _post_own(lookups, payer, amounts, total)


@kernel
def bill(lookups: Lookups, payer: Advertiser, micros: int, opened_us: int, total: Amounts) -> None:
    assert 0 <= micros <= left_for_ad(lookups, payer, opened_us), "a booking would pass a cap"
    add_billed(lookups, payer, micros, True, total)


@kernel
def add_deposit(lookups: Lookups, payer: Advertiser, micros: int, total: Amounts) -> None:
    amounts: Amounts = stack(Amounts, 1)[0]
    zero(amounts)
    amounts.balance_micros = micros
    _post_own(lookups, payer, amounts, total)
