"""Random programs against SQLite, which parses and evaluates their expressions by itself.

Statements are rewritten only where the dialects differ: SQLite has no IF or SET, divides whole
numbers, calls LEAST and GREATEST by other names, and lets an UPDATE see its own writes.
"""

import re
import sqlite3

import pytest

from solver.auction.formulas.truth import canonical
from solver.language.syntax.parser import parse
from solver.words import normalize
from tests.reference.random_programs import KINDS
from tests.solver.language.rig import SECOND, random_rigs

MONEY = ("bid", "maxbid", "value", "spent", "gained", "revenue")
NUMBERS = ("relevance", "roi", "wins", "clicks", "purchases")
DIALECT = [
    (r"(?<![\w.'])\d+(?![\w.'])", r"\g<0>.0"),
    (r"\bLEAST\(", "MIN("),
    (r"\bGREATEST\(", "MAX("),
    (r"COUNT\([^()]*\)", r"(\g<0> * 1.0)"),
    (r"\b(now|hour) % ([\d.]+)", r"MOD(\1, \2)"),
    (r"FROM (Keywords|Bids)\b", r"FROM Old\1"),
    (r"context\.", ""),
    (r"(text (?:=|<>) )'(.*?)'", lambda found: f"{found[1]}'{normalize(found[2])}'"),
    (r"(formula (?:=|<>) )'(.*?)'", lambda found: f"{found[1]}'{canonical(found[2])}'"),
]


class Database:
    def __init__(self, text, rows, values):
        self.text, self.values = text, {name.lower(): value for name, value in values.items()}
        self.sql = sqlite3.connect(":memory:")
        columns = ", ".join(f"{name} REAL" for name in MONEY + NUMBERS)
        self.sql.execute(f"CREATE TABLE Keywords (text, formula, {columns})")
        for row in rows:
            fields = [row["text"], row["formula"], *(row[f"{n}_micros"] / 1e6 for n in MONEY)]
            fields += [row[name] for name in NUMBERS]
            self.sql.execute(
                f"INSERT INTO Keywords VALUES ({', '.join('?' * len(fields))})", fields
            )
        self.sql.execute("CREATE TABLE Bids AS SELECT DISTINCT formula, 0.0 AS value FROM Keywords")

    def expression(self, tree):
        text = self.text[tree.meta.container_start_pos : tree.meta.container_end_pos]
        for pattern, replacement in DIALECT:
            text = re.sub(pattern, replacement, text)
        return re.sub(
            r"\w+", lambda w: f":{w[0].lower()}" if w[0].lower() in self.values else w[0], text
        )

    def execute(self, statement):
        for table in ("Keywords", "Bids"):
            self.sql.execute(f"DROP TABLE IF EXISTS Old{table}")
            self.sql.execute(f"CREATE TABLE Old{table} AS SELECT * FROM {table}")
        return self.sql.execute(statement, self.values).fetchall()

    def evaluate(self, tree):
        return self.execute(f"SELECT {self.expression(tree)}")[0][0]

    def run(self, block):
        for statement in block.children:
            getattr(self, f"run_{statement.data}")(*statement.children)

    def run_if(self, *branches):
        taken = (b.children[1] for b in branches[:-1] if self.evaluate(b.children[0]))
        if block := next(taken, branches[-1]):
            self.run(block)

    def run_set(self, assignment):
        self.values[assignment.children[0].lower()] = self.evaluate(assignment.children[2])

    def run_update(self, table, *rest):
        *assignments, where = rest
        sets = ", ".join(
            f"{name} = ROUND(MAX(0, MIN(COALESCE({self.expression(value)}, 0), 1e9)) * 1e6) / 1e6"
            for name, _, value in (assignment.children for assignment in assignments)
        )
        condition = self.expression(where) if where else "TRUE"
        self.execute(f"UPDATE {table.children[0]} SET {sets} WHERE {condition}")

    def micros(self, query):
        return [round(amount * 1e6) for row in self.sql.execute(query) for amount in row]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_random_programs_agree_with_sqlite(kind):
    for _, fields, rig in random_rigs(kind):
        text = fields["program"]
        block = parse(text).children[0].children[2]
        for _ in range(2):
            values = dict.fromkeys(["location", "device", "age"]) | rig.context | rig.variables
            values |= rig.params | {"rival": fields["params"]["rival"]}
            values = {k: float(v) if isinstance(v, int) else v for k, v in values.items()}
            database = Database(text, rig.rows, values)
            database.run(block)
            bids = rig.run()
            amounts = [row[f"{name}_micros"] for row in rig.rows for name in ("bid", "maxbid")]
            # The two add up in different orders, so half a micro may round either way.
            assert amounts == pytest.approx(
                database.micros("SELECT bid, maxbid FROM Keywords"), abs=1, rel=0
            )
            assert [*bids.values()] == pytest.approx(
                database.micros("SELECT value FROM Bids"), abs=1, rel=0
            )
            assert rig.params["level"] == pytest.approx(database.values["level"])
            rig.set_time(rig.now_us + 25 * SECOND)
