"""A seller writes only its own campaigns, and nothing in them by which it could pay less."""

from collections.abc import Iterable, Sequence
from typing import Any

import msgspec

from slotwise.serve.bodies import NULL, diagnosis, fields_of, value_of
from solver.auction.formulas.syntax import parse
from solver.inputs.messages import Refusal
from streams.formats import UNREADABLE
from streams.messages import inbound, quote

_FIELDS = {
    *("id", "advertiser", "time", "name", "status", "budget", "daily_budget", "start", "end"),
    *("strategy", "params", "keywords", "set_keywords", "remove_keywords", "negative_keywords"),
}
_ROW_FIELDS = {"text", "category", "product", "match", "formula", "bid", "maxbid", "value", "roi"}
_CLOSED = set(inbound.Campaign.__struct_fields__) - _FIELDS
_CLOSED_IN_ROWS = sorted(set(inbound.Keyword.__struct_fields__) - _ROW_FIELDS)
_read_campaign = msgspec.json.Decoder(inbound.Campaign).decode


class Vetter:
    def __init__(self, formulas: Sequence[str]) -> None:
        try:
            self._formulas = sorted({parse(text).text for text in ("Click", *formulas)})
        except Refusal as refusal:
            raise Refusal(refusal.code, f"seller-formula: {refusal.reason}") from None

    def vet(self, seller: str, message: bytes) -> bytes:
        """The campaign as the market is to read it. Raises `Refusal`."""
        fields: dict[str, Any] = fields_of(message, "advertiser")
        if value_of(fields.get("type", NULL)) != "campaign":
            raise forbidden("type", 'may write only "campaign" messages')
        if value_of(fields.get("advertiser", NULL)) not in (None, seller):
            raise forbidden("advertiser", "is for its own advertiser alone")
        for name in sorted(_CLOSED & fields.keys()):
            if (name, fields[name]) != ("program", NULL):
                raise forbidden(name, "may not set this")
        # Written anew, so that the market reads a repeated field as it was read here.
        message = msgspec.json.encode(fields | {"advertiser": seller, "trusted": False})
        try:
            campaign = _read_campaign(message)
        except UNREADABLE:
            raise diagnosis(message, "advertiser") from None
        if campaign.strategy == "stay_above":
            raise forbidden("strategy", "may not follow a rival")
        self._vet_rows("keywords", campaign.keywords or ())
        self._vet_rows("set_keywords", campaign.set_keywords or ())
        return message

    def _vet_rows(self, field: str, rows: Iterable[inbound.Keyword]) -> None:
        for at, row in enumerate(rows):
            for name in _CLOSED_IN_ROWS:
                if getattr(row, name) is not msgspec.UNSET:
                    raise forbidden(f"{field}[{at}].{name}", "may not set this")
            if row.formula and not self._allows(row.formula):
                rule = f"may bid only on {', '.join(self._formulas)}, got {quote(row.formula)}"
                raise forbidden(f"{field}[{at}].formula", rule)

    def _allows(self, formula: str) -> bool:
        """Parsing is slow, so a long one that is not spelt as it stands here is not even read."""
        if formula in self._formulas:
            return True
        try:
            is_short = len(formula) <= 2 * max(map(len, self._formulas))
            return is_short and parse(formula).text in self._formulas
        except Refusal:
            return False


def forbidden(field: str, rule: str) -> Refusal:
    return Refusal("forbidden", f"{field}: a seller key {rule}")
