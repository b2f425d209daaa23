"""Fuzzes the inbox's decoder and reader: `python -m ops.fuzz.inbox -max_total_time=600`.

The input is read once as it is, and once as record bodies, split at a marker and framed with good
checksums so that the fuzzer gets past them. Only errors with a plain message may come out.
"""

from collections.abc import Iterator
from contextlib import suppress

import atheris
from msgspec import Raw

from ops.fuzz.corpus import MARKER, STORED, fuzz

with atheris.instrument_imports(include=["agents", "streams.formats", "streams.inbox"]):
    from agents.marks import InboxError, Reader
    from agents.settings import Layout
    from ops.fuzz.items import check_item
    from solver.encoding.binary import Damaged
    from streams import inbox
    from streams.formats import HEADER, DamagedError, NewerFormatError


def try_input(data: bytes) -> None:
    reader = Reader(Layout())
    for value in [data, *map(inbox.FORMAT.frame, data.split(MARKER))]:
        with suppress(DamagedError, NewerFormatError, InboxError, Damaged):
            batch = reader.read(value)
            for item in batch.items if batch else ():
                if isinstance(item, Raw):
                    check_item(item)
        with suppress(DamagedError, NewerFormatError):
            again = inbox.encode(inbox.decode(value))
            assert inbox.encode(inbox.decode(again)) == again


def samples() -> Iterator[bytes]:
    for path in STORED.glob("*/*.inbox"):
        with path.open("rb") as file:
            bodies = [value[HEADER.size :] for value in inbox.FORMAT.frames(file)]
        for at in range(len(bodies)):
            yield MARKER.join(bodies[at : at + 2])


if __name__ == "__main__":
    fuzz(try_input, samples())
