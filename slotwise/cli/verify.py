"""`slotwise verify`: check all that a stopped server's folder holds."""

from pathlib import Path
from typing import Annotated

import typer

from slotwise.cli.terminal import counted, progress, say


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A stopped server's --data-dir.")],
) -> None:
    """Check a folder's checksums, that nothing is missing, and that spend equals the charges.

    It changes nothing, and exits with 1 if the folder is damaged.
    """
    from slotwise.serve.local.recovery import StoredMarket

    with StoredMarket(folder) as stored, progress(f"Checking {folder}"):
        stored.load(thoroughly=True)
    say(
        f"{folder} is whole, with {counted(stored.turn, 'turn')} and "
        f"{counted(stored.charge_count, 'charge')}. Spend equals the charges."
    )
