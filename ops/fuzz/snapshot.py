"""Fuzzes snapshots, down to the restored agent: `python -m ops.fuzz.snapshot -max_total_time=600`.

The first byte picks the agent. The rest is tried as a chunk, as a chunk's body, and as the values
inside a well-formed snapshot, so that checksums and compression do not shield what lies behind.
Whatever is restored must be able to take a snapshot that opens again.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import atheris
import msgspec

from ops.fuzz.corpus import MARKER, STORED, fuzz

with atheris.instrument_imports(include=["agents", "streams.formats"]):
    from agents import snapshot
    from agents.embedded import Pipeline
    from agents.settings import Layout
    from agents.shard import Shard
    from agents.solver import Solver
    from streams.formats import DamagedError, NewerFormatError

_RAW = msgspec.msgpack.Decoder(msgspec.Raw)
ROLES: tuple[snapshot.Role, ...] = ("shard", "solver", "engine")


def reopen(role: snapshot.Role, chunks: Iterable[bytes]) -> list[bytes]:
    if role == "engine":
        return list(Pipeline.restore(chunks).snapshot())
    kind: type[Shard | Solver] = Shard if role == "shard" else Solver
    return list(kind.restore(Layout(), 0, chunks).snapshot(0))


def try_input(data: bytes) -> None:
    role, rest = ROLES[sum(data[:1]) % len(ROLES)], data[1:]
    for chunk in (rest, snapshot.FORMAT.frame(rest)):
        with suppress(DamagedError, NewerFormatError), snapshot.read([chunk], role, 0, 0) as found:
            list(found.rest(_RAW))
    values = [msgspec.Raw(value) for value in rest.split(MARKER)]
    try:
        chunks = reopen(role, snapshot.write(role, 0, 0, 0, values))
    except DamagedError:
        return
    reopen(role, chunks)


def samples() -> Iterator[bytes]:
    for path in STORED.glob("*/*.snapshot"):
        chunks = list(snapshot.load(path))
        label = snapshot.describe(chunks[0])
        with snapshot.read(chunks, label.role, label.index, 0) as contents:
            values = MARKER.join(map(bytes, contents.rest(_RAW)))
        for seed in values, snapshot.FORMAT.body(chunks[0]):
            data = bytes([ROLES.index(label.role)]) + seed
            try_input(data)  # Loads the kernels before the fuzzer starts to time its inputs.
            yield data


if __name__ == "__main__":
    fuzz(try_input, samples())
