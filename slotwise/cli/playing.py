"""What `demo` and `simulate` share: playing a scenario with progress shown, and its report."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec

from slotwise.cli.terminal import counted, progress, say
from slotwise.engine import Engine
from slotwise.report import Figures, Report, check_destination
from slotwise.simulator.embedded import ALLOCATION, play
from slotwise.simulator.scenario import Scenario
from slotwise.simulator.shoppers import LONGEST_VISIT_SECONDS
from slotwise.simulator.workload import Message
from streams.messages import Allocation, Reject

_REJECT = b'{"type":"reject"'
_ALL_FREE = (
    "Every ad was free, for prices are set by rivals, and no ad had to outbid one. Add other "
    "accounts' advertisers, or give a --floor, or --pricing first."
)
_NONE_SHOWN = (
    "No ad was shown: the advertisers are paused, or under the floor, or their keywords match no "
    "query. `slotwise explain` says which, given the messages that `simulate` writes."
)


def engine_for(scenario: Scenario, outcomes: bool = False) -> Engine:
    return Engine(
        outcomes=outcomes,
        language=scenario.languages,
        learn=scenario.learns,
        repeat_click_seconds=scenario.repeat_click_seconds,
    )


def play_with_progress(
    scenario: Scenario,
    engine: Engine,
    streams_output: bool = False,
    linger_seconds: float = math.inf,
) -> Iterator[tuple[Message, list[bytes]]]:
    """As `play`. A user's own advertisers or queries may be rejected, which is said at the end."""
    rejects, first = 0, ""
    shown = priced = False
    total = scenario.workload.size + (scenario.queries or 0)
    with progress("Simulating", total, streams_output=streams_output) as advance:
        steps = 0
        traffic = scenario.traffic()
        for message, outputs in play(engine.send_json, scenario.workload, traffic, linger_seconds):
            yield message, outputs
            if outputs and outputs[-1].startswith(_REJECT):
                rejects += 1
                reason = msgspec.json.decode(outputs[-1], type=Reject).reason.splitlines()[0]
                first = first or f"{message['type']} {message.get('id', '')!r}: {reason}"
            elif not priced and outputs and outputs[-1].startswith(ALLOCATION):
                winners = msgspec.json.decode(outputs[-1], type=Allocation).winners
                shown |= bool(winners)
                priced = any(winner.expected_price for winner in winners)
            steps += message["type"] in ("advertiser", "query")
            if steps == 100:
                advance(steps)
                steps = 0
    if rejects:
        say(f"{counted(rejects, 'message')} rejected, starting with {first}")
    if scenario.queries and not priced:
        say(_ALL_FREE if shown else _NONE_SHOWN)


def play_into_report(
    scenario: Scenario,
    page: Path,
    title: str,
    currency: str = "",
    watch: Callable[[Message, list[bytes]], None] = lambda message, outputs: None,
) -> Figures:
    """The report ends with the last visit, and so leaves out the orders of the days after."""
    check_destination(page)
    engine = engine_for(scenario, outcomes=True)
    with Report() as report:
        for message, outputs in play_with_progress(scenario, engine, False, LONGEST_VISIT_SECONDS):
            watch(message, outputs)
            if message["type"] in ("advertiser", "campaign"):
                report.add(msgspec.json.encode(message))
            for output in outputs:
                report.add(output)
        for charge in engine.finish():
            report.add(msgspec.json.encode(charge))
        return report.write(page, title=title, currency=currency)
