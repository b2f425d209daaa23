"""What the user can tell an import, where a sheet does not say."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from solver.inputs.messages import Match
from streams.errors import UserError
from streams.messages.reasons import quote, suggest
from streams.sheets.numbers import DateOrder, Mark
from streams.sheets.vocabulary import HEADERS

STATUS_COLUMNS = (
    "status",
    "keyword_status",
    "ad_group_status",
    "campaign_status",
    "advertiser_status",
)
# The meanings that `--value` can assign, and the columns in which each is looked for.
VALUES = {
    meaning: columns
    for meanings, columns in (
        ("broad phrase exact", ("match", "type")),
        ("negative", ("match", "type", "record")),
        ("active paused removed", (*STATUS_COLUMNS, "status_reasons", "availability", "stock")),
        ("campaign_paused ad_group_paused", ("status", "status_reasons")),
        ("daily total", ("budget_type",)),
        ("automatic", ("bid_strategy",)),
        ("campaign ad_group keyword ad", ("record", "type")),
        ("blank", tuple(HEADERS)),
    )
    for meaning in meanings.split()
}


@dataclass(frozen=True)
class Options:
    columns: Mapping[str, str] = field(default_factory=dict)
    values: Sequence[tuple[str, str]] = ()
    bid_micros: int | None = None
    match: Match = "broad"
    timezone: str | None = None
    decimal_mark: Mark | None = None
    date_order: DateOrder | None = None
    encoding: str | None = None
    fill_down: bool = False
    campaigns: bool = False
    advertiser: str = ""


def parse_columns(choices: Iterable[str], meanings: Collection[str] = HEADERS) -> dict[str, str]:
    """The header or number that each `--column MEANING=HEADER` names. An empty one is no column."""
    return dict(_parse(choices, "--column", 'bid="Max CPC"', meanings))


def parse_values(
    choices: Iterable[str], meanings: Collection[str] = VALUES
) -> list[tuple[str, str]]:
    """The meaning and the text of each `--value MEANING=TEXT`."""
    return list(_parse(choices, "--value", 'paused="On ice"', meanings))


def _parse(
    choices: Iterable[str], option: str, example: str, meanings: Collection[str]
) -> Iterator[tuple[str, str]]:
    for choice in choices:
        name, equals, text = choice.partition("=")
        meaning = re.sub(r"[\s-]+", "_", name.strip().lower())
        if not equals:
            raise UserError(f"{option}: must look like {example}, got {quote(choice)}")
        if meaning not in meanings:
            hint = suggest(meaning, meanings) or f"; the meanings are {', '.join(meanings)}"
            raise UserError(f"{option}: {quote(name)} is not a meaning{hint}")
        yield meaning, text.strip()
