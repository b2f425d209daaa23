"""Runs a program's Win, Click and Purchase triggers for one booking."""

import math

from solver.billing.bookings import CLICK_EVENT, PURCHASE_EVENT, WIN_EVENT, Booking
from solver.language.runtime import routines
from solver.language.runtime.machine import Machine, program_of
from solver.language.runtime.symbols import symbol_of
from solver.market.state.store import Counts
from solver.native import kernel
from solver.tables.advertiser import Advertiser

_TRIGGERS = (
    (WIN_EVENT, routines.ON_WIN),
    (CLICK_EVENT, routines.ON_CLICK),
    (PURCHASE_EVENT, routines.ON_PURCHASE),
)


@kernel
def run_triggers(
    machine: Machine, counts: Counts, advertiser: Advertiser, booking: Booking, lead: int
) -> None:
    machine.lead_row, machine.slot = lead, booking.ad.slot
    machine.page.clear()
    for neighbour in booking.page[: booking.page_count]:
        while len(machine.page) < neighbour.slot - 1:
            machine.page.append(math.nan)
        machine.page.append(symbol_of(neighbour.advertiser))
    triggers = program_of(machine, advertiser).triggers
    for event, trigger in _TRIGGERS:
        if booking.events & event and triggers[trigger] >= 0:
            routines.run(machine, advertiser, trigger)
            counts.programs_run += 1
