"""`slotwise rewind`: set back the time of a market that followed a wrong clock."""

from pathlib import Path
from typing import Annotated

import typer

from slotwise.cli.terminal import say


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A stopped server's --data-dir.")],
) -> None:
    """Set a market's time back to this host's, after it has followed a wrong clock.

    Keeps advertisers, spend, wallets and charges. Closes the open auctions, and forgets clicks.
    """
    from slotwise.serve.local.folder import Folder
    from slotwise.serve.local.rewinding import rewind
    from streams.clock import Clock, moment

    with Folder(folder) as opened:
        was_us = rewind(opened, now_us := Clock().now_us())
    say(f"The time of {folder} was {moment(was_us)}, and is now {moment(now_us)}.")
