"""A plain interpreter of bidding programs. It shares only the grammar with the real one.

It walks the parse tree, with None for NULL and Python strings for text. It assumes a valid program.
"""

import functools
import math
import operator

from solver.auction.formulas.truth import canonical
from solver.language import strategies
from solver.language.syntax.parser import parse
from solver.words import identity, normalize

MONEY = ("bid", "maxbid", "value", "spent", "gained", "revenue")
HIDDEN_BY_PARAMS = {"revenue", "behindpace", "pacedbid"}
ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
ARITHMETIC = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda x, y: x / y if y else None,
    "%": lambda x, y: math.fmod(x, y) if y and math.isfinite(x) else None,
}


class Program:
    def __init__(self, text=None, strategy=None):
        self.parts = parse_once(text if strategy is None else strategies.source(strategy)).children

    def run(self, trigger, rows, params, variables):
        """Run "query", "win", "click" or "purchase", and return Bids as {formula: micros}.

        rows: dicts of text, formula (canonical), relevance, roi, wins, clicks, purchases, price and
            bid_micros, maxbid_micros, value_micros, spent_micros, gained_micros and revenue_micros.
            Changed in place.
        params: changed in place.
        variables: by their names in the language, in currency units and seconds; also "context",
            a dict, and "page", a dict from advertiser id to slot.
        """
        run = Run(rows, params, variables, self._own_names(params) & HIDDEN_BY_PARAMS)
        for part in self.parts:
            if part.data == "declaration" and part.children[2]:
                run.defaults[part.children[0].lower()] = run.value(part.children[2], [])
        for part in self.parts:
            if part.data == "trigger" and trigger.lower() in map(
                str.lower, part.children[1].children
            ):
                run.block(part.children[2])
        return {bid["formula"]: bid["value_micros"] for bid in run.tables["bids"]}

    def reads(self, params):
        """The bare names in it that are not its own params."""
        found = (each for part in self.parts for each in part.find_data("name"))
        return {each.children[0].lower() for each in found} - self._own_names(params)

    def learned(self, params):
        """Those of these params that it sets."""
        sets = (each for part in self.parts for each in part.find_data("set"))
        names = {each.children[0].lower() for statement in sets for each in statement.children}
        return {name: value for name, value in params.items() if name.lower() in names}

    def _own_names(self, params):
        declared = [part.children[0] for part in self.parts if part.data == "declaration"]
        return {name.lower() for name in [*params, *declared]}


parse_once = functools.lru_cache(maxsize=512)(parse)


def to_micros(amount):
    return int(min(amount * 1e6 + 0.5, 1e15)) if amount is not None and amount > 0 else 0


def strictly(function, *values):
    """NULL in, NULL out; text counts as NULL; and so does NaN."""
    if any(value is None or isinstance(value, str) for value in values):
        return None
    result = function(*values)
    return None if result != result else result


def rounded(x, digits=0):
    scale = 10.0 ** int(min(max(digits, 0), 15))
    scaled = abs(x) * scale
    if math.isinf(scaled):
        return math.copysign(scaled, x)
    return math.copysign(math.floor(scaled + min(scaled * 2**-51, 0.001) + 0.5) / scale, x)


def exponential(x):
    try:
        return math.exp(x)
    except OverflowError:
        return math.inf


def add_up(*values):
    return math.fsum(values) if math.isfinite(sum(values)) else sum(values)


FUNCTIONS = {
    "least": lambda *values: min(values),
    "greatest": lambda *values: max(values),
    "abs": abs,
    "round": rounded,
    "exp": exponential,
    "ln": lambda x: math.log(x) if x > 0 else None,
}
AGGREGATES = {
    "min": FUNCTIONS["least"],
    "max": FUNCTIONS["greatest"],
    "sum": add_up,
    "avg": lambda *values: add_up(*values) / len(values),
}


def every(truths):
    return False if False in truths else None if None in truths else True


def some(truths):
    return True if True in truths else None if None in truths else False


def negated(truth, negate=True):
    return truth if truth is None or not negate else not truth


class Run:
    """A scope is a list of (alias, row), innermost last. In a select list, the row is a Group."""

    def __init__(self, rows, params, variables, hidden):
        formulas = dict.fromkeys(row["formula"] for row in rows)
        bids = [{"formula": formula, "value_micros": 0} for formula in formulas]
        self.tables = {"keywords": rows, "bids": bids}
        self.params, self.defaults, self.hidden = params, {}, hidden
        self.variables = {name.lower(): value for name, value in variables.items()}
        self.variables = {name: v for name, v in self.variables.items() if name not in hidden}
        self.context = {name.lower(): v for name, v in (variables.get("context") or {}).items()}

    def block(self, block):
        for statement in block.children:
            getattr(self, f"do_{statement.data}")(*statement.children)

    def do_if(self, *branches):
        for test, body in (branch.children for branch in branches[:-1]):
            if self.value(test, []):
                return self.block(body)
        if branches[-1]:
            self.block(branches[-1])

    def do_set(self, *assignments):
        for name, _, value in (assignment.children for assignment in assignments):
            self.params[self.param_key(name)] = self.value(value, [])

    def do_update(self, table, *rest):
        *assignments, where = rest
        alias, rows = self.rows(table, where, [])
        writes = [
            (row, name.lower(), self.number(value, [(alias, row)]))
            for row in rows
            for name, _, value in (assignment.children for assignment in assignments)
        ]
        for row, name, amount in writes:
            row[f"{name}_micros"] = to_micros(amount)

    def rows(self, table, where, scope):
        name, alias = table.children
        alias, rows = (alias or name).lower(), self.tables[name.lower()]
        return alias, [r for r in rows if not where or self.value(where, [*scope, (alias, r)])]

    def param_key(self, name):
        return next((key for key in self.params if key.lower() == name.lower()), name.lower())

    def value(self, tree, scope):
        return getattr(self, f"of_{tree.data}")(scope, *tree.children)

    def number(self, tree, scope):
        return strictly(float, self.value(tree, scope))

    def of_number(self, scope, digits):
        return float(digits)

    def of_string(self, scope, token):
        return token[1:-1].replace("''", "'")

    def of_null(self, scope):
        return None

    def of_truth(self, scope, word):
        return word.lower() == "true"

    def of_context(self, scope, name):
        return self.context.get(name.lower().removeprefix("context."))

    def of_name(self, scope, name):
        name = name.lower()
        for alias, row in reversed([] if name in self.hidden else scope):
            if name in row or f"{name}_micros" in row:
                return self.of_qualified([(alias, row)], alias, name)
        if name in ("location", "device"):
            return self.context.get(name)
        value = self.variables.get(name, self.params.get(self.param_key(name)))
        value = self.defaults.get(name) if value is None else value
        return float(value) if isinstance(value, int) else value

    def of_qualified(self, scope, alias, name):
        row, name = dict(scope)[alias.lower()], name.lower()
        if name in MONEY:
            return row[f"{name}_micros"] / 1e6
        return row[name] if name in ("text", "formula", "price") else float(row[name])

    def of_sign(self, scope, sign, operand):
        return strictly(operator.neg if sign == "-" else float, self.value(operand, scope))

    def of_arithmetic(self, scope, first, *rest):
        result = self.value(first, scope)
        for sign, operand in zip(rest[::2], rest[1::2], strict=True):
            result = strictly(ARITHMETIC[sign], result, self.value(operand, scope))
        return result

    def equal(self, scope, left, right):
        x, y = self.spelt_like(right, left, scope), self.spelt_like(left, right, scope)
        return None if x is None or y is None else x == y

    def spelt_like(self, other, tree, scope):
        value = self.value(tree, scope)
        if tree.data == "string" and other.data in ("name", "qualified"):
            readers = {"text": lambda text: identity(normalize(text)), "formula": canonical}
            return readers.get(other.children[-1].lower(), str)(value)
        return value

    def of_compare(self, scope, left, sign, right):
        if sign in ORDERINGS:
            return strictly(ORDERINGS[sign], self.value(left, scope), self.value(right, scope))
        return negated(self.equal(scope, left, right), sign != "=")

    def of_between(self, scope, subject, negate, low, high):
        ends = [self.of_compare(scope, subject, *end) for end in [(">=", low), ("<=", high)]]
        return negated(every(ends), negate)

    def of_among(self, scope, subject, negate, *options):
        return negated(some([self.equal(scope, subject, each) for each in options]), negate)

    def of_is_null(self, scope, subject, negate):
        return negated(self.value(subject, scope) is None, negate)

    def of_negate(self, scope, word, operand):
        return negated(self.value(operand, scope))

    def of_all(self, scope, *parts):
        return every([self.value(part, scope) for part in parts])

    def of_any(self, scope, *parts):
        return some([self.value(part, scope) for part in parts])

    def of_case(self, scope, subject, *rest):
        for test, result in (when.children for when in rest[:-1]):
            if self.equal(scope, subject, test) if subject else self.value(test, scope):
                return self.value(result, scope)
        return rest[-1] and self.value(rest[-1], scope)

    def of_subquery(self, scope, selected, table, where):
        alias, rows = self.rows(table, where, scope)
        return self.value(selected, [*scope, (alias, Group(rows))])

    def of_call(self, scope, name, *args):
        name = name.lower()
        if name == "count" or name in AGGREGATES:
            *outer, (alias, group) = scope
            values = [
                1 if args[0] == "*" else self.value(args[0], [*outer, (alias, row)])
                for row in group.rows
            ]
            values = [value for value in values if value is not None]
            if name == "count":
                return float(len(values))
            return strictly(AGGREGATES[name], *values) if values else None
        values = [self.value(arg, scope) for arg in args]
        if name == "coalesce":
            return next((value for value in values if value is not None), None)
        if name == "slot_of":
            return strictly(float, self.variables["page"].get(values[0]))
        return strictly(FUNCTIONS[name], *values)


class Group(dict):
    """The rows of a subquery, which has no columns until an aggregate goes through them."""

    def __init__(self, rows):
        self.rows = rows
