"""Each fault that checked mode must catch, beside the nearest call that is sound."""

import json
import os
import subprocess
import sys

import pytest

LEFT = "use of memory that a vector has left in"
OUTCOMES = {
    ("index", 3): None,
    ("index", 4): "index out of bounds in item",
    ("index", -1): "index out of bounds in item",
    ("cut", 4, 9): None,
    ("cut", 5, 9): "slice out of bounds in cut",
    ("cut", 0, -1): "slice out of bounds in cut",
    ("pop", 4): None,
    ("pop", 5): "pop from an empty vector in pop",
    ("resize", 0): None,
    ("resize", -1): "negative length in resize",
    ("set_length", 7): None,
    ("set_length", 8): "length past the capacity in set_length",
    ("copy", 4): None,
    ("copy", 5): "copy past the end in copy",
    ("load_vector", 3): None,
    ("load_vector", 4): "lanes out of bounds in load_vector",
    ("load_vector", -1): "lanes out of bounds in load_vector",
    ("store_vector", 3): None,
    ("store_vector", 4): "lanes out of bounds in store_vector",
    ("store_array", 2): None,
    ("store_array", 3): "lanes out of bounds in store_array",
    **{("keep", use, 1): None for use in range(9)},
    **{("keep", use, 8): f"{LEFT} keep" for use in range(9)},
    ("extend_by_itself", 3): None,
    ("extend_by_itself", 4): f"{LEFT} extend_by_itself",
    ("use_after_free",): f"{LEFT} use_after_free",
    ("keep_in_python", 1): None,
    ("keep_in_python", 2): f"{LEFT} micros_of",
    ("reuse_memory",): None,
}


@pytest.fixture(scope="module")
def outcomes():
    printed = subprocess.check_output(
        [sys.executable, "-m", "tests.solver.native.faults"],
        input=json.dumps(list(OUTCOMES)).encode(),
        env=os.environ | {"SLOTWISE_CHECK_BOUNDS": "1"},
    )
    return dict(zip(OUTCOMES, json.loads(printed), strict=True))


@pytest.mark.parametrize("call", OUTCOMES, ids=lambda call: " ".join(map(str, call)))
def test_a_fault_is_named_and_a_sound_call_passes(outcomes, call):
    assert outcomes[call] == OUTCOMES[call]
