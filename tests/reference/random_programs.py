"""Seeded random programs: stepping ones, monotone ones, and any at all.

`random_program(rng, kind)` gives the `program` and `params` fields of an advertiser message. Bids
come out at a few currency units, and conditions on the clock turn within minutes to hours.
"""

KINDS = ("stepping", "monotone", "arbitrary")
WORDS = ("boot", "shoe", "red boot")
FORMULAS = ("Click", "Purchase", "Click AND Slot1")


def random_program(rng, kind, rivals=("a", "b")):
    writer = Writer(rng)
    text = f"CREATE TRIGGER bid AFTER INSERT ON Query {{\n{getattr(writer, kind)()}\n}}"
    for event in ("Win", "Click", "Purchase"):
        if rng.random() < 0.25:
            text += f"\nCREATE TRIGGER t AFTER INSERT ON {event} {{\n{writer.event()}\n}}"
    params = {
        "step": rng.choice([1, 0.35, 0.01, 0.25, 1 / 3, 0.0000005, 2]),
        "rate": rng.choice([0.001, 0.01, 0.05, 0.5, 1]),
        "level": rng.choice([0, 1, 2.5, 4, None]),
        "rival": rng.choice(rivals),
    }
    return {"program": text, "params": params}


class Writer:
    def __init__(self, rng):
        self.rng = rng
        self.aliases = 0

    def pick(self, *options):
        """One option. Each {name} in it is filled by the method of that name, afresh."""
        return self.rng.choice(options).format_map(self)

    def __getitem__(self, name):
        return getattr(self, name)()

    def some(self, write, most):
        return "\n".join(write() for _ in range(self.rng.randint(1, most)))

    def nested(self, statement, test, depth=2, complete=False):
        if not depth or self.rng.random() < 0.4:
            return statement()

        def body():
            return self.nested(statement, test, depth - 1, complete)

        text = f"IF {test()} THEN\n{body()}\n"
        if self.rng.random() < 0.5:
            text += f"ELSEIF {test()} THEN\n{body()}\n"
        if complete or self.rng.random() < 0.4:
            text += f"ELSE\n{body()}\n"
        return text + "ENDIF;"

    # What indexed programs are made of.

    def sign(self):
        return self.pick("<", "<", ">", ">", "<=", ">=", "=", "<>")

    def amount(self):
        return self.pick("1", "2", "0.5", "3.3", "0.07", "5", "step", "level")

    def of_row(self):
        return self.pick(
            "maxbid", "maxbid", "value", "value / 2", "roi", "(revenue / 9 + 1)", "{amount}"
        )

    def clock(self):
        return self.pick(
            "dayElapsed * 24",
            "(1 + dayElapsed * rate * 100)",
            "(time * rate)",
            "(5 - time / 200)",
            "(amtSpent / time)",
            "(30 / (time - 20))",
            "LEAST(time / 30, 3)",
            "ABS(time / 10 - 4)",
            "(4 * EXP(-time / 300))",
            "LN(time - 5)",
            "ROUND(time / 40)",
            "(now % 60 / 10)",
            "(time * (100 - time) / 1000)",
            "COALESCE(10 / (time - 1), 1)",
            "CASE WHEN time < 50 THEN 1 ELSE 200 / time END",
        )

    def moment(self):
        return self.pick(
            "amtSpent / time {sign} rate",
            "rate * time {sign} amtSpent",
            "{clock} {sign} {amount}",
            "{amount} {sign} {clock}",
            "{clock} {sign} {clock}",
            "{clock} IS NOT NULL",
            "time BETWEEN 10 AND 90",
            "hour % 2 = 0",
            "weekday IN (0, 2, 4)",
            "spentToday {sign} dailyBudget * dayElapsed",
            "COALESCE(budgetLeft, 9) > {amount}",
            "(SELECT SUM(S.clicks) FROM Keywords S) {sign} 2",
            "(SELECT COUNT(*) FROM Keywords S WHERE S.spent < time * rate) > 0",
            "({moment} OR NOT {moment})",
        )

    def row_test(self):
        return self.pick(
            "roi = (SELECT MAX(R.roi) FROM Keywords R)",
            "roi <= (SELECT AVG(R.roi) FROM Keywords R WHERE R.formula = Keywords.formula)",
            "spent / time {sign} rate",
            "wins {sign} 1",
            "formula = 'click'",
            "text <> 'Boot'",
            "{moment}",
        )

    def matched(self):
        return self.pick("relevance > 0", "0 < relevance", "NOT relevance <= 0")

    def matched_rows(self):
        cutoff = self.pick("> 0", "> 0", "> 0.7", ">= 0.5")
        return f"FROM Keywords K WHERE K.formula = Bids.formula AND K.relevance {cutoff}"

    def fill(self):
        return self.pick(
            "UPDATE Bids SET value = (SELECT SUM(K.bid) {matched_rows});",
            "UPDATE Bids SET value = (SELECT MAX(K.bid) {matched_rows});",
            "UPDATE Bids SET value = COALESCE((SELECT MAX(bid) {matched_rows}), 0);",
        )

    def stepping(self):
        steps = self.some(lambda: self.nested(self.step, self.moment), 2)
        return f"{steps}\n{self.fill()}"

    def step(self):
        new = self.pick(
            *["bid + {amount}", "bid - {amount}"] * 2,
            "step + bid - 0.1",
            "LEAST(bid + {amount}, {of_row})",
            "GREATEST({amount}, bid - maxbid / 7)",
            "CASE WHEN bid + step {sign} {of_row} THEN bid + step ELSE {of_row} END",
            "GREATEST(0.2, LEAST(maxbid, bid + CASE WHEN {row_test} THEN step ELSE -step END))",
            "COALESCE(bid + level, bid)",
        )
        tests = ["bid {sign} {of_row}", "bid < maxbid", "bid - step > 0", "{row_test}"]
        where = ["{matched}", *self.rng.sample(tests, self.rng.randint(0, 2))]
        self.rng.shuffle(where)
        return self.pick(f"UPDATE Keywords SET bid = {new} WHERE {' AND '.join(where)};")

    def compounding(self):
        rules = self.some(lambda: self.nested(self.scale, self.moment), 2)
        weighted = "FROM Keywords K WHERE K.formula = Bids.formula"
        fill = self.pick(
            "{fill}",
            "{value}",
            f"UPDATE Bids SET value = (SELECT MAX(K.bid * K.relevance) {weighted});",
            f"UPDATE Bids SET value = (SELECT SUM(K.relevance * K.bid) {weighted});",
            "UPDATE Bids SET value = (SELECT MAX(9 - K.bid) {matched_rows} AND K.bid > 1);",
        )
        return f"{rules}\n{fill}"

    def scale(self):
        new = self.pick(
            "LEAST({of_row}, bid * 1.1)",
            "LEAST(bid * (1 + step) + 0.01, maxbid)",
            "bid * 0.9",
            "bid * step",
            "GREATEST({amount}, bid * 0.8 - level)",
            "CASE WHEN bid * 2 > {of_row} THEN bid * 0.5 ELSE LEAST(bid * 1.3, 8) END",
        )
        where = self.pick("TRUE", "TRUE", "bid {sign} {of_row}", "{row_test}")
        return self.pick(f"UPDATE Keywords SET bid = {new} WHERE {{matched}} AND {where};")

    def monotone(self):
        text = self.nested(self.value, self.moment, depth=1)
        if self.rng.random() < 0.6:
            text = f"{self.nested(self.rebid, self.moment, complete=True)}\n{text}"
        if self.rng.random() < 0.2:
            where = self.pick("{moment}", "formula = 'Click'", "device = 'mobile'")
            new = self.pick("value * 0.5", "LEAST(value, {amount})", "value + {amount}")
            text += f"\nUPDATE Bids SET value = {new} WHERE {where};"
            text = text.replace("SUM(K.", "MAX(K.")
        return text

    def rebid(self):
        new = self.pick(
            "{of_row}",
            "{clock}",
            "LEAST(maxbid, {amount} + {clock})",
            "value / 2 + (gained / 2 - spent) / 10",
            "CASE WHEN {row_test} THEN {of_row} ELSE {clock} END",
        )
        return self.pick(f"UPDATE Keywords SET bid = {new} WHERE {{matched}};")

    def value(self):
        new = self.pick(
            "(SELECT MAX(K.bid) {matched_rows})",
            "(SELECT SUM(K.bid) {matched_rows})",
            "(SELECT MIN(K.bid + {clock}) {matched_rows} AND K.wins < 2)",
            "(SELECT MAX(K.bid * K.relevance) {matched_rows})",
            "(SELECT SUM(K.value / 3) {matched_rows} AND K.relevance < 1)",
            "LEAST(4, {clock} * (SELECT SUM(K.bid) {matched_rows}))",
            "COALESCE((SELECT SUM(K.maxbid) {matched_rows}), 0) / 3",
            "ABS(3 - (SELECT MAX(K.bid) {matched_rows}))",
            "COALESCE((SELECT MAX(K.bid) {matched_rows}), {amount})",
            "(SELECT MAX(K.bid) {matched_rows}) * CASE device WHEN 'mobile' THEN 1.5 ELSE 1 END",
            "{amount} + {clock}",
        )
        return f"UPDATE Bids SET value = {new};"

    def event(self):
        return self.pick(
            "UPDATE Keywords SET bid = bid * 0.8 WHERE relevance > 0;",
            "UPDATE Keywords SET maxbid = maxbid + 0.5, bid = maxbid WHERE relevance = 0;",
            "SET level = COALESCE(level, 0) + slot / 2;",
            "IF SLOT_OF(rival) < slot THEN SET step = step + 0.1; ELSE SET rate = rate / 2; ENDIF;",
        )

    # Any program. `columns` are the numbers in scope, and `tables` the aliases of Keywords.

    def arbitrary(self):
        def test():
            return self.condition([], [], 2)

        return self.some(lambda: self.nested(self.statement, test), 3) + "\n" + self.bids()

    def statement(self):
        choice = self.rng.random()
        if choice < 0.2:
            return f"SET level = {self.number([], [], 2)};"
        if choice < 0.35:
            return self.bids()
        columns = self.columns("Keywords")
        targets = self.rng.choice([["bid"], ["bid"], ["maxbid"], ["maxbid", "bid"]])
        sets = ", ".join(f"{name} = {self.number(columns, ['Keywords'], 3)}" for name in targets)
        where = f" WHERE {self.condition(columns, ['Keywords'], 2)}" * (self.rng.random() < 0.7)
        return f"UPDATE Keywords SET {sets}{where};"

    def bids(self):
        if self.rng.random() < 0.4:
            return self.fill()
        own = self.pick("(SELECT AVG(K.bid) {matched_rows})", "Bids.value")
        return f"UPDATE Bids SET value = {own} + {self.number(['Bids.value'], [], 2)};"

    def columns(self, table):
        names = "bid bid maxbid value roi relevance spent gained wins clicks purchases"
        return [f"{table}.{name}" for name in names.split()]

    def number(self, columns, tables, depth):
        if not depth or self.rng.random() < 0.2:
            if columns and self.rng.random() < 0.6:
                return self.rng.choice(columns)
            variables = "time hour weekday amtSpent spentToday budgetLeft dailyBudget dayElapsed"
            return self.pick("{amount}", "{amount}", "{amount}", "0", "NULL", "slots",
                             "context.age", self.rng.choice(variables.split()))  # fmt: skip
        if self.rng.random() < 0.2:
            return self.subquery(columns, tables, depth - 1)
        form = self.rng.choice(
            ["(# + #)", "(# - # * #)", "(# * #)", "(# / #)", "(# - # - #)", "(- #)", "ABS(#)",
             "LEAST(#, #)", "GREATEST(#, #, #)", "COALESCE(#, #)", "ROUND(#)", "ROUND(#, 1)",
             "EXP(LEAST(#, 2))", "LN(#)", "CASE WHEN ? THEN # ELSE # END",
             "CASE WHEN ? THEN # WHEN ? THEN # END", "CASE # WHEN # THEN # ELSE # END"]
        )  # fmt: skip
        return self.complete(form, columns, tables, depth - 1)

    def condition(self, columns, tables, depth):
        forms = ["# {sign} #"] * 4 + ["# IS NULL", "# IS NOT NULL", "# BETWEEN # AND #"]
        forms += ["# NOT BETWEEN # AND #", "# IN (#, #)", "# NOT IN (#, 1)"]
        forms += ["location = 'US'", "device IN ('mobile', rival)"]
        for table in tables:
            forms += [f"{table}.text = '{self.rng.choice(WORDS)}'", f"{table}.relevance > 0"]
            forms += [f"{table}.formula <> '{self.rng.choice(FORMULAS)}'"]
            forms += [f"{table}.formula = {tables[0]}.formula"]
        if depth:
            forms += ["(? AND ?)", "(? OR ? AND ?)", "NOT ?", "NOT (? OR ?)", "(?) IS NULL"] * 2
        return self.complete(self.pick(*forms), columns, tables, max(depth - 1, 0))

    def subquery(self, columns, tables, depth):
        self.aliases += 1
        alias = f"T{self.aliases}"
        if self.rng.random() < 0.2:
            table, own = "Bids", [f"{alias}.value"]
        else:
            table, own, tables = "Keywords", self.columns(alias), [*tables, alias]
        # In SQL an aggregate of nothing but outer columns belongs to the outer query.
        operand = self.rng.choice(own)
        if self.rng.random() < 0.4:
            operand += f" + {self.number(own + columns, tables, depth)}"
        selected = self.rng.choice(["MIN(#)", "MAX(#)", "SUM(#)", "AVG(#)", "COUNT(#)", "COUNT(*)",
                                    "MAX(#) - MIN(#)"]).replace("#", operand)  # fmt: skip
        where = f" WHERE {self.condition(own + columns, tables, depth)}" * (self.rng.random() < 0.6)
        return f"(SELECT {selected} FROM {table} {alias}{where})"

    def complete(self, form, *scope):
        """`form` with a number for each # and a condition for each ?."""
        writers = {"#": self.number, "?": self.condition}
        return "".join(writers[each](*scope) if each in writers else each for each in form)
