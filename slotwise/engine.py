"""The whole auction in one process: the public `Engine`.

It drives the same router, shards and solver as the Kafka workers do, and applies each message
fully before it takes the next. Its clock is the messages' `time`, so the same messages with the
same settings always give the same bytes.
"""

import os
import threading
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path
from typing import Any

import msgspec

from agents.embedded import Pipeline
from slotwise.settings import check_range, market_settings
from solver.inputs.messages import Pricing
from streams.limits import MAX_SHARDS
from streams.messages import Output
from streams.messages.python import Message, encode

_parse: Any = msgspec.json.Decoder(Output).decode


class Engine:
    """A market in this process: messages in, outputs out. Threads may share it, and take turns.

    The arguments are the options of `slotwise replay`. `state` is a file that `save` wrote.
    """

    def __init__(
        self,
        *,
        shards: int = 1,
        window: float = 1800,
        heavy_slots: int = 8,
        slots: int = 4,
        pricing: Pricing = "gsp",
        floor: float | str | Decimal = 0,
        program_steps: int = 0,
        language: str | Iterable[str] = (),
        attribution_days: float = 7,
        return_days: float = 30,
        repeat_click_seconds: float = 0,
        outcomes: bool = False,
        learn: bool = False,
        indexed: bool = True,
        state: str | os.PathLike[str] | None = None,
    ) -> None:
        settings = market_settings(
            window=window,
            heavy_slots=heavy_slots,
            slots=slots,
            pricing=pricing,
            floor=floor,
            program_steps=program_steps,
            language=language,
            attribution_days=attribution_days,
            return_days=return_days,
            repeat_click_seconds=repeat_click_seconds,
            outcomes=outcomes,
            learn=learn,
        )
        check_range("shards", shards, 1, MAX_SHARDS)
        self._lock = threading.Lock()
        if state is None:
            self._pipeline = Pipeline(settings, shards, indexed)
        else:
            self._pipeline = Pipeline.load(Path(state), settings, shards, indexed)

    def send(self, *messages: Message) -> list[Output]:
        """Apply messages, each with its `type`, and return the outputs that they caused.

        A message that breaks a rule changes nothing and causes a `Reject`; it does not raise.
        """
        encoded = [encode(message) for message in messages]
        return [_parse(line) for line in self.send_json(*encoded)] if encoded else []

    def send_json(self, message: bytes, *more: bytes) -> list[bytes]:
        """The same with JSON in and out. This is the fastest way, most of all for many at once."""
        with self._lock:
            if not more:
                return self._pipeline.feed(message)
            pieces = self._pipeline.feed_all([(None, raw) for raw in (message, *more)])
            return [line for piece in pieces for line in piece.split(b"\n")]

    def finish(self) -> list[Output]:
        """Close every open auction, and return the charges that were waiting for that."""
        with self._lock:
            return [_parse(line) for line in self._pipeline.finish()]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write advertisers, spend, open auctions and clicks to a file, whole or not at all."""
        with self._lock:
            self._pipeline.save(Path(path))
