"""Fuzzes snapshots, down to the restored agent: `python -m ops.fuzz.snapshot -max_total_time=600`.

The first byte picks the agent. The rest is tried as a chunk, as a chunk's body, and as the values
inside a well-formed snapshot, so that checksums and compression do not shield what lies behind.
Whatever is restored must be able to take a snapshot that opens again.
"""

import sys
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import atheris
import msgspec

with atheris.instrument_imports(include=["agents", "streams.formats"]):
    from agents import snapshot
    from agents.embedded import Pipeline
    from agents.settings import Layout
    from agents.shard import Shard
    from agents.solver import Solver
    from streams.formats import DamagedError, NewerFormatError

MARKER = b"\xc1\xc1"  # MessagePack never uses this byte as a tag.
SAMPLES = Path(__file__).parents[2] / "tests" / "agents" / "samples"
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
            list(found.rest(msgspec.msgpack.Decoder(msgspec.Raw)))
    values = [msgspec.Raw(value) for value in rest.split(MARKER)]
    try:
        chunks = reopen(role, snapshot.write(role, 0, 0, 0, values))
    except DamagedError:
        return
    reopen(role, chunks)


def main() -> None:
    with tempfile.TemporaryDirectory() as corpus:
        for path in SAMPLES.glob("*/*.snapshot"):
            chunks = list(snapshot.load(path))
            role, index = (label := snapshot.describe(chunks[0])).role, label.index
            with snapshot.read(chunks, role, index, 0) as contents:
                values = MARKER.join(
                    map(bytes, contents.rest(msgspec.msgpack.Decoder(msgspec.Raw)))
                )
            for name, seed in (("values", values), ("body", snapshot.FORMAT.body(chunks[0]))):
                data = bytes([ROLES.index(role)]) + seed
                Path(corpus, f"{path.name}.{name}").write_bytes(data)
                try_input(data)  # Loads the kernels before the fuzzer starts to time its inputs.
        atheris.Setup([*sys.argv, corpus], try_input)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
