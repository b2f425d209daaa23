"""One file in scenarios/ for each behaviour, with its outputs worked out from the rules.

A line `> ` is a message. The lines `< ` after it are all the outputs it causes, in order, each
with just the fields that matter. A line `= ` gives `Engine` these settings from there on, as a
restart from its saved state would.
"""

import json
from pathlib import Path

import pytest

from slotwise import Engine

SCENARIOS = sorted((Path(__file__).parent / "scenarios").glob("*.txt"))


def steps(path):
    found = []
    for line in path.read_text(encoding="utf-8").splitlines():
        if line.startswith(("> ", "= ")):
            found.append((line, []))
        elif line.startswith("< "):
            found[-1][1].append(json.loads(line[2:]))
        else:
            assert not line or line.startswith("#")
    return found


def cut_to(got, expected):
    if isinstance(expected, dict) and isinstance(got, dict):
        return {name: cut_to(got.get(name), value) for name, value in expected.items()}
    if isinstance(expected, list) and isinstance(got, list) and len(got) == len(expected):
        return list(map(cut_to, got, expected))
    return got


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("path", SCENARIOS, ids=lambda path: path.stem)
def test_scenario(path, shards, tmp_path):
    engine = Engine(shards=shards)
    for number, (line, expected) in enumerate(steps(path)):
        if line.startswith("= "):
            engine.save(tmp_path / "state")
            state = tmp_path / "state" if number else None
            engine = Engine(shards=shards, state=state, **json.loads(line[2:]))
        else:
            outputs = [json.loads(output) for output in engine.send_json(line[2:].encode())]
            assert cut_to(outputs, expected) == expected, line
    assert engine.finish() == []
