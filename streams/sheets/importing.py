"""A whole import: which tables are keyword sheets, and their way through the other modules.

Every file is read and checked before a message is returned, so an import is whole or nothing.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path

from streams.errors import UserError
from streams.messages.reasons import counted, printable, quote
from streams.sheets.advertisers import to_messages
from streams.sheets.campaigns import Campaign, build_campaign, count_imported
from streams.sheets.columns import (
    BUDGETS,
    Columns,
    by_header,
    check_chosen,
    find_meanings,
    read_columns,
)
from streams.sheets.entries import Entry, SheetReader
from streams.sheets.notation import State, key_of
from streams.sheets.options import Options
from streams.sheets.owners import Owner, gather
from streams.sheets.summary import SheetLog, Summary
from streams.sheets.tables import Table, read_tables
from streams.sheets.unused import check_unused
from streams.sheets.vocabulary import HEADERS

# Opens a stage of the work, given its name and size, and yields what advances it.
Progress = Callable[[str, float | None], AbstractContextManager[Callable[[float], None]]]
Sheet = tuple[Columns, SheetLog, Path]


def unseen(stage: str, size: float | None) -> AbstractContextManager[Callable[[float], None]]:
    return nullcontext(lambda amount: None)


def import_sheets(
    paths: Sequence[Path],
    options: Options,
    progress: Progress = unseen,
) -> tuple[list[bytes], Summary]:
    """The messages for these files, as JSON, and the account of what was done."""
    summary = Summary()
    with progress("Opening", None):
        sheets = [sheet for path in paths for sheet in _sheets(path, options, summary)]
        _check_columns([columns for columns, _, _ in sheets], options, summary)
    if any("target_return" in columns for columns, _, _ in sheets):
        options = replace(options, campaigns=True)
    with progress("Reading rows", sum(len(c.table.rows) for c, _, _ in sheets)) as advance:
        entries = _entries(sheets, options, summary, advance)
    messages: list[bytes] = []
    built: dict[Owner, Campaign] = {}
    with progress("Making advertisers", len(entries)) as advance:
        for owner, own in gather(entries, options.campaigns).items():
            if owner.campaign and built[Owner(owner.advertiser)].state == State.REMOVED:
                for entry in own:
                    entry.log.skip(entry.row, "the advertiser is removed")
            else:
                built[owner] = build_campaign(owner, own, options.bid_micros, summary)
                count_imported(built[owner], summary)
                messages += to_messages(built[owner], options.timezone)
            advance(len(own))
    if any(columns.has_any(*BUDGETS) for columns, _, _ in sheets):
        _warn_of_uncapped(built, summary)
    if summary.keywords_per_campaign:  # Negatives alone leave the keywords as they are.
        summary.idle = [campaign.owner.label for campaign in _idle(built)]
    return messages, summary


def _warn_of_uncapped(built: dict[Owner, Campaign], summary: Summary) -> None:
    uncapped = [
        owner
        for owner, campaign in built.items()
        if campaign.keywords
        and (campaign.settings | built[Owner(owner.advertiser)].settings).keys().isdisjoint(BUDGETS)
    ]
    if uncapped:
        others = f" and {counted(len(uncapped) - 1, 'other')}" if len(uncapped) > 1 else ""
        summary.warnings.append(f"the sheets give no budget for {uncapped[0].label}{others}")


def _idle(built: dict[Owner, Campaign]) -> Iterator[Campaign]:
    with_campaigns = {Owner(owner.advertiser) for owner in built if owner.campaign}
    for owner, campaign in built.items():
        if not (campaign.keywords or campaign.state == State.REMOVED or owner in with_campaigns):
            yield campaign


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
        unnamed = options.advertiser or _named_by_file(path, sheets, options)
        reader = SheetReader(columns, log, unnamed, options, daily)
        (entries if _has_terms(columns) else supplements).extend(reader.entries(advance))
        summary.keyword_rows += reader.keyword_rows
        summary.currencies |= reader.amounts.currencies
    # A sheet of campaigns or ad groups gives its settings to those that have keywords elsewhere.
    places = {entry.place for entry in entries}
    campaigns = set(map(key_of, {place.campaign for place in places}))
    accounts = set(map(key_of, {place.account for place in places}))
    for entry in supplements:
        account, campaign, _ = entry.place
        if key_of(campaign) in campaigns if campaign else key_of(account) in accounts:
            entries.append(entry)
        else:
            what = "a campaign" if campaign else "an advertiser"
            entry.log.skip(entry.row, f"{what} that is in no keyword sheet")
    return entries


def _named_by_file(path: Path, sheets: list[Sheet], options: Options) -> str:
    """The advertiser of a sheet that names none, or "" if other sheets name its campaigns'."""
    if options.campaigns and any(c.has_any("campaign", "campaign_id") for c, _, _ in sheets):
        if any("advertiser" in columns for columns, _, _ in sheets):
            return ""
        # They may be one account's keywords and negatives, or the exports of two accounts.
        if len({each for _, _, each in sheets}) > 1:
            advice = "name it with --advertiser, or import each account's files apart"
            raise UserError(f"{path}: no column says whose campaigns these are; {advice}")
    return path.stem.encode(errors="replace").decode()


def _sheets(path: Path, options: Options, summary: Summary) -> Iterator[Sheet]:
    """The tables of one file that are to be read. The summary hears of the others too."""
    named = by_header(options.columns)
    tables = read_tables(path, lambda row: len(find_meanings(row, named)), options.encoding)
    found = [read_columns(table, options) for table in tables]
    has_others = len(list(filter(None, found))) > 1
    for each in filter(None, found):
        # A shop's list of products is no sheet of bids, unless it is all there is.
        is_list = not each.has_any("keyword", "bid", "target_return")
        if is_list and (has_others or not options.bid_micros):
            for meaning in {"product", "category"} - options.columns.keys():
                each.meanings.pop(meaning, None)
    usable = [each for each in found if each and _is_usable(each)]
    if not usable:
        raise _nothing_to_bid_on(path, tables, options)
    # Hidden sheets are drafts, and Amazon's search term sheets would count every click twice.
    preferred = [c for c in usable if not c.table.hidden and "search_term" not in c]
    chosen = preferred if any(map(_has_terms, preferred)) else usable
    for table, columns in zip(tables, found, strict=True):
        log = SheetLog(table.name, f"skipped, {_why_not(table, columns)}")
        summary.sheets.append(log)
        if columns and any(columns is other for other in chosen):
            columns.describe(log, HEADERS)
            yield columns, log, path


def _has_terms(columns: Columns) -> bool:
    return columns.has_any(*columns.targets, "negative")


def _is_usable(columns: Columns) -> bool:
    settings = (
        columns.has_any(*BUDGETS, "ad_group_bid")
        or columns.has_any("advertiser_status", "campaign_status", "ad_group_status")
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


def _no_bids(columns: Columns) -> UserError:
    others = ", ".join(map(columns.label, columns.unused()[:12]))
    problem = "no bid column" + (f" among {others}" if others else "")
    advice = 'name it with --column bid="...", or give a --default-bid'
    if "product" in columns and "keyword" not in columns:
        advice += "; a column Target return needs no bids, and --catalogue reads a list of products"
    return UserError(f"{columns.table.name}: {problem}; {advice}")


def _nothing_to_bid_on(path: Path, tables: list[Table], options: Options) -> UserError:
    filled = [table for table in tables if table.rows]
    if not filled:
        return UserError(f"{path}: has no rows to import")
    for table in filled if options.bid_micros is None else ():
        if (columns := read_columns(table, options)) and "product" in columns:
            return _no_bids(columns)
    rows = [
        table.header or max(table.rows[:10], key=lambda row: len(row.cells)) for table in filled
    ]
    headers = ", ".join(quote(cell) for cell in rows[0].cells[:12] if cell)
    advice = 'name it with --column keyword="..."'
    if re.search(r'(?i)^"<|"(?:title|(?:regular )?price|sku)"', headers):
        advice += ", or read a list of products with --catalogue"
    return UserError(f"{filled[0].name}: no keyword column among {headers}; {advice}")


def _check_columns(sheets: list[Columns], options: Options, summary: Summary) -> None:
    check_chosen(sheets, options)
    if not any(map(_has_terms, sheets)):
        raise _nothing_to_bid_on(Path(), [columns.table for columns in sheets], options)
    has_bids = any(columns.has_any("bid", "ad_group_bid", "target_return") for columns in sheets)
    for columns in filter(_has_terms, sheets):
        name = columns.table.name
        check_unused(columns, options)
        if columns.has_any("keyword", "product") and not has_bids and options.bid_micros is None:
            raise _no_bids(columns)
        for has, lacks in (("impressions", "clicks"), ("clicks", "impressions")):
            if has in columns and lacks not in columns and lacks not in options.columns:
                problem = f"{printable(name)} has {has} but no {lacks}, so it gives no click rates"
                summary.warnings.append(f"{problem} (--column {lacks}=... names them)")
