"""A campaign as plain dictionaries: updates, keyword matching, bids and history."""

from copy import deepcopy
from operator import itemgetter

from tests.reference.accounts import DAY_US, Account, micros
from tests.reference.formulas import identity
from tests.reference.pacing import Pace
from tests.reference.programs import MONEY, Program, canonical
from tests.reference.words import links, relevance, spelling, words

HISTORY = ("spent", "gained", "revenue", "wins", "clicks", "purchases")


def row_key(row):
    text, formula = words(row.get("text") or ""), identity(row.get("formula") or "Click")
    match = row.get("match") or "broad"
    return (
        text,
        match if text or match == "auto" else "broad",
        formula,
        row.get("category"),
        row.get("product"),
    )


def _agrees(key, removal):
    fields = ("text", "match", "formula", "category", "product")
    wanted = dict(zip(fields, row_key(removal), strict=True)) | {"match": removal.get("match")}
    has = dict(zip(fields, key, strict=True)) | {"match": (key[0] or key[1] == "auto") and key[1]}
    return all(has[field] == wanted[field] for field in removal)


def _as_programs_see_it(row, products):
    plain = {
        name: row[name] for name in ("text", "relevance", "roi", "wins", "clicks", "purchases")
    }
    money = {f"{name}_micros": row[name] for name in MONEY}
    return (
        plain
        | money
        | {"formula": canonical(row["formula"]), "price": products.price(row["product"])}
    )


class Campaign(Account):
    def __init__(self, advertiser, name, now_us):
        super().__init__(advertiser, now_us)
        self.id = name
        self.levels = [self] if advertiser is self else [self, advertiser]
        self.rows = {}  # by `row_key`, in the order listed
        self.spellings = {}  # by words and match
        self.params = {}
        self.program = self.pace = None

    def inherited(self, field, default=None):
        """Its own, or else its advertiser's."""
        return self.get(field, self.advertiser.get(field, default))

    def flight(self):
        starts, ends = zip(*(level.dates() for level in self.levels), strict=True)
        return max(starts), min(ends)

    def is_active(self):
        return all(level.get("status") == "active" for level in self.levels)

    def sells(self):
        return any(row["product"] for row in self.rows.values())

    def before_update(self, message, now_us):
        if self.pace:
            self.pace.before_update(now_us)
        if "timezone" in message:
            self.before_new_zone(now_us)

    def update(self, message, now_us):
        zone, old_strategy = self.advertiser.get("timezone"), self.get("strategy")
        self.before_update(message, now_us)
        if "program" in message or "strategy" in message:
            self.fields.update(program=None, strategy=None)
        self.fields.update(message)
        if "keywords" in message:
            before, self.rows, self.spellings = self.rows, {}, {}
            for row in message["keywords"] or []:
                self._set_row(row, before.get(row_key(row)))
        for removal in message.get("remove_keywords") or []:
            self.rows = {key: row for key, row in self.rows.items() if not _agrees(key, removal)}
        held = {key[:2] for key in self.rows}
        self.spellings = {key: text for key, text in self.spellings.items() if key in held}
        for row in message.get("set_keywords") or []:
            self._set_row(row)
        if "params" in message:
            is_same = old_strategy and self.get("strategy") == old_strategy
            learned = self.program.learned(self.params) if is_same else {}
            self.params = learned | (message["params"] or {})
        text, strategy = self.get("program"), self.get("strategy")
        self.program = Program(text, strategy) if text or strategy else None
        self.fit_pace(zone, now_us)

    def fit_pace(self, old_zone, now_us):
        pace = self.pace if self.advertiser.get("timezone") == old_zone else None
        reads = self.program.reads(self.params) if self.program else set()
        by_demand, self.pace = "pacedbid" in reads, None
        if by_demand or "behindpace" in reads:
            is_kept = pace and pace.by_demand == by_demand
            self.pace = pace if is_kept else Pace(self, by_demand, now_us)
            self.pace.after_update()

    def keep_for(self, span_us, now_us):
        for level in self.levels:
            level.needed_until_us = max(level.needed_until_us, now_us + span_us + DAY_US)

    def pass_time(self, now_us):
        self.forget_us = self.next_forget_us(now_us)
        if self.pace:
            self.pace.pass_time(now_us)

    def pace_booking(self, amount, only_shown, lead_key, slot, opened_us, now_us):
        """Before `amount` is booked."""
        shown, billed = (0, 0), self._allowed(amount, now_us)
        if only_shown and (lead := self.rows.get(lead_key)):
            shown = lead["bid"], self.chance("click", lead, slot) or 0
        if self.pace:
            self.pace.book(now_us, opened_us, billed, shown)
        if billed and self.id is not None and self.advertiser.pace:
            self.advertiser.pace.book(now_us, opened_us, billed, (0, 0))

    def _set_row(self, given, history=None):
        key = row_key(given)
        if key not in self.rows:
            kept = {name: history[name] if history else 0 for name in HISTORY}
            self.rows[key] = {"text": key[0], "match": key[1], "formula": key[2], **kept}
            self.rows[key] |= {"category": key[3], "product": key[4]}
            self.rows[key] |= {"quality": 1, "by_text": False}  # in the last query
            self.rows[key]["rates"] = history["rates"] if history else {}
        spelt = [self.spellings.get(key[:2], key[0]), spelling(given.get("text") or "")]
        self.spellings[key[:2]] = max(spelt, key=links)
        row = self.rows[key]
        for column, default in (("bid", None), ("maxbid", "bid"), ("value", "maxbid")):
            if given.get(column) is not None:
                row[column] = micros(given[column])
            elif column in given or column not in row:
                row[column] = row.get(default, 0)
        for column in ("roi", "click", "purchase"):
            if column in given or column not in row:
                row[column] = given.get(column)
        if row["spent"] > 0:
            row["roi"] = row["gained"] / row["spent"]
        elif row["roi"] is None:
            row["roi"] = 1.0

    def enters(self, query, now_us, plurals=False):
        """Set each row's relevance to `query`, and say whether the campaign takes part."""
        text, listed = query.get("text") or "", query.get("products") or {}
        qualities = listed if isinstance(listed, dict) else {}
        scored = query.get("keywords") is not None
        scores = {words(keyword): score for keyword, score in (query.get("keywords") or {}).items()}
        for key, row in self.rows.items():
            row["spelt"] = scored or set(row["text"].split()) <= set(words(text).split())
            row["quality"], row["by_text"] = qualities.get(row["product"], 1), False
            if row["match"] == "auto":
                self._match_auto(row, query)
            elif row["category"]:
                row["relevance"] = int(row["category"] in query.get("categories", ()))
            elif not row["text"]:
                row["relevance"] = int(row["product"] in listed)
            elif scored:
                row["relevance"] = scores.get(row["text"], 0)
            else:
                row["relevance"] = relevance(self.spellings[key[:2]], row["match"], text, plurals)
        if self.pace:
            self.pace.count(sum(row["relevance"] > 0 for row in self.rows.values()))
        for row in self.rows.values():
            row["relevance"] *= self._may_show(row, query)
        barred = self.advertiser.name in query.get("exclude_advertisers", ()) or any(
            relevance(each["text"], each.get("match") or "broad", text)
            or scores.get(words(each["text"]), 0) > 0
            for level in self.levels
            for each in level.get("negative_keywords", [])
        )
        start_us, end_us = self.flight()
        is_on = self.is_active() and start_us <= now_us < end_us
        return is_on and not barred and any(row["relevance"] for row in self.rows.values())

    def _match_auto(self, row, query):
        products, product = self.advertiser.products, row["product"]
        shared = set(products.get(product, "categories", ())) & set(query.get("categories", ()))
        row["relevance"] = int(bool(shared) or product in (query.get("products") or ()))
        if not row["relevance"] and (quality := products.fitting(query.get("text")).get(product)):
            row.update(relevance=quality, quality=quality, by_text=True)

    def _may_show(self, row, query):
        return (
            row["product"] not in query.get("exclude", ())
            and self.advertiser.products.may_show(self.advertiser.name, row["product"])
            and row["quality"] >= query.get("min_quality", 0)
            and (not query.get("only_products") or row["product"] in (query.get("products") or ()))
        )

    def bid(self, query, now_us):
        """Run the program, and return the lead row and the Bids table."""
        table, hits = None, [row for row in self.rows.values() if row["relevance"] > 0]
        variables = {"slots": query["slots"], "context": query.get("context")}
        if self.program:
            before = deepcopy(self.rows)
            table = self.run("Query", now_us, **variables)
        if self.get("strategy") and any(row["product"] for row in hits):
            # Its table is what it would bid if no other product matched.
            cutoff = 0.7 if self.get("strategy") == "equalize_roi" else 0
            best = max(
                hits,
                key=lambda r: (
                    r["relevance"] > cutoff,
                    not r["by_text"],
                    self.appeal(r),
                    r["relevance"],
                ),
            )
            hits = [row for row in hits if row["product"] == best["product"]]
            for row in before.values():
                row["relevance"] *= row["product"] == best["product"]
            after, self.rows = self.rows, before
            table = self.run("Query", now_us, **variables)
            self.rows = after
        lead = self._lead(hits)
        if table is None:
            ad = itemgetter("text", "match", "category", "product")
            table = {row["formula"]: row["bid"] for row in hits if ad(row) == ad(lead)}
        return lead, {formula: value for formula, value in table.items() if value > 0}

    def _lead(self, hits):
        others = [row for row in hits if not row["by_text"]]
        if not others:
            return max(hits, key=self.appeal)
        lead = max(others, key=lambda row: (row["relevance"], row["spelt"], row["bid"]))
        rivals = [row for row in others if row["product"] and row["relevance"] == lead["relevance"]]
        return max(rivals, key=self.appeal) if lead["product"] else lead

    def rate_rows(self, rated):
        names = ("click", "purchase")
        for given in rated:
            wanted = row_key(given)
            for key, row in self.rows.items():
                if key == wanted or (
                    "formula" not in given and key[:2] + key[3:] == wanted[:2] + wanted[3:]
                ):
                    row["rates"] = row["rates"] | {
                        name: given[name] for name in names if name in given
                    }

    def chance(self, name, row, slot):
        """Before qualities and rules. None for a click in a slot that is barred."""
        declared = self.inherited(name) if row.get(name) is None else row[name]
        if name == "click" and isinstance(declared, list) and slot > len(declared):
            return None
        in_order = [
            row["rates"],
            row,
            self.advertiser.rates,
            {name: self.inherited(name)},
            self.advertiser.default,
            {name: 0.05 * (name == "click")},
        ]
        level = next(at for at, each in enumerate(in_order) if each.get(name) is not None)
        curve = in_order[level][name]
        if not isinstance(curve, list):
            return curve / slot if name == "click" else curve
        if slot <= len(curve):
            return curve[slot - 1]
        return 0 if level in (1, 3) else curve[-1] * len(curve) / slot

    def appeal(self, row):
        top = self.chance("click", row, 1) or 0
        return row["bid"] * top * row["quality"]

    def run(self, trigger, now_us, **variables):
        local = self.local(now_us)
        start_us, end_us = self.day_around(now_us)
        left, daily = self.budget_left(now_us), self.get("daily_budget")
        variables |= {
            "time": (now_us - self.first_seen_us) / 1e6,
            "now": now_us / 1e6,
            "hour": local.hour,
            "weekday": local.weekday(),
            "amtSpent": self.spent() / 1e6,
            "spentToday": self.spent_today(now_us) / 1e6,
            "budgetLeft": None if left is None else left / 1e6,
            "dailyBudget": None if daily is None else micros(daily) / 1e6,
            "dayElapsed": (now_us - start_us) / (end_us - start_us),
            **(self.pace.variables(now_us) if self.pace else {}),
        }
        table = [_as_programs_see_it(row, self.advertiser.products) for row in self.rows.values()]
        bids = self.program.run(trigger, table, self.params, variables)
        for row, written in zip(self.rows.values(), table, strict=True):
            row.update(bid=written["bid_micros"], maxbid=written["maxbid_micros"])
        return {identity(formula): value for formula, value in bids.items()}

    def budget_left(self, now_us):
        left = [each for level in self.levels for each in level.caps_left(now_us)]
        wallet = [self.advertiser.balance] if self.advertiser.get("prepaid") else []
        return min(left + wallet, default=None)

    def book(self, amount, lead_key, now_us):
        """Bill as much of `amount` as the caps and the wallet allow, and return that."""
        billed = self._allowed(amount, now_us)
        for level in self.levels:
            level.ledger.append((now_us, billed))
        self.advertiser.pay(billed)
        self.count(lead_key, "spent", billed)
        return billed

    def _allowed(self, amount, now_us):
        left = self.budget_left(now_us)
        return amount if left is None else min(amount, left)

    def refundable(self):
        return min(level.spent() for level in self.levels)

    def refund(self, amount, is_todays, now_us):
        for level in self.levels:
            level.give_back(amount, is_todays, now_us)
        self.advertiser.pay(-amount)

    def count(self, lead_key, column, amount=1):
        if row := self.rows.get(lead_key):
            row[column] += amount
            if row["spent"] > 0:
                row["roi"] = row["gained"] / row["spent"]
