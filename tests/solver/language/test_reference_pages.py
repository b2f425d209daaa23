"""The tables of the two reference pages. tests/test_docs.py runs their code blocks."""

import math
import re
from pathlib import Path

import pytest

from solver.language import strategies
from solver.language.checker import names
from solver.language.checker.statements import check
from solver.language.compiler.compiled import Compiled
from solver.language.runtime.bytecode import MONOTONE, STEPPING
from tests.reference.programs import Program
from tests.solver.language.rig import Rig, on_query

DOCS = Path(__file__).parents[3] / "docs"
LANGUAGE, STRATEGIES = ((DOCS / f"{page}.md").read_text() for page in ("language", "strategies"))


def test_each_example_gives_what_the_page_says():
    examples = re.findall(r"^\| `(.+)` \| ([\d.]+|TRUE|FALSE|NULL) \|", LANGUAGE, re.MULTILINE)
    assert len(examples) > 15
    for example, expected in examples:
        test = f"({example}) IS NULL" if expected == "NULL" else f"({example}) = {expected}"
        assert Rig(on_query(f"UPDATE Bids SET value = 1 WHERE {test}")).run()["Click"], example


def test_every_name_is_on_the_page():
    functions = [name.upper() for name in names.FUNCTIONS]
    for name in [*names.VARIABLES.values(), *names.TABLES["keywords"], *functions]:
        assert re.search(rf"`{name}[`(]|\({name}\(", LANGUAGE), name


@pytest.mark.parametrize("name", strategies.NAMES)
def test_each_strategy_has_the_params_defaults_and_way_that_the_page_says(name):
    triggers, params = check(strategies.source(name), {}, assume=True)
    section = STRATEGIES.split(f"## {name}\n")[1].split("\n## ")[0]
    listed = re.findall(r"^\| `(\w+)` \|.*\| ?([\d.]*) \|$", section, re.MULTILINE)
    assert listed == [
        (param.spelling, "" if math.isnan(param.default) else f"{param.default:g}")
        for param in params.known.values()
        if not Program(strategy=name).learned({param.spelling: 0})
    ]
    way = {STEPPING: "stepping", MONOTONE: "monotone"}[Compiled(triggers).native.kind]
    assert re.search(rf"^\| \[`{name}`\].*\| {way} \|$", STRATEGIES, re.MULTILINE)
