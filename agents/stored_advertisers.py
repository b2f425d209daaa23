"""Reads the advertisers of a snapshot, and checks what the kernels take for granted.

A checksum shows that a snapshot is what its writer wrote, not that the writer was slotwise: a state
file can come from anywhere. Only what would break a kernel is refused, never what is merely odd.
"""

from collections.abc import Iterator

import msgspec
from msgspec import UNSET

from agents.snapshot import FORMAT, Contents
from solver.inputs import time_zones
from solver.inputs.limits import MAX_SLOTS, MAX_WORDS
from solver.market.snapshot.stored_form import AdvertiserState
from solver.words import identity
from solver.words.spelling import MARK
from streams import version_1
from streams.messages import quote

_DECODER = msgspec.msgpack.Decoder(AdvertiserState)


def read_advertisers(contents: Contents) -> Iterator[AdvertiserState]:
    for state in contents.rest(_DECODER):
        if not _is_sound(state):
            raise FORMAT.damaged(f"advertiser {quote(state.id)} has a value out of range")
        if isinstance(state.update.timezone, str):
            _require_timezone(state.update.timezone)
        if contents.version == 1:
            version_1.mark_keywords(state.update)
            version_1.lift_defaults(state.update)
        yield state


def _is_sound(state: AdvertiserState) -> bool:
    update = state.update
    rows = update.keywords or ()
    # A copy's spend is below 0 while a correction is ahead of its booking.
    numbers = [*map(abs, (state.spent_micros, state.spent_on_day_micros, state.day))]
    numbers.append(state.first_seen_us)
    numbers += [state.forget_us or 0, update.budget_micros or 0, update.daily_budget_micros or 0]
    curves = [update.click, update.purchase, update.purchase_without_click]
    rates = [update.click_rate, update.purchase_rate]
    for row in rows:
        numbers += row.bid_micros or 0, row.maxbid_micros or 0, row.value_micros or 0
        if row.click or row.purchase:
            curves += row.click, row.purchase
        if not (row.click_rate is row.purchase_rate is UNSET):
            rates += row.click_rate, row.purchase_rate
    for history in state.history:
        numbers += history._replace(spent_micros=abs(history.spent_micros))
    odds = [curve if isinstance(curve, list) else [curve] for curve in curves + rates if curve]
    texts = [row.text for row in rows if row.text or not (row.category or row.product)]
    texts += [row.text for row in update.negative_keywords or ()]
    numbers += [moment for moment in (update.start, update.end) if isinstance(moment, int)]
    autos = [row for row in rows if row.match == "auto"]
    sellers_own = update.timezone, update.heavyweight, update.prepaid
    return (
        bool(update.id) != update.only_rates
        and not (update.campaign and any(field is not UNSET for field in sellers_own))
        and not (update.set_keywords or update.remove_keywords)
        and 0 <= min(numbers) <= max(numbers) < 2**63
        and all(row.product and not (row.text or row.category) for row in autos)
        and [] not in rates
        and all(history.row < len(rows) for history in state.history)
        and all(len(each) <= MAX_SLOTS and all(0 <= p <= 1 for p in each) for each in odds)
        and all(text.removeprefix(MARK) and identity(text).count(" ") < MAX_WORDS for text in texts)
    )


def _require_timezone(name: str) -> None:
    if name not in time_zones.names():
        cause = f"it names the time zone {quote(name)}, which the tzdata here does not have"
        raise FORMAT.damaged(cause)
