"""What an import did with every sheet and row, for the person who ran it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import Self

from solver.inputs.messages import Refusal
from streams.messages.reasons import counted, quote
from streams.sheets.notation import State

RAGGED = "has more cells than the header; put quotes round those with a separator"
_LISTED = 6
_NAMED = 30


class SkipError(Exception):
    """The reason why a row is left out, and the cell that shows it."""

    @classmethod
    def of(cls, refusal: Refusal, cell: str) -> Self:
        """The reason loses its value, so that the rows which break one rule are listed together."""
        return cls(refusal.reason.partition(", got")[0].replace(":", "", 1), cell)


@dataclass
class Remark:
    """The rows that one thing is true of, and the cell that shows it in the first of them."""

    rows: list[int]
    example: str


@dataclass
class SheetLog:
    """A row is skipped for at most one reason. A note says what was assumed of a row."""

    name: str
    about: str
    columns: dict[str, list[str]] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)
    skipped: dict[str, Remark] = field(default_factory=dict)
    notes: dict[str, Remark] = field(default_factory=dict)

    def skip(self, row: int, reason: str, example: str = "") -> None:
        self.skipped.setdefault(reason, Remark([], example)).rows.append(row)

    def note(self, row: int, remark: str, example: str = "") -> None:
        self.notes.setdefault(remark, Remark([], example)).rows.append(row)

    def lines(self, verbose: bool) -> Iterator[str]:
        name = self.name if self.name.isprintable() else ascii(self.name)
        yield f"{name}: {self.about}"
        if self.columns:
            read = (f"{what}={' or '.join(names)}" for what, names in self.columns.items())
            yield f"  read     {', '.join(read)}"
        if self.unused:
            yield f"  ignored  {_listing(self.unused, verbose)}"
        for label, remarks in (("skipped", self.skipped), ("note", self.notes)):
            for reason, remark in remarks.items():
                rows = sorted(set(remark.rows))
                example = f", as in {quote(remark.example)}" if remark.example else ""
                where = _listing(_runs(rows), verbose)
                yield f"  {label:8} {counted(len(rows), 'row')}: {reason}{example} ({where})"


@dataclass
class Summary:
    sheets: list[SheetLog] = field(default_factory=list)
    currencies: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)
    has_campaigns: bool = False
    has_ad_groups: bool = False
    # What the sheets hold, whether or not it was imported. Rows include negatives; keywords don't.
    keyword_rows: int = 0
    keywords_per_ad_group: int = 0
    keywords_without_bid: int = 0
    keywords_per_campaign: int = 0
    # What was imported. A keyword counts once, however many products it has.
    advertisers: Counter[State] = field(default_factory=Counter)
    campaigns: Counter[State] = field(default_factory=Counter)
    idle: list[str] = field(default_factory=list)  # those that are left with nothing to bid on
    keywords: int = 0
    negatives: int = 0
    products: int = 0
    click_estimates: int = 0

    @property
    def is_empty(self) -> bool:
        return not self.keywords and not self.negatives

    @property
    def _noun(self) -> str:
        return "campaign" if self.has_campaigns else "advertiser"

    def lines(self, verbose: bool = False) -> Iterator[str]:
        yield from sheet_lines(self.sheets, verbose)
        yield self._found()
        if not self.is_empty:
            yield self._imported()
            yield from self._warnings(verbose)

    def _found(self) -> str:
        owners = counted((self.campaigns or self.advertisers).total(), self._noun)
        keywords = counted(self.keywords_per_ad_group, "keyword")
        unpriced = aside((self.keywords_without_bid, "without a bid"))
        if self.has_ad_groups:
            keywords += (
                f" counted per ad group{unpriced}, {self.keywords_per_campaign:,} per campaign"
            )
        else:
            keywords += unpriced
        return f"Found {owners} and {counted(self.keyword_rows, 'keyword row')}: {keywords}."

    def _imported(self) -> str:
        return (
            f"Imported {_by_state(self.advertisers, 'advertiser')}, "
            f"{_by_state(self.campaigns, 'campaign') + ', ' if self.campaigns else ''}"
            f"{counted(self.keywords, 'keyword')}"
            f"{aside((self.click_estimates, 'with an estimated click rate'))}"
            f"{', ' + counted(self.products, 'product') if self.products else ''} and "
            f"{counted(self.negatives, 'negative')}."
        )

    def _warnings(self, verbose: bool) -> Iterator[str]:
        yield from (f"Warning: {warning}." for warning in self.warnings)
        if self.idle:
            idle, names = counted(len(self.idle), self._noun), _listing(self.idle, verbose, _NAMED)
            yield f"Warning: nothing is left to bid on in {idle}: {names}."
        for noun, states in ("advertiser", self.advertisers), ("campaign", self.campaigns):
            if states and not states[State.ACTIVE]:
                yield f"Warning: no {noun} is active, so none will enter an auction."
        yield from mixed_currencies(self.currencies)


def sheet_lines(sheets: list[SheetLog], verbose: bool) -> Iterator[str]:
    listed = [line for sheet in sheets for line in sheet.lines(verbose)]
    yield from listed
    if any(line.startswith("  skipped") and line.endswith("...)") for line in listed):
        yield "--verbose lists every row."


def mixed_currencies(currencies: set[str]) -> Iterator[str]:
    codes = {code for code in currencies if code.isalpha() and len(code) > 2}
    if len(codes) > 1 or len(currencies - codes) > 1:
        named = ", ".join(map(quote, sorted(currencies)))
        yield f"Warning: the amounts are in several currencies ({named}); none was converted."


def _by_state(states: Counter[State], noun: str) -> str:
    stopped = (states[State.PAUSED], "paused"), (states[State.REMOVED], "removed")
    return counted(states.total(), noun) + aside(*stopped)


def aside(*counts: tuple[int, str]) -> str:
    said = ", ".join(f"{number:,} {what}" for number, what in counts if number)
    return f" ({said})" if said else ""


def _runs(rows: list[int]) -> list[str]:
    runs = []
    for _, members in groupby(enumerate(rows), key=lambda pair: pair[1] - pair[0]):
        first, *rest = (row for _, row in members)
        runs.append(f"{first}-{rest[-1]}" if rest else str(first))
    runs[0] = f"row{'s' if len(rows) > 1 else ''} {runs[0]}"
    return runs


def _listing(items: list[str], verbose: bool, most: int = _LISTED) -> str:
    cut = not verbose and len(items) > most
    return ", ".join([*items[:most], "..."] if cut else items)
