"""An advertiser's `Terms`, from an update and back. Its program and its dates have own modules."""

from operator import attrgetter
from typing import get_args

from msgspec import UNSET

from solver.inputs.messages import Status, Update
from solver.market.state.time_zones import Zones
from solver.tables.terms import (
    CLICK_CURVE,
    CLICK_RULES,
    PURCHASE_CURVE,
    PURCHASE_RULES,
    RATE,
    UNCLICKED_CURVE,
    Terms,
)

_STATUSES: tuple[Status, ...] = get_args(Status)  # in the order of their constants

# The fields of an update that a campaign may leave to its seller, in the order they are stored.
CURVES = {
    "click": CLICK_CURVE,
    "click_rate": CLICK_CURVE + RATE,
    "purchase": PURCHASE_CURVE,
    "purchase_rate": PURCHASE_CURVE + RATE,
    "purchase_without_click": UNCLICKED_CURVE,
}
RULES = {"click_when": CLICK_RULES, "purchase_when": PURCHASE_RULES}
_DECLARED = CURVES | RULES

_inherited = attrgetter(*_DECLARED, "negative_keywords", "timezone", "heavyweight")
_timing = attrgetter("status", "start", "end", "timezone")
_rest = attrgetter("keywords", "program", "strategy", "params")


def _gives(fields: tuple[object, ...]) -> bool:
    return fields.count(UNSET) < len(fields)


def bequeaths(update: Update) -> bool:
    """Whether it changes something of which campaigns have a copy."""
    return _gives(_inherited(update))


def retimes(update: Update) -> bool:
    return _gives(_timing(update))


def only_restates(update: Update) -> bool:
    """Whether it has no more than a status, dates, caps and a name, which change no offer."""
    edits = update.set_keywords or update.remove_keywords
    return not (edits or _gives(_rest(update)) or bequeaths(update))


def only_edits(update: Update) -> bool:
    """Whether it only sets some rows, or only removes some."""
    sets, removes = update.set_keywords, update.remove_keywords
    bare = Update(update.id, campaign=update.campaign, set_keywords=sets, remove_keywords=removes)
    bare.trusted = update.trusted
    return update == bare and bool(sets) != bool(removes)


def amend(terms: Terms, update: Update, zones: Zones, now_us: int) -> None:
    if update.status is not UNSET:
        terms.status = _STATUSES.index(update.status or "active")
    if update.timezone is not UNSET:
        terms.zone = zones.index(update.timezone or "UTC", now_us)
    if update.heavyweight is not UNSET:
        terms.heavy = bool(update.heavyweight)
    if update.campaign:
        for field, bit in _DECLARED.items():
            if (given := getattr(update, field)) is not UNSET:
                terms.declares = terms.declares & ~(1 << bit) | (given is not None) << bit


def write_stored(terms: Terms, update: Update, zones: list[str]) -> None:
    """`update` has the chances and rules that apply. A campaign's keeps only its own."""
    update.status = _STATUSES[terms.status]
    if update.campaign:
        for field, bit in _DECLARED.items():
            if not terms.declares >> bit & 1:
                setattr(update, field, UNSET)
            elif getattr(update, field) is UNSET:
                setattr(update, field, [])
    else:
        update.timezone = zones[terms.zone]
        update.heavyweight = terms.heavy or UNSET
