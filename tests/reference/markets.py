"""Seeded random markets that mix every feature, as lists of messages.

Few words and few ids make keywords, budgets and events collide often. A coarse market draws its
numbers from a handful of values, so that it is full of ties.
"""

import random
from dataclasses import dataclass

from tests.reference import trade
from tests.reference.campaigns import row_key
from tests.reference.random_programs import KINDS, random_program

WINDOW = 60
# Twelve hours before Vienna's clocks go back, so that long runs have a day of 25 hours.
START = 1_792_846_800
KEYWORDS = ["boot", "red", "red boot", "sale", "boot sale"]
QUERIES = ["boot", "boot", "Red BOOT", "boot red", "red boot sale", "sale", "boot boot", "hat"]
SPELLINGS = ["red-boot", "redboot", "boots", "red-boots sale", "red & boot", "red and boot"]
SPELLINGS += ["red&boot", "boot 5", "boot5", "boot 5 sale", "sale & red boots"]
CATEGORIES = ["shoes", "Shoes", "hats"]
FORMULAS = [
    "Slot1",
    "Shown",
    "Purchase",
    "Click AND Slot1",
    "Slot1 OR Slot3",
    "NOT Slot2",
    "NOT Click",
    "Shown AND NOT Click",
    "Click AND NOT Purchase",
    "Purchase AND NOT Click",
    "(Slot2 OR Slot3) AND (Click OR Purchase)",
]
HEAVY_FORMULAS = [
    "Slot2 AND NOT Heavy1",
    "Slot1 AND Heavy2",
    "NOT Heavy2",
    "Click AND NOT (Heavy1 OR Heavy3)",
    "Click AND HeavyCount <= 1",
    "HeavyCount >= 2",
]
_TARGET = ("text", "match", "category", "product")
CONDITIONS = ["Heavy1", "Heavy2 AND NOT Slot2", "NOT Heavy3", "HeavyCount > 1", "Slot1"]

_SUM = "(SELECT SUM(K.bid) FROM Keywords K WHERE K.formula = Bids.formula AND K.relevance > {})"
_FILL = f"UPDATE Bids SET value = {_SUM.format(0)};"
_FILL_BEST = _FILL.replace("SUM", "MAX")
_ON_QUERY = "CREATE TRIGGER bid AFTER INSERT ON Query {{ {} }}"
PROGRAMS = [
    # Stepping, on the clock and on the row's own bid.
    _ON_QUERY.format(f"""
        IF amtSpent / time < rate THEN
          UPDATE Keywords SET bid = bid + step
          WHERE roi = (SELECT MAX(K.roi) FROM Keywords K) AND relevance > 0 AND bid < maxbid;
        ELSEIF amtSpent / time > rate THEN
          UPDATE Keywords SET bid = bid - step
          WHERE roi = (SELECT MIN(K.roi) FROM Keywords K) AND relevance > 0 AND bid > 0;
        ENDIF;
        UPDATE Bids SET value = {_SUM.format(0.4)};"""),
    # Stepping, on the calendar, with clamps.
    _ON_QUERY.format(f"""
        IF hour BETWEEN 6 AND 18 AND spentToday < 20 THEN
          UPDATE Keywords SET bid = LEAST(maxbid, bid + step) WHERE relevance > 0;
        ELSE
          UPDATE Keywords SET bid = GREATEST(0.5, bid - 0.35) WHERE relevance > 0;
        ENDIF; {_FILL_BEST}"""),
    # Stepping, steered by event triggers.
    _ON_QUERY.format(f"UPDATE Keywords SET bid = bid + step WHERE relevance > 0; {_FILL}")
    + """CREATE TRIGGER seen AFTER INSERT ON Win {
           IF slot = 1 OR SLOT_OF('a1') > slot THEN SET step = -ABS(step);
           ELSE SET step = ABS(step); ENDIF; }
         CREATE TRIGGER clicked AFTER INSERT ON Click {
           UPDATE Keywords SET bid = bid / 2 WHERE relevance = 1 AND clicks > 1; }""",
    # Monotone in its parameters and the clock.
    _ON_QUERY.format(f"""
        UPDATE Keywords SET bid = LEAST(maxbid, step + 40 * rate * dayElapsed)
        WHERE relevance > 0; {_FILL}"""),
    _ON_QUERY.format("UPDATE Bids SET value = step * 4 + time / 100000;")
    + "CREATE TRIGGER sold AFTER INSERT ON Purchase { SET step = step / 2; }",
    # Neither.
    _ON_QUERY.format(f"""
        UPDATE Keywords SET bid = CASE WHEN bid * 1.25 > maxbid THEN value / 4 ELSE bid * 1.25 END;
        {_FILL_BEST}
        IF location = 'US' THEN UPDATE Bids SET value = value * slots / 2; ENDIF;"""),
    _ON_QUERY.format(f"""
        SET rate = rate + 0.125;
        UPDATE Keywords SET bid = LEAST(rate, COALESCE(budgetLeft, 9) / 3) * relevance + wins / 8
        WHERE relevance > 0; {_FILL}"""),
]


@dataclass
class Mix:
    """What a market holds. The fractions are of its advertisers."""

    advertisers: int = 5
    queries: int = 25
    most_slots: int = 3
    coarse: bool = False
    programs: float = 0
    shipped: float = 0  # of those, a share that is sure to run a shipped strategy
    one_program: bool = False  # so that close rivals move together, and every bound is tested
    heavyweights: float = 0
    minding: float = 0  # those whose bids or rates depend on where heavyweights are
    products: int = 0  # how many there are; with them come categories, exclusions and flights
    most_rows: int = 3
    packed: float = 0  # the share of queries that allow no gaps
    rates: bool = False  # and with them, many who declare no chance of a click
    spellings: bool = False  # hyphens and plurals
    refunds: bool = False  # and with them, messages whose time is wrong
    orders: bool = False  # with users and amounts; it needs products
    returns: bool = False  # and odd items; it needs orders
    campaigns: float = 0
    wallets: float = 0
    catalogue: bool = False  # and auto rows; it needs products


def market(seed, mix):
    drawn = _Market(seed, mix)
    messages = drawn.messages()
    for is_wanted, layer in (
        (mix.campaigns, trade.with_campaigns),
        (mix.wallets, trade.with_wallets),
        (mix.catalogue, trade.with_catalogue),
        (mix.orders, trade.with_orders),
        (mix.returns, trade.with_returns),
    ):
        messages = layer(drawn, messages) if is_wanted else messages
    return list(messages)


class _Market:
    def __init__(self, seed, mix):
        self.seed = seed
        self.rng = rng = random.Random(seed)
        self.mix = mix
        self.ids = [f"a{number}" for number in range(mix.advertisers)]
        rng.shuffle(self.ids)
        self.listed = {}
        # Many advertisers share each program, as they would, and as compiling them all is slow.
        kinds = KINDS * 3 if mix.programs else ()
        self.generated = [random_program(rng, kind, self.ids[:5]) for kind in kinds]

    def messages(self):
        rng, time = self.rng, START
        advertiser = None
        for name in self.ids:
            if not (advertiser and self.mix.coarse and self.chance(0.5)):
                advertiser = self.advertiser()
            self.listed[name] = advertiser["keywords"]
            yield {"type": "advertiser", "id": name, "time": time, **advertiser}
        for number in range(self.mix.queries):
            time += rng.choices(
                [0, 0.25, 1, 7, WINDOW, 3 * 3600, 90_000], [3, 3, 9, 4, 1, 0.7, 0.2]
            )[0]
            repeated = self.chance(0.03)
            yield self.query(f"q{rng.randint(0, number) if repeated else number}", time)
            for _ in range(rng.randrange(5)):
                yield self.event(f"q{number - rng.choice([0, 0, 0, 1, 1, 2, 3, 8])}")
            if self.chance(0.1):
                yield from self.rush([f"q{number}{letter}" for letter in "abcd"], time)
            for _ in range(1 + self.mix.advertisers // 50):
                if self.chance(0.25):
                    yield {"type": "advertiser", "id": rng.choice(self.ids), **self.change()}
            if self.mix.products and self.chance(0.5):
                yield self.rebid(rng.choice(self.ids))
            if self.mix.rates:
                yield self.rates(rng.choice([*self.ids, "nobody"]))
            if self.mix.refunds:
                yield from self.refunds(f"q{number}", time)

    def rush(self, names, time):
        """One query several times before any of its clicks, which is how budgets are passed."""
        query = self.query(None, time) | {"pricing": "first"}
        yield from (query | {"id": name} for name in names)
        for name in names:
            for slot in range(1, min(query["slots"], 2) + 1):
                yield {"type": "click", "query_id": name, "slot": slot}

    def refunds(self, query_id, time):
        rng = self.rng
        refund = {
            "type": "refund",
            "id": f"r{rng.randrange(6)}",
            "advertiser": rng.choice(self.ids),
        }
        refund |= {
            "amount": 0.01 + self.number(6),
            "time": time + rng.choice([0, 0, 2, WINDOW + 1]),
        }
        yield refund | ({"query_id": query_id, "slot": 1} if self.chance(0.5) else {})
        if self.chance(0.2):
            wrong = rng.choice([self.event(query_id), refund | {"id": "vast", "amount": 10**6}])
            yield wrong | {"time": time + 400 * 86_400}

    def rates(self, name):
        def some():
            names = [name for name in ("click", "purchase") if self.chance(0.5)]
            return {name: None if self.chance(0.25) else self.curve(1) for name in names}

        if self.chance(0.25):
            return {"type": "rates", **some()}
        rows = [*self.listed.get(name, ()), self.target()]
        kept = ["text", "match", "category", "product"] + ["formula"] * self.chance(0.3)
        named = [{f: row[f] for f in kept if f in row} | some() for row in rows if self.chance(0.4)]
        return {"type": "rates", "advertiser": name, "keywords": named, **some()}

    def rebid(self, name):
        """New columns for rows that it probably has."""
        rows = self.rng.sample(self.listed[name], min(2, len(self.listed[name])))
        changed = [row | self.columns(row["formula"]) for row in rows]
        if self.mix.shipped and self.chance(0.6):  # or it loses one of them, or gains another
            lost = {"remove_keywords": [{k: v for k, v in rows[0].items() if k in _TARGET}]}
            gained = {"set_keywords": [self.target() | self.columns("Click")]}
            return {"type": "advertiser", "id": name} | self.rng.choice([lost, gained, gained])
        return {"type": "advertiser", "id": name, "set_keywords": changed}

    def chance(self, probability):
        return self.rng.random() < probability

    def number(self, most):
        if self.mix.coarse:
            return most * self.rng.randint(1, 4) / 4
        return round(self.rng.uniform(0, most), 5)

    def curve(self, most):
        if self.chance(0.5):
            return self.number(most)
        return [self.number(most) for _ in range(self.rng.randint(1, self.mix.most_slots + 1))]

    def advertiser(self):
        minding = self.chance(self.mix.minding)
        fields = {"keywords": self.rows(minding), "click": self.curve(1)}
        if self.mix.rates and self.chance(0.6):
            del fields["click"]
        optional = {
            "purchase": (0.6, lambda: self.curve(0.5)),
            "purchase_without_click": (0.2, lambda: self.curve(0.25)),
            "budget": (0.3, lambda: self.number(24)),
            "daily_budget": (0.3, lambda: self.number(12)),
            "timezone": (0.5, lambda: self.rng.choice(["Europe/Vienna", "Asia/Kolkata"])),
            "negative_keywords": (0.2, lambda: [self.keyword()]),
            "heavyweight": (self.mix.heavyweights, lambda: True),
            "click_when": (0.6 * minding, self.rules),
            "purchase_when": (0.3 * minding, self.rules),
        }
        if self.mix.products:
            optional |= {"start": (0.1, self.moment), "end": (0.1, lambda: self.moment(late=True))}
        fields |= {name: draw() for name, (chance, draw) in optional.items() if self.chance(chance)}
        return fields | (self.program() if self.chance(self.mix.programs) else {})

    def keyword(self):
        match = self.rng.choice(["broad", "broad", "phrase", "exact"])
        return {"text": self.rng.choice(KEYWORDS + SPELLINGS * self.mix.spellings), "match": match}

    def moment(self, late=False):
        dates = ["2026-10-26", "2026-10-27"] if late else ["2026-10-24", "2026-10-25"]
        return self.rng.choice([*dates, START + (10**5 if late else 30)])

    def products(self, most):
        count = self.rng.randint(1, min(most, self.mix.products))
        return [f"p{number}" for number in self.rng.sample(range(self.mix.products), count)]

    def target(self, always_product=False):
        if not (self.mix.products and (always_product or self.chance(0.7))):
            return self.keyword()
        category, product = {"category": self.rng.choice(CATEGORIES)}, self.products(1)[0]
        if not always_product and self.chance(0.1):
            return category
        if self.mix.catalogue and self.chance(0.5):
            return {"product": product, "match": "auto"}
        return self.rng.choice([self.keyword(), category, category, {}]) | {"product": product}

    def rows(self, minding=False):
        rows = {}
        is_large = self.mix.most_rows > 3 and self.chance(0.15)
        for _ in range(self.rng.randint(1, self.mix.most_rows if is_large else 3)):
            keyword = self.target(always_product=is_large)
            formulas = ["Click"] if self.chance(0.85) else []
            if self.mix.returns and self.chance(0.5):
                formulas.append(self.rng.choice(["Purchase", "Click AND Purchase"]))
            if not formulas or self.chance(0.3):
                formulas += self.rng.sample(FORMULAS, self.rng.randint(1, 2))
            if minding and self.chance(0.7):
                formulas.append(self.rng.choice(HEAVY_FORMULAS))
            for formula in formulas:
                row = keyword | {"formula": formula} | self.columns(formula)
                rows[row_key(row)] = row
        return list(rows.values())

    def columns(self, formula):
        columns = {"bid": self.number(8 if formula == "Click" else 2)}
        for name, chance, most in (("maxbid", 0.7, 12), ("value", 0.5, 16), ("roi", 0.2, 2)):
            if self.chance(chance):
                columns[name] = self.number(most)
        for name in ("click", "purchase"):
            if self.chance(0.08):
                columns[name] = self.curve(1)
        return columns

    def rules(self):
        conditions = self.rng.sample(CONDITIONS, self.rng.randint(1, 2))
        return [{"when": when, "factor": self.number(2)} for when in conditions]

    def program(self):
        step = self.rng.choice([1, 0.25, 0.07])
        chooser = random.Random(self.seed) if self.mix.one_program else self.rng
        is_shipped = self.mix.shipped and self.chance(self.mix.shipped)
        if not is_shipped and chooser.random() < 0.25:
            return chooser.choice(self.generated)
        if not is_shipped and chooser.random() < 0.65:
            params = {"rate": self.number(0.25), "step": step}
            return {"program": chooser.choice(PROGRAMS), "params": params}
        strategies = {
            "equalize_roi": {"targetSpendRate": self.number(0.25), "step": step},
            "ramp": {"startBid": self.number(2), "risePerDay": self.number(8)},
            "pace_budget": {},
            "maximize_clicks": {},
            "target_return": {"targetReturn": 1 + self.number(2)},
            "hold_slot": {"targetSlot": 2, "fromHour": 8, "toHour": 20, "step": step},
            "stay_above": {"rival": self.rng.choice(self.ids), "step": step},
        }
        name = chooser.choice(list(strategies))
        budget = (
            {"daily_budget": self.number(60)} if name in ("pace_budget", "maximize_clicks") else {}
        )
        return {"strategy": name, "params": strategies[name], **budget}

    def change(self):
        rng, minding = self.rng, self.chance(self.mix.minding)
        changes = [
            lambda: {"status": rng.choice(["paused", "removed", "active", "active", None])},
            lambda: {"status": "active", "budget": rng.choice([None, self.number(80)])},
            lambda: {"daily_budget": rng.choice([None, self.number(20)])},
            lambda: {"timezone": rng.choice([None, "Europe/Vienna", "America/St_Johns"])},
            lambda: {"click": rng.choice([None, self.curve(1)])},
            lambda: {"keywords": self.rows(minding)},
            lambda: {"set_keywords": self.rows(minding)},
            lambda: {"set_keywords": [self.keyword() | {"maxbid": self.number(12)}]},
            lambda: {"remove_keywords": [rng.choice([self.keyword(), {"text": "boot"}])]},
            lambda: {"negative_keywords": rng.choice([None, [self.keyword()]])},
        ]
        if self.mix.programs:
            changes += [self.program, lambda: {"program": None, "strategy": None, "params": None}]
        if self.mix.products:
            changes += [
                lambda: {"remove_keywords": [self.target(), {"product": self.products(1)[0]}]},
                lambda: {"remove_keywords": [{"product": self.products(1)[0], "match": "broad"}]},
                lambda: {"start": rng.choice([None, self.moment()])},
                lambda: {"end": rng.choice([None, self.moment(late=True)])},
            ]
        if self.mix.heavyweights:
            changes.append(lambda: {"heavyweight": self.chance(0.5)})
            changes.append(lambda: {"click_when": self.rules() if minding else None})
        return rng.choice(changes)()

    def query(self, name, time):
        rng = self.rng
        query = {
            "type": "query",
            "id": name,
            "time": time,
            "text": rng.choice(QUERIES + SPELLINGS * self.mix.spellings),
        }
        query["slots"] = rng.randint(1, self.mix.most_slots)
        query["pricing"] = rng.choice(["gsp", "gsp", "vcg", "first"])
        if self.chance(0.3):
            query["floor"] = self.number(4)
        if self.chance(0.15):
            query["keywords"] = {text: self.number(1) for text in rng.sample(KEYWORDS, 2)}
        if self.chance(0.5):
            query["context"] = {"location": rng.choice(["US", "DE"])}
        if self.mix.packed and self.chance(self.mix.packed):
            query["gaps"] = False
        return query | (self.listing() if self.mix.products else {})

    def listing(self):
        rng, products = self.rng, self.products(60)
        optional = {
            "text": (0.4, None),
            "categories": (0.4, rng.sample(CATEGORIES, rng.randint(1, 2))),
            "products": (0.6, {each: self.number(1) or 1 for each in products}),
            "exclude": (0.4, self.products(1 + self.mix.products // 3)),
            "exclude_advertisers": (0.2, rng.sample(self.ids, 1 + len(self.ids) // 10)),
        }
        given = {name: value for name, (chance, value) in optional.items() if self.chance(chance)}
        return given | (
            {} if "text" not in given or "categories" in given else {"products": products}
        )

    def event(self, query_id):
        kind = self.rng.choice(["win", "click", "click", "purchase"])
        event = {"type": kind, "query_id": query_id}
        if kind == "win" and self.chance(0.6):
            return event
        if self.chance(0.15):
            return event | {"advertiser": self.rng.choice(self.ids)}
        return event | {"slot": self.rng.randint(1, self.rng.randint(1, self.mix.most_slots))}
