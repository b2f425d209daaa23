import json
import os
import pty
import subprocess
import sys

import pytest

from slotwise.cli import run


@pytest.fixture
def sheet(tmp_path):
    path = tmp_path / "shop.csv"
    path.write_text("Keyword;Search Engine Bid\nboots;1,500\ntent;\n" + "?;1\nhat;1\n" * 8)
    return str(path)


def test_messages_go_to_standard_output_and_the_summary_to_standard_error(cli, sheet):
    options = ["--column", "bid=Search Engine Bid", "--default-match=exact", "--decimal-mark=comma"]
    done = cli("import", sheet, *options, SLOTWISE_DEFAULT_BID="0.25")
    assert done.returncode == 0, done.stderr
    keywords = json.loads(done.stdout)["keywords"]
    assert [(row["text"], row["match"], row["bid"]) for row in keywords] == [
        ("boots", "exact", 1.5),
        ("tent", "exact", 0.25),
        ("hat", "exact", 1),
    ]
    assert "(rows 4, 6, 8, 10, 12, 14, ...)" in done.stderr
    assert done.stderr.endswith("Imported 1 advertiser, 3 keywords and 0 negatives.\n")


def test_verbose_lists_every_row(sheet, capsys):
    assert run(["import", sheet, "--default-bid=1", "--verbose"]) == 0
    assert "(rows 4, 6, 8, 10, 12, 14, 16, 18)" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], 'name it with --column bid="..."'),
        (["--default-bid=cheap"], "--default-bid: must be a decimal amount"),
        (["--timezone=Vienna"], 'did you mean "Europe/Vienna"'),
        (["--retire"], "--retire: needs --previous"),
        (["--previous=old.csv"], "it needs --catalogue"),
        (["--catalogue"], "no id column among"),
        (["--column=bid"], "--column: must look like"),
        (["--encoding=klingon"], "is not a text encoding"),
        (["--default-bid=1", "missing.csv"], "missing.csv: No such file"),
    ],
)
def test_a_failure_is_one_line_and_no_messages(sheet, capsys, arguments, cause):
    assert run(["import", sheet, *arguments]) == 1
    out, err = capsys.readouterr()
    assert out == "" and err.count("\n") == 1 and cause in err


def test_an_import_without_a_keyword_fails_and_says_why(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("Keyword,Bid\nboots, --\n")
    assert run(["import", str(tmp_path / "a.csv")]) == 1
    out, err = capsys.readouterr()
    assert out == "" and "no bid (--default-bid gives one)" in err
    assert "Imported" not in err and "ad group" not in err


def test_a_terminal_sees_progress(sheet):
    reading, terminal = pty.openpty()
    command = [sys.executable, "-m", "slotwise", "import", sheet, "--default-bid=1"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal, env=environment):
        os.close(terminal)
        shown = b""
        while b"Imported" not in shown:
            shown += os.read(reading, 4096)
    os.close(reading)
    assert b"Reading rows" in shown
