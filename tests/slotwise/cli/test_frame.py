import logging
import os
import pty
import re
import subprocess
import sys

import pytest

from slotwise import __version__
from slotwise.cli import COMMANDS, build, run
from slotwise.cli.terminal import announcing_compilation, money

NAMES = [name for names in COMMANDS.values() for name in names]


def test_help_lists_every_command_and_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "slotwise", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(f" {name} " in done.stdout for name in NAMES)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "numpy", "scipy", "faust", "kafka", "aiokafka", "lark"}


@pytest.mark.parametrize("name", NAMES)
def test_every_command_has_help_and_every_option_a_variable(name, capsys):
    assert run([name, "--help"]) == 0
    shown = capsys.readouterr().out
    assert f"slotwise {name}" in shown
    assert not re.search(r"<(bool|str|int|float|path|list)|\[\[|\{FILE|\.\.\.\W?\.\.\.", shown)
    for parameter in build(name).commands[name].params:
        if parameter.param_type_name == "option":
            assert parameter.envvar.startswith("SLOTWISE_") and parameter.help


def test_version(capsys):
    assert run(["--version"]) == 0
    assert capsys.readouterr().out == f"slotwise {__version__}\n"


def test_a_flag_beats_the_environment_which_beats_the_default(capsys, monkeypatch):
    monkeypatch.setenv("SLOTWISE_PREFIX", "outer")
    run(["schema", "asyncapi"])
    assert '"outer.queries"' in capsys.readouterr().out
    run(["schema", "asyncapi", "--prefix", "inner"])
    assert '"inner.queries"' in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [
        (["rplay"], 2, "replay"),
        (["replay"], 2, "FILE"),
        (["replay", "-", "--shard", "2"], 2, "--shards"),
        (["replay", "-", "--shards", "0"], 2, "--shards"),
        (["replay", "-", "--window", "nan"], 2, "--window"),
        (["replay", "-", "--window", "inf"], 2, "--window"),
        (["replay", "-", "--floor", "cheap"], 1, "floor: must be a decimal amount"),
        (["replay", "absent.jsonl"], 1, "absent.jsonl: No such file or directory"),
        (["replay", "."], 1, ".: Is a directory"),
        (["replay", "-", "--state", "absent/state"], 1, "absent is not a folder"),
    ],
)
def test_an_expected_failure_is_one_line(arguments, status, said, capsys):
    assert run(arguments) == status
    out, err = capsys.readouterr()
    assert not out and err.startswith("slotwise: ") and err.count("\n") == 1
    assert said in err


def test_a_bad_variable_is_named(capsys, monkeypatch):
    monkeypatch.setenv("SLOTWISE_SHARDS", "many")
    assert run(["replay", "-"]) == 2
    assert "SLOTWISE_SHARDS" in capsys.readouterr().err


def test_a_full_disk_is_one_line():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "slotwise", "schema"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (1, "slotwise: No space left on device\n")


def test_text_that_the_locale_cannot_show_is_escaped():
    script = "import slotwise.cli as c; c._invoke = lambda _: print('caf\\xe9'); c.main()"
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=ascii_only)
    assert (done.returncode, done.stdout) == (0, b"caf\\xe9\n")


def test_compiling_is_announced_once(capsys):
    with announcing_compilation():
        for name in ("one", "two"):
            logging.getLogger("solver.native").info("compiling %s", name)
    assert capsys.readouterr().err.count("Compiling") == 1


def test_progress_is_drawn_only_on_a_terminal():
    script = "from slotwise.cli.terminal import progress\nwith progress('Work', 2) as go: go(1)"
    command = [sys.executable, "-c", script]
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""
    screen, terminal = pty.openpty()
    subprocess.run(command, stderr=terminal, env=os.environ | {"TERM": "xterm"}, check=True)
    assert b"Work" in os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)


@pytest.mark.parametrize(
    ("micros", "text"),
    [(0, "0.00"), (1_234_500_000, "1,234.50"), (-1, "-0.000001"), (1_125_000, "1.125")],
)
def test_money_is_printed_exactly(micros, text):
    assert money(micros) == text
