"""Brings what format version 1 stored up to date.

That version kept only the letters and digits of a keyword, so its keywords are marked.
"""

from msgspec import UNSET

from solver.inputs.limits import DEFAULT_CLICK
from solver.inputs.messages import Update
from solver.words.spelling import MARK


def mark_keywords(update: Update) -> None:
    for rows in update.keywords, update.set_keywords, update.negative_keywords:
        for row in rows or ():
            row.text = MARK + row.text


def lift_defaults(update: Update) -> None:
    """Its snapshots wrote the default chances as if they had been declared."""
    if update.click == DEFAULT_CLICK:
        update.click = UNSET
    if update.purchase == 0:
        update.purchase = UNSET
