"""An advertiser's `Terms`, from an update and back. Its program and its dates have own modules."""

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


def amend(terms: Terms, update: Update, zones: Zones, now_us: int) -> None:
    if update.status is not UNSET:
        terms.status = _STATUSES.index(update.status or "active")
    if update.timezone is not UNSET:
        terms.zone = zones.index(update.timezone or "UTC", now_us)
    if update.heavyweight is not UNSET:
        terms.heavy = bool(update.heavyweight)


def write_stored(terms: Terms, update: Update, zones: list[str]) -> None:
    update.status = _STATUSES[terms.status]
    if not update.campaign:
        update.timezone = zones[terms.zone]
        update.heavyweight = terms.heavy or UNSET
