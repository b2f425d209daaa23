import importlib
import os
import shutil
import sys
import time

import pytest

from solver.native import cache, compiler, linking, translating

RATES = """
from enum import IntEnum
import numpy as np
from solver.native import Struct, kernel

FACTOR = 2
TABLE = np.array([10, 20])

class Rule(IntEnum):
    FIRST = 100

class Bid(Struct):
    micros: int

@kernel
def inner(micros: int) -> int:
    "The price."
    return micros * FACTOR + TABLE[1] + Rule.FIRST.value

@kernel
def outer(bid: Bid) -> int:
    return inner(bid.micros)
"""
PRICES = """
from solver.native import entry
{statement}

@entry
def price(bid: {prefix}Bid) -> int:
    return {prefix}outer(bid) + {prefix}FACTOR
"""
ALL = ["PRICE", "inner", "outer", "price"]
IMPORTS = {
    "from shop.rates import FACTOR, Bid, outer": "",
    "from shop.rates import *": "",
    "from .rates import FACTOR, Bid, outer": "",
    "from . import rates": "rates.",
    "import shop.rates": "shop.rates.",
    "import shop.rates as renamed": "renamed.",
    "if True:\n    from shop import rates": "rates.",
    "rates = __import__('importlib').import_module('shop.rates')": "rates.",
}


@pytest.fixture
def kept(tmp_path, monkeypatch):
    """An empty cache."""
    compiler._GROW.load()
    folder = tmp_path / "kernels"
    folder.mkdir()
    monkeypatch.setenv("SLOTWISE_CACHE_DIR", str(tmp_path))
    cache._evict.cache_clear()
    return folder


@pytest.fixture
def run(tmp_path, monkeypatch, kept):
    """Imports the package afresh. Returns its price for a bid of 1, and what had to be compiled:
    to machine code in capitals, and to bitcode in small letters.
    """
    compiled, lower, link = [], translating._lower, linking.to_machine_code

    def translated(function, *rest):
        compiled.append(function.__name__)
        return lower(function, *rest)

    def linked(bitcode):
        compiled.append(next(iter(bitcode)).split(".")[2].upper())
        return link(bitcode)

    def run(rates=RATES, statement="from shop import rates"):
        prices = PRICES.format(statement=statement, prefix=IMPORTS.get(statement, "rates."))
        for name, text in {"__init__": "", "rates": rates, "prices": prices}.items():
            (tmp_path / "shop" / f"{name}.py").write_text(text)
        compiled.clear()
        importlib.invalidate_caches()
        try:
            price = importlib.import_module("shop.prices").price
            return price(sys.modules["shop.rates"].Bid(micros=1)), sorted(compiled)
        finally:
            for name in ("shop", "shop.rates", "shop.prices"):
                del sys.modules[name]

    (tmp_path / "shop").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(translating, "_lower", translated)
    monkeypatch.setattr(linking, "to_machine_code", linked)
    return run


@pytest.mark.parametrize("statement", IMPORTS)
def test_a_change_is_followed_through_every_form_of_import(run, statement):
    assert run(RATES, statement) == (124, ALL)
    assert run(RATES.replace("FACTOR = 2", "FACTOR = 3"), statement) == (
        126,
        ["PRICE", "inner", "price"],
    )


@pytest.mark.parametrize(
    ("old", "new", "price", "compiled"),
    [
        ('"The price."', '"What it costs."\n    # A comment.', 124, []),
        ("FACTOR = 2", "UNUSED = 1\nFACTOR = 1 + 1", 124, []),
        ("micros * FACTOR", "micros + FACTOR", 125, ["PRICE", "inner"]),
        ("[10, 20]", "[10, 21]", 125, ["PRICE", "inner"]),
        ("FIRST = 100", "FIRST = 101", 125, ["PRICE", "inner"]),
        (
            "    micros: int\n",
            "    first: int\n    micros: int\n",
            124,
            ["PRICE", "outer", "price"],
        ),
        ("inner(micros: int)", "inner(micros: float)", 124, ["PRICE", "inner", "outer"]),
    ],
)
def test_only_what_a_change_affects_is_compiled_again(run, old, new, price, compiled):
    run()
    assert old in RATES
    assert run(RATES.replace(old, new)) == (price, compiled)


@pytest.mark.parametrize(
    "value", ["[10, 20]", "np.arange(10**6)", "np.arange(9)[::2]", "type('Own', (), {})()"]
)
def test_a_global_that_cannot_be_followed_is_refused(run, value):
    with pytest.raises(TypeError, match=r"shop\.rates\.inner reads `TABLE`"):
        run(RATES.replace("np.array([10, 20])", value))


def test_a_large_kernel_is_compiled_again_without_its_callers(run):
    large = RATES.replace('"The price."', "micros = max(micros, 0); " * 100)
    assert run(large) == (124, ["INNER", *ALL])
    assert run(large.replace("FIRST = 100", "FIRST = 101")) == (125, ["INNER", "inner"])


def test_a_kernel_may_call_itself(run):
    again = "bid.micros += 1; return outer(bid) if bid.micros < 5 else inner"
    assert run(RATES.replace("return inner", again)) == (132, ["OUTER", *ALL])


def test_what_a_wheel_carries_needs_no_cache_until_the_source_differs(run, kept, monkeypatch):
    loaded, load = [], compiler.Compiled.load
    monkeypatch.setattr(compiler.Compiled, "load", lambda it: loaded.append(it) or load(it))
    run()
    shutil.rmtree(kept)
    monkeypatch.setattr(cache, "CARRIED", kept.parent)
    for each in loaded:
        (cache.CARRIED / each.carried_name).write_bytes(each.machine_code())
    monkeypatch.setattr(linking, "processor", lambda: "another")
    assert run() == (124, [])
    assert not kept.exists()
    assert run(RATES.replace("FIRST = 100", "FIRST = 101")) == (125, ALL)


def test_an_attribute_may_share_its_name_with_any_global(run):
    assert run(RATES + "micros = []")[0] == 124


def test_damaged_files_are_compiled_again(run, kept):
    run()
    for path in kept.iterdir():
        path.write_bytes(path.read_bytes()[:-100])
    assert run() == (124, ALL)
    assert run() == (124, [])


def test_a_cache_that_cannot_be_written_only_costs_time(run, kept):
    kept.rmdir()
    kept.touch()
    assert run() == run() == (124, ALL)


def plant(folder, name, unused_days, size=0):
    path = folder / f"{name}-{'0' * 16}.bc"
    with path.open("wb") as file:
        file.truncate(size)
    os.utime(path, (time.time() - unused_days * 86_400,) * 2)
    return path


def left_after_a_write(folder):
    cache.write(f"new-{'0' * 16}.bc", b"")
    return {path.name.partition("-")[0] for path in folder.iterdir()}


def test_what_went_unused_for_a_month_is_deleted(kept):
    plant(kept, "recent", 29)
    plant(kept, "stale", 31)
    cache.read(plant(kept, "read", 31).name)
    plant(kept, "other", 31).rename(kept / "notes.txt")
    released = kept / f"books-{'0' * 16}"
    released.mkdir()
    plant(released, "inside", 31)
    os.utime(released, (0, 0))
    assert left_after_a_write(kept) == {"new", "recent", "read", "notes.txt"}


def test_a_large_cache_loses_the_least_recently_used(kept):
    for days in (3, 4, 5):
        plant(kept, f"day{days}", days, size=100 << 20)
    assert left_after_a_write(kept) == {"new", "day3", "day4"}


def test_what_is_in_use_stays_whatever_its_size(kept):
    plant(kept, "yesterday", 1.5, size=300 << 20)
    assert left_after_a_write(kept) == {"new", "yesterday"}
