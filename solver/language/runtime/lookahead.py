"""The instructions that find how long a program's behaviour stays the same.

They may always answer short, down to "this microsecond" and "one step": the shard then asks again.
They never answer long, so the sorted lists agree with running the program to the last bit.
"""

import math

from solver.inputs.limits import MICROS
from solver.language.runtime.bytecode import Variable
from solver.language.runtime.machine import Machine, Probe, read_pace, to_micros
from solver.native import kernel
from solver.tables.advertiser import Advertiser, Row
from solver.tables.plan import CUT_SHORT, FOREVER

_EARLY_US = 2
# While amounts stay near this size, a few additions err by well under _DOUBT_MICROS.
_MODEST_MICROS = 1e12
_DOUBT_MICROS = 0.02
MOST_ROUNDS = 3
_MOST_STEPS_A_ROUND = FOREVER // (MOST_ROUNDS + 1)


@kernel
def try_horizon(machine: Machine, advertiser: Advertiser, variable: int, reaches: float) -> None:
    """Aim just short of the time when a clock variable reaches a value, if that is to come."""
    if variable >= Variable.BEHINDPACE:
        machine.trial_us = _last_time_below(machine, advertiser, variable, reaches)
        return
    if variable == Variable.DAYELAPSED:
        zone = machine.lookups[0].zones[advertiser.terms.zone]
        at_us = zone.day_start_us + reaches * (zone.day_end_us - zone.day_start_us)
    else:
        at_us = reaches * MICROS + (
            advertiser.history.first_seen_us if variable == Variable.TIME else 0
        )
    machine.trial_us = machine.until_us
    if machine.now_us <= at_us < machine.until_us:
        machine.trial_us = max(int(at_us) - _EARLY_US, machine.now_us)


@kernel
def _last_time_below(machine: Machine, advertiser: Advertiser, variable: int, value: float) -> int:
    """By bisection, for a pacing variable. The whole horizon, if it does not get there in it."""
    low, high = machine.now_us, machine.until_us
    if not read_pace(machine, advertiser, variable, low) < value:
        return high
    if read_pace(machine, advertiser, variable, high) < value:
        return high
    while high - low > 1:
        middle = (low + high) // 2
        if read_pace(machine, advertiser, variable, middle) < value:
            low = middle
        else:
            high = middle
    return low


@kernel
def keep_order(a: float, b: float, c: float, d: float) -> bool:
    """Whether every comparison of the range (a, b) with (c, d) has one outcome throughout."""
    return b < c or d < a or (a == b and c == d) or math.isnan(a) or math.isnan(c)


@kernel
def settle_horizon(machine: Machine, holds: bool) -> bool:
    """Accept the horizon being tried, or else halve it and return False."""
    if holds or machine.trial_us <= machine.now_us:
        machine.until_us = machine.trial_us
        return True
    machine.trial_us = machine.now_us + (machine.trial_us - machine.now_us) // 2
    return False


@kernel
def begin_probe(probe: Probe, row: Row) -> None:
    probe.bid_micros = row.bid_micros
    probe.round = 0
    _begin_round(probe, row)


@kernel
def _begin_round(probe: Probe, row: Row) -> None:
    probe.start_micros = row.bid_micros
    room = _MODEST_MICROS if row.bid_micros < _MODEST_MICROS else 0.0
    probe.room_up_micros = probe.room_down_micros = room


@kernel
def _leave_no_room(probe: Probe) -> None:
    probe.room_up_micros = probe.room_down_micros = 0.0


@kernel
def note_comparison(probe: Probe, moving: float, fixed: float) -> None:
    gap_micros = (fixed - moving) * MICROS
    room = abs(gap_micros) - _DOUBT_MICROS
    if room <= 0:
        _leave_no_room(probe)
    elif gap_micros > 0:
        probe.room_up_micros = min(probe.room_up_micros, room)
    elif gap_micros < 0:
        probe.room_down_micros = min(probe.room_down_micros, room)


@kernel
def note_shift(probe: Probe, shifted: float) -> None:
    if not abs(shifted) * MICROS < _MODEST_MICROS:
        _leave_no_room(probe)


@kernel
def move_bid(probe: Probe, row: Row, amount: float, follows_bid: bool) -> None:
    row.bid_micros = to_micros(amount)
    # Half a micro may round either way as the bid grows, and what was clamped does not follow.
    if follows_bid and abs(amount * MICROS - row.bid_micros) < 0.5 - _DOUBT_MICROS:
        probe.room_down_micros = min(probe.room_down_micros, float(row.bid_micros))
    else:
        _leave_no_room(probe)


@kernel(inline=True)
def _is_cut_short(row: Row, step: int) -> bool:
    """Whether the step that it has just taken is the planned one, but for its maxbid or 0."""
    if row.plan.step_micros > step > 0:
        return row.bid_micros == row.maxbid_micros
    return row.plan.step_micros < step < 0 and row.bid_micros == 0


@kernel(inline=True)
def end_round(probe: Probe, row: Row) -> bool:
    """Record what a round found. True if the row is done, False to probe it from a later bid."""
    plan, step = row.plan, row.bid_micros - probe.start_micros
    if probe.round == 0:
        plan.step_micros, plan.steps, plan.rests = step, 0 if step else FOREVER, 0
    was_cut, is_cut = plan.rests == CUT_SHORT, _is_cut_short(row, step)
    goes_on = step != 0 and (step == plan.step_micros or is_cut) and not was_cut
    if not goes_on or probe.round == MOST_ROUNDS:
        plan.steps -= was_cut and step != 0  # only a last step can be planned short
        plan.rests = 0 if step else max(plan.rests, 1)
        row.bid_micros = probe.bid_micros
        return True
    room = int(probe.room_up_micros if step > 0 else probe.room_down_micros)
    steps = 1 if is_cut else min(room // abs(step) + 1, _MOST_STEPS_A_ROUND)
    plan.steps, plan.rests = plan.steps + steps, CUT_SHORT * is_cut
    row.bid_micros = probe.start_micros + steps * step
    probe.round += 1
    _begin_round(probe, row)
    return False
