"""One advertiser on one machine, with no market around it. Row i is on book i."""

import copy
import os
import random

from solver.language.runtime import routines
from solver.language.runtime.machine import Machine
from solver.language.runtime.symbols import symbol
from solver.language.table import ProgramTable
from solver.native import Root, entry
from solver.tables.account import NO_CAP
from solver.tables.advertiser import Advertiser, Lookups
from tests.reference.random_programs import FORMULAS, WORDS, random_program

SECOND, HOUR, DAY = 10**6, 3600 * 10**6, 86_400 * 10**6
MIDNIGHT = 20_717 * DAY  # a Monday
SEEDS = range(int(os.environ.get("RANDOM_PROGRAMS", 100)))
FILL = """UPDATE Bids SET value =
  (SELECT MAX(K.bid) FROM Keywords K WHERE K.formula = Bids.formula AND K.relevance > 0);"""
TRIGGERS = ("query", "win", "click", "purchase")
STORED = (
    *("bid_micros", "maxbid_micros", "value_micros", "spent_micros", "gained_micros"),
    *("revenue_micros", "roi", "wins", "clicks", "purchases"),
)


@entry
def _run(machine: Machine, advertiser: Advertiser, trigger: int) -> None:
    routines.run(machine, advertiser, trigger)


@entry
def _plan_steps(machine: Machine, advertiser: Advertiser) -> int:
    return routines.plan_steps(machine, advertiser)


@entry
def _bound_bids(machine: Machine, advertiser: Advertiser, until_us: int) -> int:
    return routines.bound_bids(machine, advertiser, until_us)


@entry
def _rebid(machine: Machine, advertiser: Advertiser, row: int) -> int:
    return routines.rebid(machine, advertiser, row)


class Memory(Root):
    advertiser: Advertiser
    lookups: Lookups


def on_query(statements):
    return f"CREATE TRIGGER bid AFTER INSERT ON Query {{\n{statements}\n}}"


def keyword(text="boot", formula="Click", relevance=1.0, **columns):
    row = dict.fromkeys(STORED, 0) | {"text": text, "formula": formula, "roi": 1.0}
    for name, value in columns.items():
        is_money = f"{name}_micros" in row
        row[f"{name}_micros" if is_money else name] = round(value * 1e6) if is_money else value
    return row | {"relevance": relevance}


def random_rows(rng):
    def amount():
        return rng.choice([0, rng.randint(1, 9), rng.randint(1, 900) / 100, rng.random() * 9])

    return [
        keyword(
            rng.choice(WORDS),
            rng.choice(FORMULAS),
            rng.choice([0, 0.25, 0.5, 0.75, 1, 1]),
            roi=rng.choice([1, 1, 2, 0.5]),
            **{name: amount() for name in ("bid", "maxbid", "value", "spent", "gained")},
            revenue=rng.choice([0, 0, 59.9]),
            **{name: rng.randint(0, 3) for name in ("wins", "clicks", "purchases")},
        )
        for _ in range(rng.choice([1, 1, 2, 3, 5]))
    ]


def random_rig(rng, program, params):
    rig = Rig(
        program,
        params,
        random_rows(rng),
        first_seen_us=MIDNIGHT + rng.choice([0, HOUR - 30 * SECOND, DAY - 30 * SECOND]),
        spent=rng.choice([0, 1, 2.37, 10]),
        budget=rng.choice([None, 12]),
        daily_budget=rng.choice([None, 24, 500]),
    )
    rig.set_time(rig.now_us + rng.choice([0, SECOND, 20 * SECOND, rng.randrange(200 * SECOND)]))
    rig.set_context(random_context(rng))
    return rig


def random_rigs(kind):
    for seed in SEEDS:
        rng = random.Random(seed)
        fields = random_program(rng, kind)
        print(f"seed {seed}: {fields['params']}\n{fields['program']}")  # the last one failed
        yield rng, fields, random_rig(rng, **fields)


def random_context(rng):
    options = {"location": ["US", "AT"], "device": ["mobile", "tv"], "age": [2.0, 40.0]}
    return {name: rng.choice(values) for name, values in options.items() if rng.random() < 0.7}


class Rig:
    def __init__(
        self, program, params=None, rows=None, *, first_seen_us=MIDNIGHT, spent=0, budget=None,
        daily_budget=None,
    ):  # fmt: skip
        self.table, self.machine, self._memory = ProgramTable(), Machine(), Memory()
        self.advertiser, self.lookups = self._memory.advertiser, self._memory.lookups
        self.table.attach(self.machine, self.lookups)
        self.program = self.table.acquire(program, None, params)
        self.native = self.table.native[self.program.index]
        self._rows = [keyword()] if rows is None else copy.deepcopy(rows)
        self.formulas = list(dict.fromkeys(row["formula"] for row in self._rows))
        self.spent, self.budget, self.daily_budget = spent, budget, daily_budget
        self.context, self.page = {}, {}
        self.machine.slots = 4
        self._load(params, first_seen_us)
        self.lookups.zones.push()
        self.set_time(first_seen_us)

    def _load(self, params, first_seen_us):
        advertiser, lookups = self.advertiser, self.lookups
        advertiser.terms.program, advertiser.history.first_seen_us = (
            self.program.index,
            first_seen_us,
        )
        advertiser.params.extend(self.program.encode(params))
        advertiser.account.spent_micros = advertiser.account.spent_on_day_micros = round(
            self.spent * 1e6
        )
        advertiser.account.day = first_seen_us // DAY
        advertiser.account.budget_micros, advertiser.account.daily_budget_micros = (
            NO_CAP if cap is None else cap * 10**6 for cap in (self.budget, self.daily_budget)
        )
        for index, formula in enumerate(self.formulas):
            advertiser.bids.push().formula = index
            lookups.formula_symbols.append(symbol(formula))
        lookups.quality.append(1.0)  # that of book 0, every row's product
        for index, given in enumerate(self._rows):
            row = advertiser.rows.push()
            row.book = index
            row.formula = row.plan.bids_row = self.formulas.index(given["formula"])
            for name in STORED:
                setattr(row, name, given[name])
            lookups.text_symbols.append(symbol(given["text"]))
            lookups.marked.append(False)
            lookups.relevance.append(given["relevance"])
        self.table_rows = list(advertiser.rows)

    def set_time(self, now_us):
        self.now_us = self.machine.now_us = now_us
        zone = self.lookups.zones[0]
        zone.day, zone.weekday, zone.hour = (
            now_us // DAY,
            (now_us // DAY + 3) % 7,
            now_us // HOUR % 24,
        )
        zone.hour_end_us = (now_us // HOUR + 1) * HOUR
        zone.day_start_us, zone.day_end_us = zone.day * DAY, (zone.day + 1) * DAY

    def set_context(self, context):
        self.context = context
        self.table.set_context(context)

    def set_relevance(self, scores):
        self.lookups.relevance.view()[:] = scores

    def set_event(self, lead_row, slot, page):
        self.page, self.machine.lead_row, self.machine.slot = page, lead_row, slot
        self.machine.page.resize(4)
        self.machine.page.fill(float("nan"))
        for advertiser, place in page.items():
            self.machine.page[place - 1] = symbol(advertiser)

    def run(self, trigger="query"):
        _run(self.machine, self.advertiser, TRIGGERS.index(trigger))
        values = [bid.value_micros for bid in self.advertiser.bids]
        return dict(zip(self.formulas, values, strict=True))

    def plan_steps(self):
        return _plan_steps(self.machine, self.advertiser)

    def bound_bids(self, until_us):
        return _bound_bids(self.machine, self.advertiser, until_us)

    def rebid(self, row):
        return _rebid(self.machine, self.advertiser, row)

    @property
    def bids(self):
        return [row.bid_micros for row in self.table_rows]

    @property
    def params(self):
        return self.program.decode(self.advertiser.params)

    @property
    def rows(self):
        """The Keywords table, as the reference interpreter takes it."""
        rows = zip(self._rows, self.table_rows, self.lookups.relevance, strict=True)
        return [
            given | {name: getattr(row, name) for name in STORED} | {"relevance": score}
            for given, row, score in rows
        ]

    @property
    def variables(self):
        first_seen_us, zone = self.advertiser.history.first_seen_us, self.lookups.zones[0]
        today = self.spent if first_seen_us // DAY == zone.day else 0
        caps = [(self.budget, self.spent), (self.daily_budget, today)]
        left = [max(round(cap - spent, 6), 0) for cap, spent in caps if cap is not None]
        return {
            "time": (self.now_us - first_seen_us) / 1e6,
            "now": self.now_us / 1e6,
            "hour": zone.hour,
            "weekday": zone.weekday,
            "dayElapsed": self.now_us % DAY / DAY,
            "amtSpent": self.spent,
            "spentToday": today,
            "budgetLeft": min(left, default=None),
            "dailyBudget": self.daily_budget,
            "slots": self.machine.slots,
            "slot": self.machine.slot,
            "context": self.context,
            "page": self.page,
        }
