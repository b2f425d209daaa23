"""What an author wants to know of a program before any advertiser has it."""

from bisect import bisect_right
from collections.abc import Iterator

from solver.inputs.limits import MAX_FORMULAS, MAX_KEYWORD_ROWS
from solver.language.checker.scope import Params
from solver.language.checker.statements import check
from solver.language.checker.tree import Update, statements
from solver.language.compiler.compiled import Compiled
from solver.language.runtime.bytecode import MONOTONE, PLAIN, STEPPING, Program, Trigger
from solver.language.runtime.steps import CHEAP_SHARE
from solver.language.syntax.errors import Blocker
from solver.language.table import MAX_STEPS, ParamValues, param_types

_MANY_KEYWORDS = 500
_COMPOUNDING = "indexed, as a compounding program (ranked by its cap, and caught up when read)"
_WAYS = {
    PLAIN: "as bytecode, once for every auction that the advertiser enters (the slow way)",
    STEPPING: "indexed, as a stepping program (logical updates and trigger queues)",
    MONOTONE: "indexed, as a monotone program (the threshold algorithm)",
}


def review(
    source: str, given: ParamValues | None, allowance: int = 0
) -> tuple[list[tuple[str, str]], Blocker | None]:
    """Facts by topic, and what stops the program from being indexed. Raises Mistake.

    With no params given, names that the program does not declare are taken for params.
    """
    triggers, params = check(source, param_types(given or {}), assume=given is None)
    compiled = Compiled(triggers)
    events = [trigger.name.title() for trigger in Trigger if triggers.blocks[trigger]]
    facts = [
        ("runs", _COMPOUNDING if compiled.native.refill >= 0 else _WAYS[compiled.native.kind]),
        ("triggers", ", ".join(events) or "all are empty"),
        ("params", ", ".join(_describe(params)) or "none"),
        ("keywords", _capacity(compiled)),
    ]
    return facts + [("note", note) for note in _notes(compiled, allowance)], compiled.blocker


def _describe(params: Params) -> Iterator[str]:
    for name, param in params.known.items():
        remark = " (optional)" if param.optional else "" if name in params.used else " (unused)"
        yield param.spelling + remark


def _capacity(compiled: Compiled) -> str:
    def most_rows(formulas: int) -> int:
        sizes = range(1, MAX_KEYWORD_ROWS + 1)
        return bisect_right(sizes, MAX_STEPS, key=lambda n: compiled.steps(n, min(n, formulas)))

    with_one, with_all = most_rows(1), most_rows(MAX_FORMULAS)
    fewer = f" with one formula, {with_all:,} with {MAX_FORMULAS}" if with_all < with_one else ""
    return f"up to {with_one:,} an advertiser{fewer}"


def _is_costly(program: Program, rows: int, allowance: int) -> bool:
    """`steps.is_costly` for one formula, in Python so that a check need not wait for a compile."""
    return sum(term.steps * rows**term.rows for term in program.cost) > CHEAP_SHARE * allowance


def _notes(compiled: Compiled, allowance: int) -> Iterator[str]:
    query = statements(compiled.triggers.blocks[Trigger.QUERY])
    if not any(isinstance(each, Update) and each.table == "bids" for each in query):
        yield "it never bids, since no Query trigger has an UPDATE Bids"
    if compiled.native.one_formula:
        yield (
            "it gives a value to formulas whose keywords did not match, so it runs the slow way "
            "for an advertiser that has more than one formula"
        )
    if allowance and compiled.native.kind != PLAIN:
        sizes = range(1, _MANY_KEYWORDS + 1)
        most = bisect_right(sizes, False, key=lambda n: _is_costly(compiled.native, n, allowance))
        if most < _MANY_KEYWORDS:
            yield (
                "under the workers' usual allowance of steps, it runs the slow way and is counted "
                f"for an advertiser with more than {most} keywords"
            )
