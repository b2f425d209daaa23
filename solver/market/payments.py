"""The money that moves outside auctions: refunds, deposits, and a correction of the books.

Each is checked for being a repeat, then checked whole, and only then applied.
"""

from solver.billing.bookings import Credit
from solver.inputs.measures import DEPOSITS, FROM_WALLET, REFUNDS
from solver.inputs.messages import Deposit, Refund, Refusal
from solver.market.booking import move_money
from solver.market.money.deposits import Deposits, require_balance
from solver.market.money.entries import count_payment
from solver.market.money.ledger import Ledger, close_charge
from solver.market.money.refunds import Refunds, credit_for, is_for_today, require_billed
from solver.market.state.campaigns import number_of
from solver.market.state.store import Store
from solver.market.updates.roster import Roster
from solver.tables.account import Account
from solver.tables.calendar import Zone


def unknown_advertiser(id: str) -> Refusal:
    reason = f"advertiser: must exist, and not have been forgotten, got {id!r}"
    return Refusal("unknown_advertiser", reason)


class Payments:
    """The market's maintenance must have been done up to the time that each call is given."""

    def __init__(self, store: Store, roster: Roster, ledger: Ledger) -> None:
        self._store, self._roster, self._ledger = store, roster, ledger
        self.refunds, self.deposits = Refunds(), Deposits()
        roster.on_forget = self.deposits.forget

    def check(self, message: Refund | Deposit, then_us: int) -> bool:
        """Raises what the message would at this or a later time. False if it is a repeat."""
        if isinstance(message, Refund) and self.refunds.is_repeat(message, then_us):
            return False
        seller = self._account(message.advertiser, "", then_us)
        if seller is None:
            raise unknown_advertiser(message.advertiser)
        if isinstance(message, Deposit):
            if self.deposits.is_repeat(message):
                return False
            require_balance(message, seller.balance_micros)
        elif not message.charge:
            payer = self._account(message.advertiser, message.campaign, then_us)
            require_billed(message, seller.spent_micros, payer.spent_micros if payer else None)
        return True

    def deposit(self, deposit: Deposit, now_us: int) -> None:
        if self.check(deposit, now_us):
            self.deposits.add(deposit.advertiser, deposit.id)
            seller = number_of(self._store, deposit.advertiser, "")
            micros, row = deposit.amount_micros, (deposit.advertiser, "", "")
            move_money(self._store, self._ledger, seller, micros, 0, False, now_us)
            count_payment(self._ledger.entries, self._zone(seller).day, *row, DEPOSITS, micros)

    def refund(self, refund: Refund, now_us: int) -> list[Credit]:
        if not self.check(refund, now_us):
            return []
        self.refunds.add(refund.advertiser, refund.id, now_us)
        seller, payer = self._numbers(refund.advertiser, refund.campaign)
        micros = refund.amount_micros
        if refund.charge:
            stands = close_charge(self._ledger, refund.advertiser, refund.charge, micros, now_us)
            if (micros := min(stands, self._billed_micros(seller, payer))) <= 0:
                return []
        today, is_prepaid = (
            self._zone(seller),
            self._store.tables.advertisers[seller].account.prepaid,
        )
        move_money(
            self._store, self._ledger, payer, 0, -micros, is_for_today(refund, today), now_us
        )
        row = today.day, refund.advertiser, refund.campaign, refund.product or ""
        count_payment(self._ledger.entries, *row, REFUNDS, micros)
        count_payment(self._ledger.entries, *row, FROM_WALLET, -micros * is_prepaid)
        return [credit_for(refund, micros, now_us)]

    def correct(self, id: str, campaign: str, micros: int, billed_us: int, now_us: int) -> None:
        seller, payer = self._numbers(id, campaign)
        if seller < 0:
            return
        wallet, today = self._store.tables.advertisers[seller].account, self._zone(seller)
        micros = max(micros, -self._billed_micros(seller, payer))
        shortfall = max(micros - wallet.balance_micros, 0) if wallet.prepaid else 0
        is_today = today.day_start_us <= billed_us < today.day_end_us
        move_money(self._store, self._ledger, payer, shortfall, micros, is_today, now_us)

    def _account(self, id: str, campaign: str, then_us: int) -> Account | None:
        number = number_of(self._store, id, campaign)
        if number < 0 or self._roster.is_gone(id, campaign, then_us):
            return None
        return self._store.tables.advertisers[number].account

    def _numbers(self, id: str, campaign: str) -> tuple[int, int]:
        """The advertiser's and the campaign's. It stands in for one that has been forgotten."""
        seller, payer = number_of(self._store, id, ""), number_of(self._store, id, campaign)
        return seller, seller if payer < 0 else payer

    def _billed_micros(self, *numbers: int) -> int:
        advertisers = self._store.tables.advertisers
        return max(min(advertisers[number].account.spent_micros for number in numbers), 0)

    def _zone(self, seller: int) -> Zone:
        tables = self._store.tables
        return tables.lookups.zones[tables.advertisers[seller].terms.zone]
