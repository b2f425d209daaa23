"""What the fuzzers start from."""

import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import atheris

STORED = Path(__file__).parents[2] / "tests" / "agents" / "samples"  # a folder for each version
MARKER = b"\xc1\xc1"  # Between values in one input. MessagePack never uses this byte as a tag.


def fuzz(
    check: Callable[[bytes], None], samples: Iterable[str | bytes], *flags: str, **hooks: object
) -> None:
    """Runs `check` on the samples and their mutants, with the flags of the command line too."""
    with tempfile.TemporaryDirectory() as corpus:
        for number, sample in enumerate(samples):
            data = sample.encode() if isinstance(sample, str) else sample
            Path(corpus, str(number)).write_bytes(data)
        atheris.Setup([*sys.argv, *flags, corpus], check, **hooks)
        atheris.Fuzz()
