"""The one kernel that runs bytecode. `bytecode.Op` says what each instruction does.

It trusts its code, which only the assembler writes, and none of the values that the code computes.
"""

import math

import numpy as np

from solver.inputs.limits import MAX_AMOUNT_MICROS, MICROS
from solver.language.runtime import lookahead
from solver.language.runtime.arithmetic import calculate, calculate_range, is_known, tally, total
from solver.language.runtime.bytecode import (
    Aggregate,
    Column,
    Instruction,
    Op,
    Program,
    Rows,
    Variable,
)
from solver.language.runtime.machine import (
    NULL,
    Machine,
    read_column,
    read_context,
    read_variable,
    relevance,
    slot_of,
    to_micros,
)
from solver.language.runtime.steps import PACE_STEPS, SEARCH_STEPS, extra_steps
from solver.language.runtime.symbols import is_symbol
from solver.language.runtime.totals import count_in, count_out
from solver.native import Span, cast, kernel, stack
from solver.tables.advertiser import Advertiser
from solver.tables.chances import favour
from solver.tables.listings import relevance_of


@kernel
def execute(machine: Machine, advertiser: Advertiser, program: Program, start: int) -> float:
    """Run the routine at `start`. The count is not used, so the compiler leaves it out."""
    return _interpret(machine, advertiser, program, start)[0]


@kernel
def execute_counting(machine: Machine, advertiser: Advertiser, program: Program, start: int) -> int:
    """Run a trigger, and return the steps that it took."""
    return _interpret(machine, advertiser, program, start)[1]


@kernel(inline=True)
def _interpret(
    machine: Machine, advertiser: Advertiser, program: Program, start: int
) -> tuple[float, int]:
    """The branches compile to one jump table."""
    if len(machine.registers) < program.registers:
        machine.registers.resize(program.registers)
    code, r, cursors = program.code, machine.registers[:], machine.cursors
    counter, steps = start, 0
    while True:
        it = code[counter]
        op, out = it.op, it.out
        counter += 1
        steps += 1
        if op == Op.COLUMN:
            r[out] = read_column(machine, advertiser, it.kind, cursors[it.a])
        elif op == Op.AMOUNT:
            r[out] = cast(advertiser.rows[cursors[it.a]], np.int64)[it.b] / MICROS
        elif op == Op.ROI:
            r[out] = advertiser.rows[cursors[it.a]].roi
        elif op == Op.CONSTANT:
            r[out] = it.number
        elif op == Op.PARAM:
            value = it.number if math.isnan(advertiser.params[it.a]) else advertiser.params[it.a]
            r[out] = NULL if it.kind and is_symbol(value) else value
        elif op == Op.VARIABLE:
            r[out] = read_variable(machine, advertiser, it.kind, machine.now_us)
            steps += PACE_STEPS * (it.kind >= Variable.BEHINDPACE)
        elif op == Op.CONTEXT:
            r[out] = read_context(machine, it.number)
            steps += SEARCH_STEPS
        elif op == Op.SLOT_OF:
            r[out] = slot_of(machine, r[it.a])
            steps += len(machine.page) // 2
        elif op == Op.SELECT:
            r[out] = r[it.b] if r[it.a] == 1 else r[it.c]
        elif op == Op.SCAN and it.b and advertiser.plan.is_vast:
            r[out] = total(it.kind, advertiser.plan.totals[it.b - 1].state[:3])
        elif op == Op.SCAN:
            r[out] = _scan(machine, advertiser, it.kind, it.a)
            steps += len(advertiser.rows)
        elif op == Op.RESET:
            r[out + 1] = r[out + 2] = 0.0
        elif op == Op.TALLY:
            tally(it.kind, r[out : out + 3], r[it.a])
        elif op == Op.TOTAL:
            r[out] = total(it.kind, r[out : out + 3])
        elif op == Op.JUMP:
            counter = out
        elif op == Op.UNLESS:
            counter = counter if r[it.a] == 1 else out
        elif op == Op.UNLESS_LESS:
            counter = counter if r[it.a] < r[it.b] else out
        elif op == Op.UNLESS_EQUAL:
            counter = counter if r[it.a] == r[it.b] else out
        elif op == Op.OPEN and it.b and advertiser.plan.is_vast:
            r[it.c :].copy_from(advertiser.plan.totals[it.b - 1].state[:3])
            counter = out + 1
        elif op == Op.OPEN:
            cursors[it.a], machine.places[it.a], counter = -1, 0, out
        elif op == Op.COUNT_ROW and machine.counts_out:
            count_out(it.kind, advertiser.plan.totals[out], r[it.a])
        elif op == Op.COUNT_ROW:
            count_in(it.kind, advertiser.plan.totals[out], r[it.a])
        elif op == Op.NEXT:
            steps -= cursors[it.a] + 1  # so that the rows passed over are added
            counter = out if _advance(machine, advertiser, it.kind, it.a) else counter
            steps += cursors[it.a]
        elif op == Op.STAGE:
            write = machine.writes.push()
            write.column, write.row, write.micros = it.kind, cursors[0], to_micros(r[it.a])
        elif op == Op.COMMIT:
            _commit(machine, advertiser)
        elif op == Op.SET_PARAM:
            advertiser.params[out] = r[it.a]
        elif op == Op.FILL_BIDS:
            _fill_bids(machine, advertiser, it.kind, it.number)
            steps += len(advertiser.rows)
        elif op == Op.RETURN:
            return r[it.a], steps
        elif op == Op.END_PROBE:
            done = lookahead.end_round(machine.probe, advertiser.rows[cursors[0]])
            counter = counter if done and not _probe_next(machine, advertiser) else out
        elif op <= Op.OR:
            x, y = r[it.a], r[it.b]
            r[out] = result = calculate(op, x, y)
            steps += extra_steps(op, x, y, result)
        elif not _look_ahead(machine, advertiser, it, r):
            counter = out


@kernel(inline=True)
def _look_ahead(machine: Machine, advertiser: Advertiser, it: Instruction, r: Span[float]) -> bool:
    """Run an instruction that only surveys have. False to jump."""
    op = it.op
    if op == Op.TRY:
        lookahead.try_horizon(machine, advertiser, it.kind, r[it.a])
    elif op == Op.AHEAD:
        r[it.out] = read_variable(machine, advertiser, it.kind, machine.trial_us)
    elif op == Op.RANGE:
        r[it.out], r[it.out + 1] = calculate_range(it.kind, r[it.a], r[it.b], r[it.c], r[it.d])
    elif op == Op.PIN:
        holds = lookahead.keep_order(r[it.a], r[it.b], r[it.c], r[it.d])
        return lookahead.settle_horizon(machine, holds)
    elif op == Op.PIN_KNOWN:
        return lookahead.settle_horizon(machine, is_known(r[it.a], r[it.b]))
    elif op == Op.CEILING:
        advertiser.rows[machine.cursors[0]].plan.ceiling_micros = to_micros(r[it.a])
    elif op == Op.BEGIN_PROBE:
        machine.cursors[0] = -1
        return _probe_next(machine, advertiser)
    elif op == Op.SLACK:
        lookahead.note_comparison(machine.probe, r[it.a], r[it.b])
    elif op == Op.SHIFT:
        lookahead.note_shift(machine.probe, r[it.a])
    else:
        row = advertiser.rows[machine.cursors[0]]
        lookahead.move_bid(machine.probe, row, r[it.a], r[it.b] == 1)
    return True


@kernel(inline=True)
def _probe_next(machine: Machine, advertiser: Advertiser) -> bool:
    machine.cursors[0] += 1
    if machine.cursors[0] == len(advertiser.rows):
        return False
    lookahead.begin_probe(machine.probe, advertiser.rows[machine.cursors[0]])
    return True


@kernel(inline=True)
def _hit(machine: Machine, place: int, rows: int) -> int:
    """The row at this place among those that may match, or `rows` past the last."""
    if not machine.knows_hits:
        return place
    return machine.hits[place] if place < len(machine.hits) else rows


@kernel(inline=True)
def _advance(machine: Machine, advertiser: Advertiser, rows: int, level: int) -> bool:
    index = machine.cursors[level] + 1
    count = len(advertiser.bids) if rows == Rows.BIDS else len(advertiser.rows)
    if rows == Rows.MATCHED and machine.in_event:
        index = machine.lead_row if index <= machine.lead_row else count
    elif rows == Rows.MATCHED and machine.knows_hits:
        place = machine.places[level]
        index, machine.places[level] = _hit(machine, place, count), place + 1
    elif rows == Rows.MATCHED:
        while index < count and not relevance(machine, advertiser, index) > 0:
            index += 1
    machine.cursors[level] = index
    return index < count


@kernel
def _scan(machine: Machine, advertiser: Advertiser, aggregate: int, column: int) -> float:
    rows = advertiser.rows[:]
    if column == Column.ROI and aggregate <= Aggregate.MAX and len(rows):
        # The ROI heuristic asks for these at every booking. An roi is never NULL.
        least = most = rows[0].roi
        for index in range(1, len(rows)):
            least, most = min(least, rows[index].roi), max(most, rows[index].roi)
        return least if aggregate == Aggregate.MIN else most
    state = stack(np.float64, 3)
    state[0] = state[1] = state[2] = 0.0
    for index in range(len(rows)):
        tally(aggregate, state, read_column(machine, advertiser, column, index))
    return total(aggregate, state)


@kernel
def _commit(machine: Machine, advertiser: Advertiser) -> None:
    """Writes wait until here, so that an UPDATE reads its table as it was before."""
    for index in range(len(machine.writes)):
        write = machine.writes[index]
        if write.column == Column.BID:
            advertiser.rows[write.row].bid_micros = write.micros
        elif write.column == Column.MAXBID:
            advertiser.rows[write.row].maxbid_micros = write.micros
        else:
            advertiser.bids[write.row].value_micros = write.micros
    machine.writes.clear()


@kernel
def clear_bids(advertiser: Advertiser) -> None:
    for index in range(len(advertiser.bids)):
        advertiser.bids[index].value_micros = 0


@kernel
def _favourite(machine: Machine, advertiser: Advertiser, count: int, cutoff: float) -> int:
    lookups, product, best = machine.lookups[0], 0, (-1, 0.0, 0.0, 0)
    for place in range(count):
        row = advertiser.rows[_hit(machine, place, 0)]
        if relevance_of(lookups, advertiser, row) > cutoff:
            rank = favour(lookups, advertiser, row, row.bid_micros, cutoff)
            if rank > best:
                product, best = row.product, rank
    return product


@kernel
def _fill_bids(machine: Machine, advertiser: Advertiser, aggregate: int, cutoff: float) -> None:
    clear_bids(advertiser)
    lookups = machine.lookups[0]
    count = len(machine.hits) if machine.knows_hits else len(advertiser.rows)
    chooses = advertiser.plan.one_product and count > 1
    product = _favourite(machine, advertiser, count, cutoff) if chooses else -1
    for place in range(count):
        row = advertiser.rows[_hit(machine, place, 0)]
        if relevance_of(lookups, advertiser, row) > cutoff and product in (-1, row.product):
            bid = advertiser.bids[row.plan.bids_row]
            if aggregate == Aggregate.SUM:
                bid.value_micros = min(bid.value_micros + row.bid_micros, MAX_AMOUNT_MICROS)
            else:
                bid.value_micros = max(bid.value_micros, row.bid_micros)
