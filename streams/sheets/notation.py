"""What a cell says, where it holds a keyword, a match type, a status or a kind of row."""

import re
import unicodedata
from collections.abc import Mapping
from enum import IntEnum
from functools import lru_cache
from itertools import accumulate
from typing import Literal, NamedTuple, get_args

from solver.inputs.messages import Match
from streams.sheets import vocabulary

_Row = Literal["campaign", "ad_group", "keyword"]
Level = _Row | Literal["advertiser"]
Record = _Row | Literal["negative", "listed_negative", "list_link", "ad", "other"]


class State(IntEnum):
    """Where several cells speak of one thing, the greatest holds."""

    ACTIVE = 0
    PAUSED = 1
    REMOVED = 2


class Written(NamedTuple):
    """What a keyword cell or a match type cell says. `minus` are negatives after the keyword."""

    match: Match | None
    negative: bool
    text: str = ""
    minus: tuple[str, ...] = ()


_SMALL_WORDS = frozenset(vocabulary.SMALL_WORDS.split())


def fold(cell: str) -> str:
    """The words that tell a header or a value from others, without case or accents.

    Unlike a keyword's words, these are compared with the vocabulary only. `Bid+` and `Impr. %` keep
    their signs, for they are no bids and no impressions.
    """
    bare = unicodedata.normalize("NFKD", cell[:200]).casefold()
    words = re.findall(r"(?:[^\W_]|[+%])+", re.sub("[\u0300-\u036f]", "", bare))
    return " ".join([word for word in words if word not in _SMALL_WORDS] or words)


def key_of(cell: str) -> str:
    return fold(cell).replace(" ", "")


def by_key(spellings: Mapping[str, str]) -> dict[str, str]:
    """The meaning of each spelling in a table of the vocabulary, in the table's order."""
    return {key_of(name): what for what, names in spellings.items() for name in names.split(",")}


class _Glossary:
    def __init__(self, spellings: Mapping[str, str]) -> None:
        self._meanings = by_key(spellings)
        self._term = re.compile("|".join(sorted(self._meanings, key=len, reverse=True)))

    def read(self, cell: str) -> tuple[set[str], bool]:
        """The meanings of the terms that the cell starts with, and whether they are all of it."""
        words = fold(cell).split()
        key, ends = "".join(words), set(accumulate(map(len, words)))
        at, seen, found = 0, set(), set[str]()
        while term := self._term.match(key, at):
            seen.add(self._meanings[term[0]])
            at = term.end()
            if at in ends:  # Terms may run together, but half a word says nothing.
                found |= seen
        return found, at == len(key)


_MATCH_TERMS = _Glossary(vocabulary.MATCHES)
_STATUS_TERMS = _Glossary(vocabulary.STATUSES)
_BUDGET_TERMS = _Glossary(vocabulary.BUDGET_TYPES)
_AVAILABILITY = by_key(vocabulary.AVAILABILITY)
_AUTOMATIC = re.compile("|".join(by_key({"": vocabulary.AUTOMATIC})))
_MATCHES: tuple[Match, ...] = get_args(Match)
_LEVELS: tuple[Level, ...] = ("campaign", "ad_group")
_RECORDS: dict[str, Record] = {
    "campaign": "campaign",
    "adgroup": "ad_group",
    "keyword": "keyword",
    "negative": "negative",
    "negativekeyword": "negative",
    "campaignnegativekeyword": "negative",
    "adgroupnegativekeyword": "negative",
    "sharednegativekeyword": "listed_negative",
    "campaignnegativekeywordlistassociation": "list_link",
    "ad": "ad",
    "productad": "ad",
}
_QUOTES = '"\u201c\u201d\u201e\u00ab\u00bb'
_MODIFIER = re.compile(r"(?<!\S)\+")
_MINUS_WORD = re.compile(r'\s-(\[[^][]*\]|"[^"]*"|[!+]?\w\S*)')
_ENCLOSED = re.compile(rf"\[[^][]*\]|[{_QUOTES}][^{_QUOTES}]*[{_QUOTES}]")
_TOTALS = "|".join(vocabulary.TOTALS.replace(",", " ").split())
_TOTAL = re.compile(rf"(?i)(?:grand |sub-?)?(?:{_TOTALS})\b.*|.* total|\u00a9.*")
_BARE_TOTAL = re.compile(rf"(?i){_TOTALS}")
_ONLY_TOTAL = re.compile(
    rf"(?i)(?:grand |sub-?)totals?|total g[eé]n?[eé]?ral|(?:{_TOTALS})(?:\s?:|\s[-\u2013]\s).*"
    "|\u00a9.*"
)
# As Excel and LibreOffice show a formula that failed, in any language, or a column too narrow.
_ERROR = re.compile(r"#[\u00a1\u00bf]?[A-Z][A-Z/0 ]+[!?]|#N/[AD]|#NV|#{3,}|Err:\d{3}")
_GUARDED = re.compile(r"""'(.*[^'])|="(.+)\"""")


def unguarded(cell: str) -> str:
    """`'0017` and `="0017"` keep a spreadsheet from making a number of `0017`."""
    parts = _GUARDED.fullmatch(cell)
    return parts[1] or parts[2] if parts else cell


def read_keyword(cell: str) -> Written:
    """`[exact]`, `"phrase"`, `+broad +words`, and any of them after a minus for a negative."""
    text = cell[1:].lstrip() if cell.startswith(("'+", "'-")) else cell
    negative = text.startswith("-")
    text = text.removeprefix("-").strip()
    minus = () if _ENCLOSED.fullmatch(text) else tuple(_MINUS_WORD.findall(text))
    if any(not word[0].isdigit() for word in minus):
        text = _MINUS_WORD.sub("", text).strip()
    else:
        minus = ()  # "freezer -20" has a temperature.
    match: Match | None = None
    if text.startswith("[") and text.endswith("]"):
        match, text = "exact", text[1:-1]
    elif len(text) > 1 and text[0] in _QUOTES and text[-1] in _QUOTES:
        match, text = "phrase", text[1:-1]
    elif text.startswith("+"):
        match = "broad"
    return Written(match, negative, " ".join(_MODIFIER.sub("", text).split()), minus)


@lru_cache(maxsize=256)
def read_match(cell: str) -> Written | None:
    """`Exact`, `Phrase match`, `negativeExact`, `Campaign negative`; None for anything else."""
    found, whole = _MATCH_TERMS.read(cell)
    if not whole:
        found, whole = _MATCH_TERMS.read(cell.partition("(")[0])
        whole = whole and bool(found) and "negativ" not in fold(cell.partition("(")[2])
    matches = [match for match in _MATCHES if match in found]
    if not whole or len(matches) > 1:
        return None
    return Written(matches[0] if matches else None, "negative" in found)


@lru_cache(maxsize=256)
def read_record(cell: str) -> Record:
    return _RECORDS.get(key_of(cell), "other")


@lru_cache(maxsize=256)
def read_status(cell: str) -> tuple[tuple[Level | None, State], ...] | None:
    """Each state that the cell names, with the level if it names that too (`Campaign paused`).

    A serving status, such as `Limited by budget`, names no state. None is for a cell of which no
    part is understood.
    """
    known, states = False, []
    for phrase in re.split(r"[;,:()\n]|\s[-\u2013]\s", cell):
        found, whole = _STATUS_TERMS.read(phrase)
        named = [state for state in State if whole and state.name.lower() in found]
        if named:
            states.append((next((level for level in _LEVELS if level in found), None), max(named)))
        known |= bool(named) or "serving" in found
    return tuple(states) if known else None


@lru_cache(maxsize=256)
def is_on_sale(cell: str) -> bool | None:
    """From `in_stock`, `Sold out`, a status or a number. None for anything else."""
    if re.fullmatch(r"'?-?[0-9][0-9.,]*", cell):
        return "-" not in cell and bool(cell.strip("'0.,"))
    if said := _AVAILABILITY.get(key_of(cell.rpartition("schema.org/")[2])):
        return said == "on"
    states = read_status(cell)
    return not any(state for _, state in states) if states else None


@lru_cache(maxsize=256)
def read_budget_type(cell: str) -> Literal["daily", "total"] | None:
    found, _ = _BUDGET_TERMS.read(cell)
    return "daily" if "daily" in found else "total" if "total" in found else None


@lru_cache(maxsize=256)
def is_automatic(bid_strategy: str) -> bool:
    return _AUTOMATIC.search(key_of(bid_strategy)) is not None


def is_error(cell: str) -> bool:
    return cell.startswith(("#", "Err:")) and _ERROR.fullmatch(cell) is not None


def may_be_total(cell: str) -> bool:
    """Whether it could label a total or a footer. It could be a name too, as `Total Gym` is."""
    return _TOTAL.fullmatch(cell) is not None


def is_total(cell: str, bare: bool = False) -> bool:
    """Whether it is nothing but such a label. The word alone is one only if `bare`."""
    return bool(_ONLY_TOTAL.fullmatch(cell) or (bare and _BARE_TOTAL.fullmatch(cell)))
