import pytest

from ops.bench.paper import bytecode

pytestmark = pytest.mark.slow


def test_all_three_ways_are_timed_and_end_with_the_same_bids():
    result = bytecode.run(quick=True)
    assert [row["ns a run"] > 0 for row in result["tables"]["bytecode"]] == [True] * 3


def test_a_program_that_bids_otherwise_fails_the_benchmark(monkeypatch):
    monkeypatch.setattr(bytecode, "PROGRAM", bytecode.PROGRAM.replace("bid + 1", "bid + 2"))
    with pytest.raises(AssertionError, match="different bids"):
        bytecode.run(quick=True)
