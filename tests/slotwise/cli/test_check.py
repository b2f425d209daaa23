import io
import sys

import pytest

from slotwise.cli import run
from solver.language import strategies

ROI = strategies.source("equalize_roi")
UNDECLARED = "\n".join(line for line in ROI.splitlines() if not line.startswith("DECLARE"))


@pytest.fixture
def check(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def check(content, *options):
        (tmp_path / "p.sql").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return run(["check", "p.sql", *options]), *capsys.readouterr()

    return check


def test_it_says_which_way_a_program_runs(check):
    status, output, errors = check(ROI)
    assert (status, errors) == (0, "")
    assert "stepping" in output and "targetSpendRate, step (optional)" in output
    assert "monotone" in check(strategies.source("ramp"))[1]


def test_it_names_the_line_that_stops_indexing(check):
    status, output, _ = check(ROI.replace("bid - step", "bid * 1.1"))
    assert status == 0 and "the slow way" in output
    assert output.splitlines()[-4:] == [
        "p.sql: line 12, column 35: the bid does not change by a fixed step",
        "    UPDATE Keywords SET bid = bid * 1.1",
        "                                  ^",
        "  add or take a fixed step, or cap the result, as in LEAST(bid * 1.01, maxbid)",
    ]


def test_unknown_names_are_params_unless_they_look_like_slips(check):
    assert "targetSpendRate, step\n" in check(UNDECLARED)[1]
    for right, wrong in ("amtSpent", "amtSpnt"), ("time", "tiem"), ("maxbid", "max_bid"):
        status, output, errors = check(UNDECLARED.replace(right, wrong))
        assert (status, output) == (1, "")
        assert f'unknown name "{wrong}"' in errors and f'did you mean "{right}"?' in errors


def test_params_that_are_given_are_the_only_ones(check):
    assert check(UNDECLARED, "--param", "targetSpendRate=1", "--param", "step=2")[0] == 0
    assert 'unknown name "step"' in check(UNDECLARED, "--param", "targetSpendRate=1")[2]
    assert "must be a number" in check(ROI, "--param", "targetSpendRate=fast")[2]
    assert "NAME=VALUE" in check(ROI, "--param", "step")[2]


def test_it_warns_of_a_program_that_never_bids_and_of_the_work_limit(check):
    rank = "(SELECT COUNT(*) FROM Keywords K WHERE K.roi > Keywords.roi)"
    output = check(f"CREATE TRIGGER t AFTER INSERT ON Win {{ UPDATE Keywords SET bid = {rank} }}")[
        1
    ]
    assert "never bids" in output and "up to 1,580 an advertiser" in output


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_read_the_same_however_they_were_saved(check, encoding, newline):
    text = "-- café\n" + ROI.replace("bid - step", "bid * 1.1")
    assert check(text.replace("\n", newline).encode(encoding)) == check(text)


def test_a_file_that_is_no_program_gets_one_line(check):
    assert check("\n-- café".encode("cp1252"))[::2] == (
        1,
        "slotwise: p.sql: line 2 is not UTF-8; save the file as UTF-8\n",
    )
    assert check(b" " * 2_000_000)[::2] == (1, "slotwise: p.sql: is far too long for a program\n")


def test_a_strategy_can_be_shown_and_piped_back(capsys, monkeypatch):
    assert run(["check", "--show", "hold_slot"]) == 0
    shown = capsys.readouterr().out
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(shown.encode())))
    assert run(["check", "-"]) == 0
    assert "Query, Win" in capsys.readouterr().out
