"""Fuzz the program parser, and every stage behind it.

    python -m ops.fuzz.program -max_total_time=600

Whatever the text, it gets a short refusal, or else it compiles and runs as the plain interpreter
does and its survey keeps its promise. Half the mutations move whole words, so that many mutants
get past the parser.
"""

import random
import re

import atheris

from ops.fuzz.corpus import fuzz

# Numba cannot compile instrumented code, so the kernels are imported first.
from solver.language.runtime import routines  # noqa: F401

with atheris.instrument_imports(include=["solver.language"]):
    from solver.language.checker import statements  # noqa: F401
    from solver.language.compiler import compiled  # noqa: F401

from solver.inputs.messages import Refusal
from solver.language import strategies
from solver.language.checker import names
from tests.reference.random_programs import KINDS, random_program
from tests.solver.language import promises
from tests.solver.language.rig import random_rig

_PARAMS = {"step": 0.35, "rate": 0.05, "level": None, "rival": "a", "targetSpendRate": 0.1}
_PARAMS |= {"startBid": 1.0, "risePerDay": 50.0, "targetReturn": 2.0, "targetSlot": 2.0}
_TOKEN = re.compile(r"'[^']*'|\d[\d.]*|\w+|[<>=]+|\S")
_ALIKE = [
    [*names.VARIABLES, *names.TABLES["keywords"], *_PARAMS, "null", "context.age"],
    ["0", "1", "0.5", "0.7", "2", "1e9", "1e308", "1e999", "0.0000005", "1e-320"],
    ["+", "-", "*", "/", "%"],
    ["<", "<=", ">", ">=", "=", "<>"],
    ["and", "or"],
    list(names.FUNCTIONS),
]


def mutate(data: bytes, most: int, seed: int) -> bytes:
    rng = random.Random(seed)
    tokens = _TOKEN.findall(re.sub("--.*", "", data.decode(errors="replace")))
    if not tokens or rng.random() < 0.5:
        return bytes(atheris.Mutate(data, most))
    for _ in range(rng.randint(1, 6)):
        at = rng.randrange(len(tokens))
        alike = next((words for words in _ALIKE if tokens[at].lower() in words), None)
        if alike:
            tokens[at] = rng.choice(alike + _ALIKE[1] if alike is _ALIKE[0] else alike)
        elif rng.random() < 0.1:
            start = rng.randrange(len(tokens))
            tokens[at:at] = tokens[start : start + rng.randint(1, 12)]
    return " ".join(tokens).replace("context . ", "context.").encode()[:most]


def check(data: bytes) -> None:
    text, rng = data.decode(errors="replace"), random.Random(data)
    try:
        rig = random_rig(rng, text, _PARAMS)
        rig.program.check_work(len(rig.rows), len(rig.formulas))
    except Refusal as refusal:
        assert refusal.reason.isprintable() and len(refusal.reason) < 1000
        return
    promises.check_against_interpreter(rng, rig, text, _PARAMS)
    promises.check_survey(rng, rig)


if __name__ == "__main__":
    samples = [strategies.source(name) for name in strategies.NAMES]
    samples += [random_program(random.Random(n), KINDS[n % 3])["program"] for n in range(90)]
    fuzz(check, samples, "-max_len=1500", custom_mutator=mutate)
