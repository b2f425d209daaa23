"""What a program runs on, and how it reads its advertiser's tables.

A machine belongs to one thread. It holds the moment (the time, the query or the event) and scratch
memory, and nothing that lasts from one routine to the next.
"""

import math
from typing import Literal

from solver.inputs.limits import MAX_AMOUNT_MICROS, MICROS
from solver.language.runtime.bytecode import Column, Program, Variable
from solver.language.runtime.pace import behind_micros, has_plan, limit_micros
from solver.native import Array, Root, Span, Struct, Vec, i32, kernel
from solver.tables.account import NO_CAP, spent_today
from solver.tables.advertiser import Advertiser, Lookups, left_of, pace_of
from solver.tables.listings import relevance_of

NULL = math.nan


class ContextEntry(Struct):
    name: float
    value: float


class Library(Root):
    """What all the machines of a shard share."""

    programs: Vec[Program]
    context: Vec[ContextEntry]  # of the current query, sorted by name


class Write(Struct):
    column: i32
    row: i32
    micros: int


class Probe(Struct):
    """The row whose steps are being planned."""

    bid_micros: int  # its real bid, which the probe overwrites and then puts back
    start_micros: int  # the bid that this round started from
    round: int
    # The bid could have started this much higher or lower, and moved by the same amount.
    room_up_micros: float
    room_down_micros: float


class Machine(Root):
    # The caller sets these.
    now_us: int
    slots: int  # for the Query trigger
    lead_row: int  # these three are for the others
    slot: int  # 1 is the top
    page: Vec[float]  # the symbol of each slot's advertiser, or NULL; only if `wants_page`

    # Each of these two points to one struct.
    library: Span[Library]
    lookups: Span[Lookups]

    in_event: bool
    knows_hits: bool
    hits: Span[i32]  # the rows that match, if the caller knows them
    counts_out: bool
    until_us: int  # what has been worked out so far holds through this time
    trial_us: int  # the horizon being tried
    probe: Probe
    registers: Vec[float]
    writes: Vec[Write]
    cursors: Array[int, Literal[40]]  # the current row of each level,
    places: Array[int, Literal[40]]  # and how many of the hits it has been through


@kernel
def program_of(machine: Machine, advertiser: Advertiser) -> Program:
    return machine.library[0].programs[advertiser.terms.program]


@kernel
def to_micros(amount: float) -> int:
    if not amount > 0:
        return 0
    return int(min(amount * MICROS + 0.5, MAX_AMOUNT_MICROS))


@kernel(inline=True)
def relevance(machine: Machine, advertiser: Advertiser, index: int) -> float:
    if machine.in_event:
        return 1.0 if index == machine.lead_row else 0.0
    return relevance_of(machine.lookups[0], advertiser, advertiser.rows[index])


@kernel(inline=True)
def read_column(machine: Machine, advertiser: Advertiser, column: int, index: int) -> float:
    if column == Column.BIDS_VALUE:
        return advertiser.bids[index].value_micros / MICROS
    if column == Column.BIDS_FORMULA:
        return machine.lookups[0].formula_symbols[advertiser.bids[index].formula]
    row = advertiser.rows[index]
    if column == Column.BID:
        return row.bid_micros / MICROS
    if column == Column.MAXBID:
        return row.maxbid_micros / MICROS
    if column == Column.ROI:
        return row.roi
    if column == Column.RELEVANCE:
        return relevance(machine, advertiser, index)
    if column == Column.VALUE:
        return row.value_micros / MICROS
    if column == Column.SPENT:
        return row.spent_micros / MICROS
    if column == Column.GAINED:
        return row.gained_micros / MICROS
    if column == Column.REVENUE:
        return row.revenue_micros / MICROS
    if column == Column.PRICE:
        return machine.lookups[0].listings[row.product].price if row.product else NULL
    if column == Column.WINS:
        return float(row.wins)
    if column == Column.CLICKS:
        return float(row.clicks)
    if column == Column.PURCHASES:
        return float(row.purchases)
    if column == Column.MARKED:
        return 1.0 if machine.lookups[0].marked[row.book] else 0.0
    if column == Column.TEXT:
        return machine.lookups[0].text_symbols[row.book]
    return machine.lookups[0].formula_symbols[row.formula]


@kernel(inline=True)
def read_variable(machine: Machine, advertiser: Advertiser, variable: int, time_us: int) -> float:
    if variable == Variable.TIME:
        return (time_us - advertiser.history.first_seen_us) / MICROS
    if variable == Variable.NOW:
        return time_us / MICROS
    if variable == Variable.AMTSPENT:
        return advertiser.account.spent_micros / MICROS
    if variable == Variable.DAILYBUDGET:
        return _cap(advertiser.account.daily_budget_micros)
    if variable == Variable.SLOTS:
        return float(machine.slots)
    if variable == Variable.SLOT:
        return float(machine.slot)
    if variable >= Variable.BEHINDPACE:
        return read_pace(machine, advertiser, variable, time_us)
    zone = machine.lookups[0].zones[advertiser.terms.zone]
    if variable == Variable.DAYELAPSED:
        return (time_us - zone.day_start_us) / (zone.day_end_us - zone.day_start_us)
    if variable == Variable.HOUR:
        return float(zone.hour)
    if variable == Variable.WEEKDAY:
        return float(zone.weekday)
    if variable == Variable.SPENTTODAY:
        return spent_today(advertiser.account, zone) / MICROS
    return _cap(left_of(machine.lookups[0], advertiser))


@kernel
def read_pace(machine: Machine, advertiser: Advertiser, variable: int, time_us: int) -> float:
    if not (advertiser.pace and has_plan(advertiser)):
        return NULL
    pace = pace_of(machine.lookups[0], advertiser)
    if variable == Variable.PACEDBID:
        return limit_micros(pace, advertiser, time_us) / MICROS
    return behind_micros(pace, advertiser, time_us) / MICROS


@kernel
def _cap(micros: int) -> float:
    return NULL if micros == NO_CAP else micros / MICROS


@kernel
def read_context(machine: Machine, name: float) -> float:
    context = machine.library[0].context
    low, high = 0, len(context)
    while low < high:
        middle = (low + high) // 2
        if context[middle].name < name:
            low = middle + 1
        else:
            high = middle
    return context[low].value if low < len(context) and context[low].name == name else NULL


@kernel
def slot_of(machine: Machine, rival: float) -> float:
    for index in range(len(machine.page)):
        if machine.page[index] == rival:
            return index + 1.0
    return NULL
