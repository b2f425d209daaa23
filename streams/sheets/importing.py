"""A whole import: which tables are keyword sheets, and their way through the other modules.

Every file is read and checked before a message is returned, so an import is whole or nothing.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from streams.errors import UserError
from streams.messages.reasons import printable, quote, suggest
from streams.sheets.advertisers import to_messages
from streams.sheets.campaigns import build_campaign, check_spellings, count_imported, gather
from streams.sheets.columns import (
    BUDGETS,
    Columns,
    check_unused,
    column_index,
    find_meanings,
    read_columns,
)
from streams.sheets.entries import Entry, SheetReader
from streams.sheets.notation import key_of
from streams.sheets.options import Options
from streams.sheets.summary import SheetLog, Summary, count
from streams.sheets.tables import Table, read_tables
from streams.sheets.vocabulary import HEADERS

# Opens a stage of the work, given its name and size, and yields what advances it.
Progress = Callable[[str, float | None], AbstractContextManager[Callable[[float], None]]]
Sheet = tuple[Columns, SheetLog, Path]


def import_sheets(
    paths: Sequence[Path],
    options: Options,
    progress: Progress = lambda stage, size: nullcontext(lambda amount: None),
) -> tuple[list[bytes], Summary]:
    """The `advertiser` messages for these files, as JSON, and the account of what was done."""
    summary = Summary()
    with progress("Opening", None):
        sheets = [sheet for path in paths for sheet in _sheets(path, options, summary)]
        _check_columns([columns for columns, _, _ in sheets], options, summary)
    with progress("Reading rows", sum(len(c.table.rows) for c, _, _ in sheets)) as advance:
        entries = _entries(sheets, options, summary, advance)
    messages: list[bytes] = []
    uncapped = []
    by_id = gather(entries)
    check_spellings(by_id)
    with progress("Making advertisers", len(entries)) as advance:
        for id, own in by_id.items():
            campaign = build_campaign(id, own, options.bid_micros, summary)
            count_imported(campaign, summary)
            messages += to_messages(campaign, options.timezone)
            if campaign.keywords and campaign.settings.keys().isdisjoint(BUDGETS):
                uncapped.append(id)
            advance(len(own))
    if uncapped and any(columns.has_any(*BUDGETS) for columns, _, _ in sheets):
        who = quote(uncapped[0])
        others = f" and {count(len(uncapped) - 1, 'other')}" if len(uncapped) > 1 else ""
        summary.warnings.append(f"the sheets give no budget for {who}{others}")
    return messages, summary


def _entries(
    sheets: list[Sheet], options: Options, summary: Summary, advance: Callable[[float], None]
) -> list[Entry]:
    summary.has_campaigns = any(c.has_any("campaign", "campaign_id") for c, _, _ in sheets)
    summary.has_ad_groups = any(c.has_any("ad_group", "ad_group_id") for c, _, _ in sheets)
    # The ad platforms' budgets are daily, and only their sheets have ad groups.
    daily = any(columns.has_any("ad_group", "record") for columns, _, _ in sheets)
    entries: list[Entry] = []
    supplements: list[Entry] = []
    for columns, log, path in sheets:
        stem = path.stem.encode(errors="replace").decode()
        reader = SheetReader(columns, log, stem, options, daily)
        (entries if _has_terms(columns) else supplements).extend(reader.entries(advance))
        summary.keyword_rows += reader.keyword_rows
        summary.currencies |= reader.currencies
    # A sheet of campaigns or ad groups gives its settings to those that have keywords elsewhere.
    names = set(map(key_of, {entry.place.campaign for entry in entries}))
    for entry in supplements:
        if key_of(entry.place.campaign) in names:
            entries.append(entry)
        else:
            entry.log.skip(entry.row, "a campaign that is in no keyword sheet")
    return entries


def _sheets(path: Path, options: Options, summary: Summary) -> Iterator[Sheet]:
    """The tables of one file that are to be read. The summary hears of the others too."""
    named = {m: header for m, header in options.columns.items() if column_index(header) is None}
    tables = read_tables(path, lambda row: len(find_meanings(row, named)), options.encoding)
    found = [read_columns(table, options) for table in tables]
    for each in filter(None, found):
        # A shop's list of products is no sheet of bids, unless it is all there is.
        if not each.has_any("keyword", "bid") and (len(found) > 1 or not options.bid_micros):
            for meaning in {"product", "category"} - options.columns.keys():
                each.meanings.pop(meaning, None)
    usable = [each for each in found if each and _is_usable(each)]
    if not usable:
        raise _no_keywords(path, tables)
    # Hidden sheets are drafts, and Amazon's search term sheets would count every click twice.
    preferred = [c for c in usable if not c.table.hidden and "search_term" not in c]
    chosen = preferred if any(map(_has_terms, preferred)) else usable
    for table, columns in zip(tables, found, strict=True):
        log = SheetLog(table.name, f"skipped, {_why_not(table, columns)}")
        summary.sheets.append(log)
        if columns and any(columns is other for other in chosen):
            number = columns.header.number
            log.about = f"{table.saved_as}, {f'header in row {number}' if number else 'no header'}"
            log.columns = {m: columns.headers(m) for m in HEADERS if m in columns}
            log.unused = list(map(columns.label, columns.unused()))
            for row in table.titles:
                log.skip(row.number, "above the header")
            yield columns, log, path


def _has_terms(columns: Columns) -> bool:
    return columns.has_any(*columns.targets, "negative")


def _is_usable(columns: Columns) -> bool:
    settings = (
        columns.has_any(*BUDGETS, "ad_group_bid", "campaign_status", "ad_group_status")
        or ("ad_group" in columns and "bid" in columns)
        # Beside columns that are not understood, a plain status may be a sitelink's.
        or ("status" in columns and not columns.unused())
    )
    names = columns.has_any("campaign", "advertiser")
    return bool(columns.table.rows) and (_has_terms(columns) or (names and settings))


def _why_not(table: Table, columns: Columns | None) -> str:
    if not table.rows:
        return "no rows"
    if columns is None or not _is_usable(columns):
        return "no keyword column"
    return "hidden" if table.hidden else "a report of search terms"


def _no_keywords(path: Path, tables: list[Table]) -> UserError:
    filled = [table for table in tables if table.rows]
    if not filled:
        return UserError(f"{path}: has no rows to import")
    rows = [
        table.header or max(table.rows[:10], key=lambda row: len(row.cells)) for table in filled
    ]
    headers = ", ".join(quote(cell) for cell in rows[0].cells[:12] if cell)
    advice = 'name it with --column keyword="..."'
    return UserError(f"{filled[0].name}: no keyword column among {headers}; {advice}")


def _check_columns(sheets: list[Columns], options: Options, summary: Summary) -> None:
    headers = [cell for columns in sheets for cell in columns.header.cells]
    for meaning, header in options.columns.items():
        numbered = column_index(header) is not None and any(meaning in c for c in sheets)
        if header and not numbered and key_of(header) not in map(key_of, headers):
            problem = f"no sheet has a column {quote(header)}{suggest(header, headers)}"
            raise UserError(f"--column {meaning}: {problem}")
    if not any(map(_has_terms, sheets)):
        raise _no_keywords(Path(), [sheets[0].table])
    has_bids = any(columns.has_any("bid", "ad_group_bid") for columns in sheets)
    for columns in filter(_has_terms, sheets):
        name = columns.table.name
        check_unused(columns, options.columns)
        if columns.has_any("keyword", "product") and not has_bids and options.bid_micros is None:
            others = ", ".join(map(columns.label, columns.unused()[:12]))
            problem = "no bid column" + (f" among {others}" if others else "")
            advice = 'name it with --column bid="...", or give a --default-bid'
            raise UserError(f"{name}: {problem}; {advice}")
        for has, lacks in (("impressions", "clicks"), ("clicks", "impressions")):
            if has in columns and lacks not in columns and lacks not in options.columns:
                problem = f"{printable(name)} has {has} but no {lacks}, so it gives no click rates"
                summary.warnings.append(f"{problem} (--column {lacks}=... names them)")
