"""The last release, which the present code is timed against, from the repository's history."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from streams.errors import UserError

ROOT = Path(__file__).parents[2]
COMMIT = "1cf7f86"


@contextmanager
def checked_out() -> Iterator[Path]:
    """A temporary folder with its files."""
    archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True)
    if archive.returncode:
        cause = archive.stderr.decode().strip()
        raise UserError(f"the release, {COMMIT}, needs a clone with its whole history: {cause}")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
        yield Path(folder)


def environment(tree: Path) -> dict[str, str]:
    """For a process that starts in `tree`, and is to import its code whatever is installed."""
    return os.environ | {"PYTHONPATH": str(tree)}
