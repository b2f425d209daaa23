import itertools
import random

import pytest

from solver.auction.formulas.syntax import parse
from solver.auction.formulas.truth import Formula, FormulaTable, canonical, outcomes_in, truth_of
from solver.inputs.messages import Refusal
from solver.native import Root, Vec, entry
from tests.solver.auction.brute import holds


class Formulas(Root):
    native: Vec[Formula]


@entry
def outcomes(formula: Formula, slot: int, lower: int, upper: int) -> int:
    return outcomes_in(truth_of(formula, lower, upper), slot)


@pytest.mark.parametrize(
    "text, expected",
    [
        ("  cLiCk ", "Click"),
        ("click and(not purchase)", "Click AND NOT Purchase"),
        ("((Slot1) or (Slot02 or Slot3))", "Slot1 OR Slot2 OR Slot3"),
        ("(Slot1 OR Slot2)\nAND Click", "(Slot1 OR Slot2) AND Click"),
        ("Slot1 OR (Slot2 AND Click)", "Slot1 OR Slot2 AND Click"),
        ("not(heavy1 and shown)", "NOT (Heavy1 AND Shown)"),
        ("2>=heavycount", "HeavyCount <= 2"),
        ("HeavyCount<>1 or HeavyCount==3", "HeavyCount != 1 OR HeavyCount = 3"),
        ("(" * 32 + "Slot64" + ")" * 32, "Slot64"),
    ],
)
def test_spelling_does_not_count(text, expected):
    assert canonical(text) == canonical(expected) == expected


@pytest.mark.parametrize(
    "text, reason",
    [
        ("Clik", "unknown name 'Clik'; did you mean Click?"),
        ("slto2", "did you mean Slot2?"),
        ("", "ends where a condition should follow"),
        ("Click AND", "ends where a condition should follow"),
        ("(Click", "ends where a closing bracket should follow"),
        ("Click Slot1", "unexpected 'Slot1' at character 7"),
        ("Click && Slot1", "unexpected '&' at character 7; write AND"),
        ("Slot0", "must name Slot1 to Slot64"),
        ("Slot65", "must name Slot1 to Slot64"),
        ("Heavy13", "must name Heavy1 to Heavy12"),
        ("Heavy9", "only the first 8 slots count as heavy or light (--heavy-slots)"),
        ("HeavyCount", "must be compared with a number"),
        ("Click > 1", "only HeavyCount can be compared"),
        ("(" * 33 + "Click" + ")" * 33, "brackets must nest at most 32 deep"),
        ("NOT " * 33 + "Click", "NOT must nest at most 32 deep"),
        (" " * 2044 + "Click", "must be at most 2048 characters, got 2049"),
        (" or ".join(["HeavyCount>1"] * 128), "2048 characters with its usual spacing"),
    ],
)
def test_refusals_name_the_cause(text, reason):
    with pytest.raises(Refusal) as refused:
        canonical(text, heavy_slots=8)
    assert reason in refused.value.reason


@pytest.mark.parametrize("text", ["Above(nike)", "Click AND below ('a b')"])
def test_a_bid_on_a_rival_is_refused_with_the_reason_and_a_way_out(text):
    with pytest.raises(Refusal, match=r"hard even to approximate.*heavyweights.*stay_above"):
        canonical(text)


def test_a_rule_cannot_depend_on_what_it_predicts():
    with pytest.raises(Refusal, match="must not mention Click or Purchase"):
        canonical("Heavy1 AND Click", condition=True)


def random_formula(rng, depth):
    if not depth or rng.random() < 0.2:
        count = f"HeavyCount {rng.choice(['<', '<=', '=', '!=', '>=', '>'])} {rng.randint(0, 4)}"
        atoms = ["Click", "Purchase", "Shown", "Slot1", "Slot64", "Heavy1", "Heavy3", count]
        return rng.choice(atoms)
    left, right = random_formula(rng, depth - 1), random_formula(rng, depth - 1)
    return rng.choice([f"NOT ({left})", f"({left}) AND ({right})", f"({left}) OR {right}"])


def test_truth_agrees_with_python():
    rng, root = random.Random(0), Formulas()
    table = FormulaTable(root.native)
    for _ in range(60):
        text = random_formula(rng, 4)
        formula = root.native[table.acquire(text)]
        assert formula.pays_unshown == holds(text, 0)
        for slot, pattern in itertools.product([0, 1, 63], range(8)):
            heavy = frozenset(at + 1 for at in range(3) if pattern >> at & 1)
            truths = [holds(text, slot + 1, heavy, bool(o & 1), bool(o & 2)) for o in range(4)]
            expected = sum(truth << outcome for outcome, truth in enumerate(truths))
            assert outcomes(formula, slot, pattern, pattern) == expected, text
            lower, upper = pattern & rng.randrange(8), pattern | rng.randrange(8)
            assert not expected & ~outcomes(formula, slot, lower, upper)
            assert not outcomes(formula, slot, upper, lower) & ~expected


def test_a_deep_formula_needs_a_shallow_stack():
    assert parse("Slot1 AND (Click OR (" * 16 + "Shown" + "))" * 16).stack == 2


def test_the_table_forgets_what_nobody_holds():
    root = Formulas()
    table = FormulaTable(root.native)
    kept = table.acquire("click")
    for count in range(200):
        index = table.acquire(f"HeavyCount < {count}")
        assert table.acquire(f"heavycount<{count}") == index != kept
        table.release(index, holders=2)
    assert (len(table), len(root.native), table.texts[kept]) == (1, 2, "Click")
    assert table.find("HeavyCount < 0") is None
