import json
import logging
import sys

import pytest

from agents.worker.logs import LineFormatter, facts


def record(message, name="slotwise.worker", **extra):
    made = logging.makeLogRecord({"name": name, "msg": message, "levelname": "INFO", **extra})
    made.created = 0
    return made


def test_text_and_json_carry_the_same_facts():
    event = record("restored", **facts(role="shard", offset=7, cause="two words"))
    assert LineFormatter(False, []).format(event) == (
        '1970-01-01T00:00:00.000Z INFO     restored role=shard offset=7 cause="two words"'
    )
    assert json.loads(LineFormatter(True, []).format(event)) == {
        "time": "1970-01-01T00:00:00.000Z",
        "level": "info",
        "logger": "slotwise.worker",
        "message": "restored",
        "role": "shard",
        "offset": 7,
        "cause": "two words",
    }


@pytest.mark.parametrize("as_json", [False, True])
def test_an_event_is_one_line_and_holds_no_secret(as_json):
    secret = 'pa"ss\\word'
    try:
        raise ValueError(f"bad {secret}\nand more")
    except ValueError:
        details = facts(cause=f"{secret}\r\x1b[2J")
        event = record(f"sent {secret}\u2028next", "librdkafka", exc_info=sys.exc_info(), **details)
    line = LineFormatter(as_json, [secret]).format(event)
    assert line.isprintable()
    assert "ValueError: bad ***" in line
    assert "word" not in line
