"""What a shard's kernels ask of a program.

The caller sets the machine's moment first, and the advertiser's zone must hold for that moment.
"""

from solver.language.runtime.bytecode import Program, Trigger
from solver.language.runtime.machine import Machine, program_of, to_micros
from solver.language.runtime.totals import is_lost
from solver.language.runtime.vm import clear_bids, execute, execute_counting
from solver.native import Span, i32, kernel
from solver.tables.advertiser import Advertiser
from solver.tables.terms import NEVER

ON_QUERY, ON_WIN, ON_CLICK, ON_PURCHASE = map(int, Trigger)


@kernel
def recount(machine: Machine, advertiser: Advertiser, row_index: int, out: bool) -> None:
    """Count a row out of a vast advertiser's totals before it changes, or in afterwards."""
    if len(advertiser.plan.totals) > 0:
        program = program_of(machine, advertiser)
        machine.cursors[1], machine.counts_out = row_index, out
        execute(machine, advertiser, program, program.recount)


@kernel
def count_rows(machine: Machine, advertiser: Advertiser) -> None:
    """Work out its totals afresh, if it is vast."""
    advertiser.plan.totals.free()
    if advertiser.plan.is_vast:
        advertiser.plan.totals.resize(program_of(machine, advertiser).totals)
        for index in range(len(advertiser.rows)):
            recount(machine, advertiser, index, False)


@kernel(inline=True)
def _has_lost_total(advertiser: Advertiser) -> bool:
    lost = False
    for kept in advertiser.plan.totals:
        lost |= is_lost(kept)
    return lost


@kernel
def run(machine: Machine, advertiser: Advertiser, trigger: int) -> None:
    """Run one trigger, if the program has it. ON_QUERY fills `advertiser.bids`."""
    program = program_of(machine, advertiser)
    if advertiser.plan.is_vast and _has_lost_total(advertiser):
        count_rows(machine, advertiser)
    machine.in_event = trigger != ON_QUERY
    if trigger == ON_QUERY:
        clear_bids(advertiser)
    start = program.triggers[trigger]
    if start >= 0 and advertiser.plan.metered:
        advertiser.history.steps_owed += execute_counting(machine, advertiser, program, start)
    elif start >= 0:
        execute(machine, advertiser, program, start)


@kernel
def run_on_hits(machine: Machine, advertiser: Advertiser, hits: Span[i32]) -> None:
    """The Query trigger, given all the rows that match. A shipped strategy writes no others."""
    machine.knows_hits, machine.hits = program_of(machine, advertiser).is_shipped, hits
    run(machine, advertiser, ON_QUERY)
    machine.knows_hits = False


@kernel
def plan_steps(machine: Machine, advertiser: Advertiser) -> int:
    """Set `step_micros`, `steps` and `rests` on every row of a STEPPING program's advertiser.

    The rows' bids must be current. The plan holds through the time returned, or until something
    is booked or updated.
    """
    return _survey(machine, advertiser, program_of(machine, advertiser), NEVER)


@kernel
def bound_bids(machine: Machine, advertiser: Advertiser, until_us: int) -> int:
    """Set `ceiling_micros` on every row of a MONOTONE program's advertiser.

    The ceilings hold through the time returned, which is at most `until_us`, or until something
    is booked or updated. `Program.cutoff` says what they bound.
    """
    return _survey(machine, advertiser, program_of(machine, advertiser), until_us)


@kernel
def rebid(machine: Machine, advertiser: Advertiser, row_index: int) -> int:
    """The bid that a MONOTONE program leaves in a row that an auction matches at this moment."""
    program = program_of(machine, advertiser)
    if not program.writes_bid:
        return advertiser.rows[row_index].bid_micros
    machine.cursors[0] = row_index
    return to_micros(execute(machine, advertiser, program, program.rebid))


@kernel
def compound(machine: Machine, advertiser: Advertiser, row_index: int, auctions: int) -> None:
    """Take a compounding program's row through so many auctions, all under the same ceilings."""
    row = advertiser.rows[row_index]
    for _ in range(auctions):
        before = row.bid_micros
        row.bid_micros = rebid(machine, advertiser, row_index)
        if row.bid_micros == before:
            return


@kernel
def refill(machine: Machine, advertiser: Advertiser) -> None:
    """Fill the Bids table of a compounding program, whose matched rows have been caught up."""
    program = program_of(machine, advertiser)
    machine.in_event = False
    clear_bids(advertiser)
    execute(machine, advertiser, program, program.refill)


@kernel
def _survey(machine: Machine, advertiser: Advertiser, program: Program, until_us: int) -> int:
    if program.minds_hour or program.minds_day:
        zone = machine.lookups[0].zones[advertiser.terms.zone]
        until_us = min(until_us, (zone.hour_end_us if program.minds_hour else zone.day_end_us) - 1)
    machine.until_us = max(until_us, machine.now_us)
    machine.in_event = False
    execute(machine, advertiser, program, program.survey)
    return machine.until_us
