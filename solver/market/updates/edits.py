"""Reads the formulas in an update, and packs its keyword changes for `staged_rows`."""

import math
import struct
from array import array
from collections.abc import Sequence

from msgspec import UNSET, UnsetType

from solver.auction.formulas.truth import canonical
from solver.inputs.limits import MAX_FORMULA_BYTES, MAX_FORMULAS
from solver.inputs.messages import Keyword, Probability, Refusal, Removal, Rule
from solver.market.state.store import Store
from solver.market.updates.catalog import NO_PRODUCT, Catalog
from solver.market.updates.reference_counts import add_odds, fill_curve
from solver.market.updates.staged_rows import DEFAULT, KEEP
from solver.tables.terms import LISTED
from solver.words import identity

_pack_edit = struct.Struct("8qd2q").pack  # `scratch.Edit`
_pack_real = struct.Struct("d").pack
_NO_ODDS = 0, 0
_pack_rule = struct.Struct("id").pack  # `offers.Rule`


def too_many_formulas(field: str, count: int, size: int) -> Refusal | None:
    if count > MAX_FORMULAS:
        reason = f"an advertiser may have at most {MAX_FORMULAS} distinct formulas, got more"
    elif size > MAX_FORMULA_BYTES:
        reason = f"distinct formulas may take {MAX_FORMULA_BYTES:,} bytes in all, got {size:,}"
    else:
        return None
    return Refusal("too_large", f"{field}: {reason}")


class Formulas(dict[str, str]):
    """The canonical text of each formula in one update."""

    def __init__(self, heavy_slots: int) -> None:
        self._heavy_slots = heavy_slots
        self["Click"] = "Click"

    def _read(self, field: str, text: str, condition: bool = False) -> str:
        try:
            self[text] = canonical(text, self._heavy_slots, condition=condition)
        except Refusal as refusal:
            raise Refusal(refusal.code, f"{field}: {refusal.reason}") from None
        return self[text]

    def check_rows(self, field: str, rows: Sequence[Keyword] | Sequence[Removal]) -> None:
        distinct: set[str] = set()
        for index in range(len(rows)):
            text = rows[index].formula
            if text is not None and text not in self:
                distinct.add(self._read(f"{field}[{index}].formula", text))
                if refusal := too_many_formulas(field, len(distinct), 0):
                    raise refusal

    def check_unique(self, field: str, rows: Sequence[Keyword]) -> None:
        names = [
            (identity(row.text), row.category, row.product, row.match, self[row.formula])
            for row in rows
        ]
        if len(set(names)) == len(names):
            return
        seen: dict[tuple[str | None, ...], int] = {}
        for index, name in enumerate(names):
            if seen.setdefault(name, index) != index:
                text, category, product, *_ = name
                target = "words, match" if text else "category" if category else ""
                same = ", ".join(filter(None, (target, product and "product")))
                reason = f"has the same {same} and formula as {field}[{seen[name]}]"
                shown = (text or category or product or "")[:80]
                raise Refusal("duplicate_keyword", f"{field}[{index}]: {reason}: {shown!r}")

    def check_rules(self, field: str, rules: Sequence[Rule]) -> None:
        texts = {
            self._read(f"{field}[{at}].when", rule.when, True) for at, rule in enumerate(rules)
        }
        if refusal := too_many_formulas(field, len(texts), sum(map(len, texts))):
            raise refusal


def _amount(given: int | UnsetType | None) -> int:
    return KEEP if given is UNSET else DEFAULT if given is None else given


def pack_curve(probability: Probability | UnsetType | None) -> bytes:
    """As `tables.Curve` holds it."""
    if isinstance(probability, list):
        return array("d", (LISTED, *probability)).tobytes()
    return b"" if probability is None or probability is UNSET else _pack_real(probability)


def _odds(store: Store, row: Keyword) -> tuple[int, int]:
    odds, curves = add_odds(store), 0
    for which, given in enumerate((row.click, row.click_rate, row.purchase, row.purchase_rate)):
        if given is not UNSET:
            fill_curve(store, odds, which, pack_curve(given))
            curves |= 1 << which
    return odds, curves


def pack_rows(
    store: Store,
    catalog: Catalog,
    rows: Sequence[Keyword],
    formulas: Formulas,
    texts: Sequence[str],
    former_texts: Sequence[str] = (),
) -> bytes:
    """`texts` stand in for the rows' own: see `spellings`."""
    edits = []
    for order, row in enumerate(rows):
        book = product = catalog.book(row.product, "product") if row.product else NO_PRODUCT
        if row.text:
            book = catalog.book(texts[order], row.match)
        elif row.category:
            book = catalog.book(row.category, "category")
        elif row.match == "auto":
            book = catalog.book(row.product or "", "auto")
        former, roi = former_texts and former_texts[order], row.roi
        inherits = row.click is row.purchase is row.click_rate is row.purchase_rate is UNSET
        packed = _pack_edit(
            book[1],
            product[1],
            catalog.formula(formulas[row.formula]),
            catalog.books[row.match][former_texts[order]][1] if former else 0,
            order,
            _amount(row.bid_micros),
            _amount(row.maxbid_micros),
            _amount(row.value_micros),
            math.nan if roi is UNSET else 1.0 if roi is None else roi,
            *(_NO_ODDS if inherits else _odds(store, row)),
        )
        edits.append((book, product, order, packed))
    edits.sort()
    return b"".join([edit[3] for edit in edits])


def pack_rules(catalog: Catalog, rules: Sequence[Rule], formulas: Formulas) -> bytes:
    return b"".join(_pack_rule(catalog.formula(formulas[rule.when]), rule.factor) for rule in rules)
