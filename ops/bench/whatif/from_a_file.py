"""The command on a file of messages, with the true chances."""

import json
import subprocess
import sys
import time
from pathlib import Path

from msgspec.json import encode

from agents.embedded import Pipeline
from ops.bench.whatif.reality import SETTINGS, Pair, World, at_floor, play_out
from slotwise.simulator import Message
from slotwise.simulator.marketplace import REPEAT_CLICK_SECONDS
from solver.inputs.limits import MICROS

_FLOOR = 0.8


def measure(world: World, days: list[Message], folder: Path) -> tuple[list[Pair], Pair]:
    """The revenues before and after, and the seconds."""
    traffic, file = [*world.opening, *world.true_rates(), *days], folder / "days.jsonl"
    before = play_out(world, Pipeline(SETTINGS), traffic)
    after = play_out(world, Pipeline(SETTINGS), at_floor(traffic, _FLOOR))
    file.write_bytes(b"\n".join(map(encode, before.messages)))
    whatif = "whatif", str(file), f"--floor={_FLOOR}", "--json"
    replay = "replay", str(file), f"--repeat-click-seconds={REPEAT_CLICK_SECONDS}"
    output = folder / "output"
    replayed, tried = _seconds(replay, output), _seconds(whatif, output)
    said = json.loads(output.read_bytes())
    revenues = [
        Pair(f"Revenue from a file, {what}", said[run]["revenue_micros"] / MICROS, micros / MICROS)
        for run, what, micros in (
            ("before", "without a floor", before.revenue_micros),
            ("after", f"at a floor of {_FLOOR}", after.revenue_micros),
        )
    ]
    return revenues, Pair("Time for both runs, against `replay`", tried, replayed)


def _seconds(arguments: tuple[str, ...], output: Path) -> float:
    with output.open("wb") as file:
        command, began = [sys.executable, "-m", "slotwise", *arguments], time.perf_counter()
        subprocess.run(command, stdout=file, stderr=subprocess.DEVNULL, check=True)
        return time.perf_counter() - began
