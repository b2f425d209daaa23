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
from typing import Any, get_args

import msgspec

from agents.embedded import Pipeline
from agents.settings import Settings
from solver.inputs.limits import MAX_HEAVY_SLOTS, MAX_SLOTS, MICROS
from solver.inputs.messages import Language, Pricing, Refusal
from streams.errors import UserError
from streams.limits import MAX_ATTRIBUTION_DAYS, MAX_PROGRAM_STEPS, MAX_SHARDS, MAX_WINDOW_SECONDS
from streams.messages import Output, to_micros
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
        outcomes: bool = False,
        learn: bool = False,
        indexed: bool = True,
        state: str | os.PathLike[str] | None = None,
    ) -> None:
        settings = engine_settings(
            window,
            heavy_slots,
            slots,
            pricing,
            floor,
            program_steps=program_steps,
            language=language,
            attribution_days=attribution_days,
            outcomes=outcomes,
            learn=learn,
        )
        _check_range("shards", shards, 1, MAX_SHARDS)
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


def engine_settings(
    window: float,
    heavy_slots: int,
    slots: int,
    pricing: Pricing,
    floor: float | str | Decimal,
    *,
    program_steps: int = 0,
    language: str | Iterable[str] = (),
    attribution_days: float = 7,
    outcomes: bool = False,
    learn: bool = False,
) -> Settings:
    """The settings that these options stand for. Raises `UserError` for one out of range."""
    _check_range("window", window, 0, MAX_WINDOW_SECONDS)
    _check_range("heavy_slots", heavy_slots, 0, MAX_HEAVY_SLOTS)
    _check_range("slots", slots, 1, MAX_SLOTS)
    _check_range("program_steps", program_steps, 0, MAX_PROGRAM_STEPS)
    _check_range("attribution_days", attribution_days, 0, MAX_ATTRIBUTION_DAYS)
    if pricing not in get_args(Pricing):
        raise UserError(f"pricing: must be one of {', '.join(get_args(Pricing))}, got {pricing!r}")
    try:
        floor_micros = to_micros(str(floor), "floor")
    except Refusal as refusal:
        raise UserError(refusal.reason) from None
    return Settings(
        window_us=round(window * MICROS),
        clock="message",
        heavy_slots=heavy_slots,
        slots=slots,
        pricing=pricing,
        floor_micros=floor_micros,
        program_steps=int(program_steps),
        languages=_languages(language),
        attribution_us=round(attribution_days * 86_400 * MICROS),
        outcomes=bool(outcomes),
        learn=bool(learn),
    )


def _languages(given: str | Iterable[str]) -> tuple[Language, ...]:
    """Several may be given as a list, or with commas between them."""
    names = ",".join([given] if isinstance(given, str) else given).replace(",", " ").lower().split()
    known: tuple[Language, ...] = get_args(Language)
    for name in names:
        if name not in known:
            raise UserError(f"language: must be one of {', '.join(known)}, got {name!r}")
    return tuple(name for name in known if name in names)


def _check_range(name: str, value: float, least: int, most: int) -> None:
    if not least <= value <= most:
        raise UserError(f"{name}: must be from {least} to {most:,}, got {value}")
