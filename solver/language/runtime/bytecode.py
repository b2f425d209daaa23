"""The instructions that programs compile to, and a compiled program as kernels see it.

Every value is a float in a register: NULL is NaN, a condition is 1, 0 or NULL, and text is its
symbol. The only backward jumps go to the next row of a table or to a shorter horizon, so every
routine ends. Bytecode is never stored: snapshots hold a program's text.
"""

from enum import IntEnum
from typing import Literal

from solver.native import Array, Span, Struct, i8, i16, i32

PLAIN, STEPPING, MONOTONE = range(3)


class Trigger(IntEnum):
    QUERY = 0
    WIN = 1
    CLICK = 2
    PURCHASE = 3


class Op(IntEnum):
    """Below, `a` to `d` and `out` stand for registers unless a comment says otherwise."""

    # out = op(a, b), by `arithmetic.calculate`
    ADD = 0
    SUBTRACT = 1
    MULTIPLY = 2
    DIVIDE = 3
    REMAINDER = 4
    LEAST = 5
    GREATEST = 6
    ROUND = 7
    EXP = 8
    LN = 9
    MONEY = 10  # what a money column holds once `a` is written to it
    NUMERIC = 11  # NULL if `a` is text
    EITHER = 12  # one of the two, which only a query can decide; it has a range and no one value
    LESS = 13
    AT_MOST = 14
    EQUAL = 15
    UNEQUAL = 16
    IS_NULL = 17
    NOT = 18
    AND = 19
    OR = 20

    # out = ...
    SELECT = 21  # b if a is true, else c
    CONSTANT = 22  # `number`
    PARAM = 23  # the param at index `a`, or `number` if that is NULL; NUMERIC too if `kind`
    VARIABLE = 24  # the Variable `kind`
    CONTEXT = 25  # the query's value for the symbol `number`
    COLUMN = 26  # the Column `kind` of the row at level `a`
    AMOUNT = 27  # the same, faster, for the money in word `b` of a keyword's row
    ROI = 28  # the same, faster, for roi
    SLOT_OF = 29
    SCAN = 30  # the Aggregate `kind` of the Column `a` over all keywords

    # Any other aggregate is kept in three registers from `out`, and is the Aggregate `kind`.
    RESET = 31
    TALLY = 32  # of a
    TOTAL = 33
    # A SCAN or an OPEN whose `b` is not 0 may take the advertiser's total `b` - 1 instead, the
    # second into the registers from `c`. See `totals`.

    # Go to the instruction at `out`...
    JUMP = 34
    UNLESS = 35  # a is true
    UNLESS_LESS = 36
    UNLESS_EQUAL = 37
    OPEN = 38  # having put level `a` before its first row
    NEXT = 39  # if level `a` has another of the Rows `kind`

    STAGE = 40  # a is to be written to the Column `kind` of the row being updated
    COMMIT = 41
    SET_PARAM = 42  # the param at index `out` = a
    FILL_BIDS = 43  # by the Aggregate `kind`, from the rows whose relevance is above `number`
    RETURN = 44  # a

    # Horizons: see `compiler.horizons`. A range is a pair of registers.
    TRY = 45  # a horizon just before the Variable `kind` reaches a
    AHEAD = 46  # out = the Variable `kind` at the horizon being tried
    RANGE = 47  # out, out + 1 = the Op `kind` on (a, b) and (c, d)
    PIN = 48  # accept the horizon if (a, b) and (c, d) keep their order, else halve and go to `out`
    PIN_KNOWN = 49  # the same, if (a, b) is known
    CEILING = 50  # of the row being updated = a

    # Probes: see `compiler.stepping`.
    BEGIN_PROBE = 51  # of the first row; go to `out` if there is none
    SLACK = 52  # a, which moves with the bid, is compared with b
    SHIFT = 53  # a is the bid plus something
    MOVE = 54  # the bid becomes a, which moves with it if b is true
    END_PROBE = 55  # go to `out` to probe this row further, or the next one

    COUNT_ROW = 56  # a, in or out of the advertiser's total `out`, which is the Aggregate `kind`


class Variable(IntEnum):
    TIME = 0
    NOW = 1
    DAYELAPSED = 2
    HOUR = 3
    WEEKDAY = 4
    AMTSPENT = 5
    SPENTTODAY = 6
    BUDGETLEFT = 7
    DAILYBUDGET = 8
    SLOTS = 9
    SLOT = 10
    BEHINDPACE = 11
    PACEDBID = 12


class Column(IntEnum):
    BID = 0
    MAXBID = 1
    ROI = 2
    RELEVANCE = 3
    VALUE = 4
    SPENT = 5
    GAINED = 6
    WINS = 7
    CLICKS = 8
    PURCHASES = 9
    TEXT = 10
    FORMULA = 11
    BIDS_FORMULA = 12
    BIDS_VALUE = 13
    REVENUE = 14
    MARKED = 15  # which no program can name
    PRICE = 16


class Aggregate(IntEnum):
    MIN = 0
    MAX = 1
    SUM = 2
    AVG = 3
    COUNT = 4


class Rows(IntEnum):
    KEYWORDS = 0
    MATCHED = 1  # keywords whose relevance is above 0
    BIDS = 2


class Instruction(Struct):
    op: i16
    kind: i16
    out: i32
    a: i32
    b: i32
    c: i32
    d: i32
    number: float


class Term(Struct):
    """So many steps, times the number of keyword rows and of formulas, each to a power."""

    steps: float
    rows: i32
    formulas: i32


class Program(Struct):
    code: Span[Instruction]
    cost: Span[Term]  # the most steps that all its routines can take; none for a shipped strategy
    registers: i32
    # Where each routine starts in `code`, or -1.
    triggers: Array[i32, Literal[4]]  # by `Trigger`
    survey: i32  # STEPPING: plans the steps. MONOTONE: sets the ceilings.
    rebid: i32
    recount: i32  # counts the row at level 1 in or out of so many...
    totals: i32
    refill: i32  # only if it compounds: the part of its Query trigger that fills Bids

    kind: i8
    # Unless the kind is PLAIN, a formula's value comes from its rows whose relevance is above
    # `cutoff`: it is at most the sum of their bids or ceilings if `adds`, and else the greatest.
    cutoff: float
    adds: bool
    # A MONOTONE program that gives a value to formulas with no matched row. Ceilings bound it only
    # for an advertiser that has one formula; for any other it is PLAIN.
    one_formula: bool
    drifts: bool  # a MONOTONE program whose ceilings move with the clock
    is_shipped: bool  # it is one of the strategies, which bid for one product at a time
    needs_maxbid: bool  # these two are of those strategies that cannot bid without
    needs_value: bool
    writes_bid: bool  # in its Query trigger
    wants_page: bool  # it uses SLOT_OF
    reads_pace: bool  # it uses behindPace or pacedBid
    reads_paced_bid: bool
    minds_budget: bool  # its Query trigger reads a cap, or what the caps leave
    minds_price: bool  # or that column
    minds_wins: bool  # it has a Win trigger, or its Query trigger reads the column
    minds_hour: bool  # these two are of its Query trigger
    minds_day: bool
