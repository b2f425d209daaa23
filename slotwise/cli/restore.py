"""`slotwise restore`: a folder from a backup."""

from pathlib import Path
from typing import Annotated

import typer

from slotwise.cli import verify


def command(
    file: Annotated[
        typer.FileBinaryRead,
        typer.Argument(metavar="FILE", help="What GET /v1/backup gave; - is standard input."),
    ],
    data_dir: Annotated[
        Path, typer.Option(metavar="DIR", help="A folder that holds no market yet.")
    ] = Path("slotwise-data"),
) -> None:
    """Make a server's folder from a backup, and verify it. A damaged backup leaves no market."""
    from slotwise.serve.local import backup

    with backup.unpacked(file, data_dir):
        verify.command(data_dir)
