import ast
import os
import pty
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from solver.language.runtime.symbols import _symbol
from solver.native import building, cache, compiler

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[3]
DEMO = ("demo", "--advertisers=50", "--queries=50")


@pytest.fixture
def missing(kernels, tmp_path, monkeypatch):
    """Commands get a cache without the smallest entries, one that the demo has no use for, and one
    that needs Numba's own library.
    """
    (tmp_path / "kernels").mkdir()
    absent, jobs = [], building.jobs()
    for job in jobs:
        if job in jobs[-8:] or job.function.__name__ in ("find_entrant", "restate"):
            absent.append(tmp_path / "kernels" / job.file_name)
        else:
            shutil.copy(cache.directory() / job.file_name, tmp_path / "kernels")
    monkeypatch.setenv("SLOTWISE_CACHE_DIR", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return absent


def test_the_first_command_compiles_for_all_the_others(missing, cli):
    first = cli(*DEMO)
    assert (first.returncode, first.stderr.count("Compiling")) == (0, 1)
    assert all(path.exists() for path in missing)
    second = cli(*DEMO)
    assert (second.returncode, second.stderr.count("Compiling")) == (0, 0)


def test_a_terminal_shows_the_compiling_in_place_of_the_bar_it_interrupts(missing):
    script = (
        "from slotwise.cli.terminal import compile_kernels, progress\n"
        "with progress('Work', 1): compile_kernels()"
    )
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    shown = b""
    with subprocess.Popen([sys.executable, "-c", script], stderr=terminal, env=environment):
        os.close(terminal)
        with suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    bars = b" ".join(re.findall(rb"Work|Compiling|100%", shown))
    assert re.fullmatch(rb"(Work )+(Compiling )+(100% Compiling )*100%( Work)+", bars)


def test_a_cache_that_cannot_be_written_is_named(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SLOTWISE_CACHE_DIR", str(tmp_path / "file"))
    monkeypatch.setattr(building, "entries", [compiler.Entry(_symbol.__wrapped__, nogil=False)])
    monkeypatch.setattr(building.pkgutil, "walk_packages", lambda *where: [])
    shares = []
    building.compile_all(shares.append)
    assert sum(shares) == pytest.approx(1)
    assert f"cannot write to {tmp_path}/file/kernels, so every run will compile" in caplog.text


def test_helpers_do_the_jobs_that_they_are_given(missing):
    names = [job.file_name for job in building.jobs()]
    *given, kept_back = missing
    with building._shared_out([names.index(path.name) for path in given], helpers=2):
        pass
    assert all(path.exists() for path in given)
    assert not kept_back.exists()


def test_every_entry_is_in_solver_where_compile_all_looks():
    for package in ("slotwise", "agents", "streams"):
        for path in (ROOT / package).rglob("*.py"):
            assert not re.search("^@entry", path.read_text(), re.MULTILINE), path


def test_no_kernel_loops_over_a_starred_tuple():
    """Python 3.14 would make that tuple a list, which kernels cannot have. Name it first."""
    for path in (ROOT / "solver").rglob("*.py"):
        for function in ast.parse(path.read_text()).body:
            decorators = map(ast.unparse, getattr(function, "decorator_list", []))
            if any(decorator.startswith(("kernel", "entry")) for decorator in decorators):
                for loop in ast.walk(function):
                    items = getattr(getattr(loop, "iter", None), "elts", [])
                    assert ast.Starred not in map(type, items), f"{path}:{loop.lineno}"
