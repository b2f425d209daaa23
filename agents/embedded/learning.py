"""The learner of a market in one process, whose rates count from the very next auction."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from agents import snapshot
from agents.learner import Learner
from solver.inputs.messages import Refusal, Update
from streams.messages import decode


class Learning:
    """While it is off, it keeps a saved learner's blocks for a later run that learns."""

    def __init__(self, is_on: bool, blocks: Sequence[bytes] = ()) -> None:
        self.learner: Learner | None = None
        self._blocks = [] if is_on else list(blocks)
        self._has_warned = False
        if is_on:
            try:
                self.learner = Learner.restore(blocks) if blocks else Learner()
            except ValueError as error:
                raise snapshot.FORMAT.damaged(str(error)) from None

    def freeze(self) -> list[bytes]:
        return self.learner.freeze() if self.learner else self._blocks

    def rates_after(self, outcomes: list[bytes], warn: Callable[[str], object]) -> Iterator[Update]:
        if (learner := self.learner) is None:
            return
        for outcome in outcomes:
            with suppress(Refusal):
                learner.feed(outcome)
            if learner.due:
                yield from _updates(learner.step())
                self._check_wins(learner, warn)

    def _check_wins(self, learner: "Learner", warn: Callable[[str], object]) -> None:
        if learner.missing_wins and not self._has_warned:
            from agents.learner import MISSING_WINS

            self._has_warned = True
            warn(MISSING_WINS)


def _updates(rates: list[tuple[str, bytes]]) -> Iterator[Update]:
    for _, raw in rates:
        with suppress(Refusal):
            update = decode(raw)[0]
            assert isinstance(update, Update)
            yield update
