"""What each row of a keyword sheet says: a term, a product ad, or settings for those below it.

A fault in a keyword costs only its row, which is skipped with the reason. A fault in a status, or
in something that other rows inherit, stops the import: an unreadable budget must not mean no
budget, nor an unknown status that the keyword bids.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date

from streams.errors import UserError
from streams.messages import quote
from streams.messages.inbound import MAX_ID_CHARACTERS
from streams.sheets import notation, numbers
from streams.sheets.amounts import Amounts
from streams.sheets.columns import BUDGETS, Columns
from streams.sheets.notation import Level, Record, State
from streams.sheets.options import STATUS_COLUMNS, Options
from streams.sheets.places import Place, Places
from streams.sheets.products import fill_variants
from streams.sheets.summary import RAGGED, SheetLog, SkipError
from streams.sheets.tables import Row
from streams.sheets.terms import Term, TermReader

_MONEY = ("bid", "ad_group_bid", *BUDGETS)
_STATUSES = (*STATUS_COLUMNS, "status_reasons")
_SETTINGS = (*_STATUSES, *_MONEY, "bid_strategy", "start", "end", "target_return")
_LEVELS: dict[str, Level] = {
    "advertiser_status": "advertiser",
    "campaign_status": "campaign",
    "ad_group_status": "ad_group",
    "keyword_status": "keyword",
}
_FIRST_DAY, _LAST_DAY = date(1970, 1, 2), date(2999, 12, 30)
_ACCOUNT_LEVEL = re.compile(r"(?i)<account[ -]level>")


@dataclass(slots=True)
class Entry:
    """`default_bid_micros` is for the place's ad group, or without one for its campaign.

    `settings` are the campaign's, by the message's field: budgets and the target return in micros,
    and dates. `product` is one that the ad group advertises.
    """

    log: SheetLog
    row: int
    place: Place
    states: dict[Level, State] = field(default_factory=dict)
    settings: dict[str, int | date] = field(default_factory=dict)
    default_bid_micros: int | None = None
    bids_automatically: bool = False
    product: str = ""
    term: Term | None = None

    def error(self, problem: str) -> UserError:
        return UserError(f"{self.log.name}, row {self.row}: {problem}")


class SheetReader:
    def __init__(
        self, columns: Columns, log: SheetLog, unnamed: str, options: Options, daily: bool
    ) -> None:
        """`daily` is what a budget is that does not say, and `unnamed` the advertiser."""
        fill_variants(columns)
        self._columns, self._log, self._daily = columns, log, daily
        self._places = Places(columns, unnamed, options)
        self._as_campaigns = options.campaigns
        self._status_columns = [m for m in _STATUSES if m in columns]
        self._terms = TermReader(columns, log, options.match)
        rows = columns.table.rows
        self.amounts = Amounts(columns, _MONEY, options.decimal_mark)
        self._order = options.date_order or numbers.find_order(columns.cells("start", "end"))
        widths = Counter(len(row.cells) for row in [columns.header, *rows])
        self._width = widths.most_common(1)[0][0]
        targeted = [r for r in rows if self._has_target(r) and not self._is_total(r)]
        self._budgets_beside_targets = any(map(self._has_budget, targeted))
        self._names_with_targets = set(map(self._name, targeted)) - {""}
        self.keyword_rows = 0
        if self._places.is_unnamed and unnamed:
            lacking = "advertiser" if options.campaigns else "campaign"
            log.about += f"; no {lacking} column, so the advertiser is {quote(unnamed)}"

    def entries(self, advance: Callable[[float], None]) -> Iterator[Entry]:
        for row in self._columns.table.rows:
            try:
                self._check_shape(row)
                yield from self._read(row)
            except SkipError as skip:
                self._log.skip(row.number, *skip.args)
            advance(1)

    def _check_shape(self, row: Row) -> None:
        header = self._columns.header.cells
        if row.cells == header:
            raise SkipError("the header again")
        if self._is_total(row):
            raise SkipError("a total or a footer")
        if len(row.cells) > len(header):
            # An unquoted 1,50 or 1,234.50 adds a cell, even if the one pushed out is empty.
            cuts = [row.cells[i : i + 2] for m in _MONEY for i in self._columns.meanings.get(m, ())]
            cut = any(re.fullmatch(r"\D?\d+,\d[\d.]*", ",".join(pair)) for pair in cuts)
            if any(row.cells[len(header) :]) or (cut and len(row.cells) > self._width):
                raise self._fault(row, RAGGED)

    def _fault(self, row: Row, problem: str, cell: str = "") -> Exception:
        """For a row that cannot be placed. It is skipped, unless a budget would go with it."""
        if not self._has_budget(row):
            return SkipError(problem, cell)
        return self._columns.error(row, problem + (f", got {quote(cell)}" if cell else ""))

    def _is_total(self, row: Row) -> bool:
        text = self._columns.text
        if not self._has_target(row):
            labels = [cell for cell in row.cells if cell][:2]
            labelled = any(map(notation.may_be_total, labels))
            return labelled and self._name(row) not in self._names_with_targets
        label = text(row, "keyword") or text(row, "product") or text(row, "category")
        labelled = notation.is_total(label, bare=not self._name(row))
        return labelled and all(map(numbers.is_blank, self._columns.texts(row, "match")))

    def _has_target(self, row: Row) -> bool:
        text = self._columns.text
        return bool(text(row, "keyword") or text(row, "negative")) or self._bids_on_product(row)

    def _bids_on_product(self, row: Row) -> bool:
        text = self._columns.text
        if "record" in self._columns or not (text(row, "product") or text(row, "category")):
            return False
        # Among keywords these may be mere labels, so there it takes a bid to bid on them.
        return not self._columns.has_any("keyword", "negative") or self._has_amount(row, "bid")

    def _name(self, row: Row) -> str:
        return self._columns.text(row, "campaign") or self._columns.text(row, "advertiser")

    def _read(self, row: Row) -> Iterator[Entry]:
        record = self._record(row)
        if record == "list_link":
            return
        if record == "listed_negative":
            yield from self._read_listed_negative(row)
            return
        entry = self._read_settings(row, record)
        if record == "ad":
            entry.product = self._terms.id(row, "product")
        if record in ("campaign", "ad_group", "ad"):
            yield entry
            return
        self.keyword_rows += 1
        keyword, negative = (self._columns.text(row, m) for m in ("keyword", "negative"))
        own_term = keyword or not negative or self._bids_on_product(row)
        try:
            if own_term:
                term = self._terms.read(row, record == "negative")
                if self._places.has_campaigns and not (entry.place.campaign or term.negative):
                    raise SkipError("the account's own, not a campaign's")
                term.bid_micros = None if term.negative else self._amount(row, "bid")
                entry.term = term
                if term.negative and keyword.startswith("-") and self._has_amount(row, "bid"):
                    remark = "the minus makes it a negative, so its bid is not read"
                    self._log.note(row.number, remark, keyword)
        finally:
            yield entry  # The budget beside a faulty keyword still holds.
        for term in self._terms.negatives(row) if negative else ():
            # Beside a keyword, the status is the keyword's.
            states = {} if own_term else entry.states
            yield Entry(self._log, row.number, entry.place, states, term=term)

    def _read_listed_negative(self, row: Row) -> Iterator[Entry]:
        self.keyword_rows += 1
        places = self._places.using_list(row)
        if not places:
            raise SkipError("on a list of negatives that no campaign uses")
        entry = Entry(self._log, row.number, places[0], self._states(row, "keyword"))
        entry.term = self._terms.read(row, negative=True)
        yield from (replace(entry, place=place) for place in places)

    def _record(self, row: Row) -> Record:
        columns = self._columns
        if cell := columns.text(row, "record"):
            record = notation.read_record(cell)
            if record == "other" or (record == "ad" and not columns.text(row, "product")):
                raise SkipError("not a campaign, an ad group or a keyword", cell)
            return record
        if self._has_target(row):
            return "keyword"
        if not self._has_budget(row) and columns.texts(row, "ad_or_target"):
            raise SkipError("an ad or a target, not a keyword")
        if columns.has_any(*columns.targets) and self._lost_its_keyword(row):
            return "keyword"
        if not any(columns.texts(row, meaning) for meaning in _SETTINGS):
            raise SkipError("no keyword, bid, budget or status")
        return "ad_group" if columns.text(row, "ad_group") else "campaign"

    def _lost_its_keyword(self, row: Row) -> bool:
        """Whether the row has what only a keyword has. Its bid and status are nobody else's."""
        types = map(notation.read_match, self._columns.texts(row, "match"))
        plain = "ad_group" not in self._columns
        if any(t and t.match for t in types) or (plain and self._has_amount(row, "bid")):
            return True
        # Beside a product a status is the product's, unless budgets have rows of their own.
        is_owners = self._has_budget(row) and not self._budgets_beside_targets
        of_products = plain and self._columns.has_any("product", "category")
        return of_products and not is_owners and bool(self._columns.texts(row, "status"))

    def _place(self, row: Row, level: Level) -> Place:
        place = self._places.find(row)
        if _ACCOUNT_LEVEL.fullmatch(place.campaign):
            if not (self._as_campaigns and place.account and self._has_target(row)):
                raise SkipError("the account's own, not a campaign's")
            place = Place(place.account, "", "")
        elif not place.campaign:
            # A row that has only lost its campaign's name must neither bid nor stop the account.
            is_said = self._has_budget(row) or self._columns.texts(row, "advertiser_status")
            is_own = (level == "campaign" and is_said) or not self._places.has_campaigns
            if not (self._as_campaigns and place.account and is_own):
                raise SkipError("no campaign or advertiser (--fill-down takes the one above)")
            if self._places.has_campaigns:
                self._log.note(row.number, "no campaign, so the settings are the advertiser's")
        if spoilt := next(filter(notation.is_error, place), None):
            raise self._fault(row, "a spreadsheet has spoilt the name", spoilt)
        if len(place.account) + len(place.campaign) >= MAX_ID_CHARACTERS:
            raise SkipError(f"a name of {MAX_ID_CHARACTERS} characters or more", place.campaign)
        return place

    def _read_settings(self, row: Row, record: Record) -> Entry:
        level: Level = record if record in ("campaign", "ad_group") else "keyword"
        entry = Entry(self._log, row.number, self._place(row, level), self._states(row, level))
        for meaning in BUDGETS:
            if (amount := self._inherited_amount(row, meaning)) is not None:
                entry.settings[self._budget_field(row, meaning)] = amount
        for meaning in ("start", "end"):
            if day := self._date(row, meaning, level):
                entry.settings[meaning] = day
        if self._has_amount(row, "target_return"):
            entry.settings["target_return"] = self._target_return(row)
        strategies = self._columns.texts(row, "bid_strategy")
        entry.bids_automatically = any(map(notation.is_automatic, strategies))
        entry.default_bid_micros = self._inherited_amount(row, "ad_group_bid")
        if level != "keyword" and entry.default_bid_micros is None:
            entry.default_bid_micros = self._inherited_amount(row, "bid")
        return entry

    def _states(self, row: Row, own: Level) -> dict[Level, State]:
        states: dict[Level, State] = {}
        unplaced = []
        for meaning in self._status_columns:
            for cell in self._columns.texts(row, meaning):
                for named, state in self._status(row, meaning, cell):
                    if level := named or _LEVELS.get(meaning):
                        states[level] = max(state, states.get(level, state))
                    else:
                        unplaced.append(state)
        # Beside "Keyword status", a plain "Status" may only repeat that the campaign is paused. And
        # beside "Ad group status" on a row without a keyword, Ads Editor has an ad's there.
        repeated = own in states and max(states.values()) >= max(unplaced, default=0)
        foreign = own in states and own != "keyword" and "keyword" in self._columns
        if unplaced and not repeated and not foreign:
            states[own] = max(unplaced)
        return states

    def _status(self, row: Row, meaning: str, cell: str) -> tuple[tuple[Level | None, State], ...]:
        said = notation.read_status(cell)
        if said is None and not numbers.is_blank(cell):
            if meaning != "status_reasons":
                value = quote(cell)
                advice = f"say which it is with --value active={value} or --value paused={value}"
                problem = f"the {meaning.replace('_', ' ')} {value} is not known"
                raise self._columns.error(row, f"{problem}; {advice}")
            self._log.note(row.number, "a reason or action that switches nothing off", cell)
        return said or ()

    def _budget_field(self, row: Row, meaning: str) -> str:
        if meaning == "budget":
            period = self._columns.text(row, "budget_type")
            period = "" if numbers.is_blank(period) else period
            period = period or self._columns.text(row, meaning).partition("/")[2]
            if kind := notation.read_budget_type(period):
                return "daily_budget" if kind == "daily" else "budget"
            if period:
                problem = f"the budget type {quote(period)} is neither daily nor total"
                advice = "say which with --column daily_budget=... or total_budget=..."
                raise self._columns.error(row, f"{problem}; {advice}")
            meaning = "daily_budget" if self._daily else "total_budget"
            choices = "--column daily_budget=... or total_budget=... says otherwise"
            self._log.note(row.number, f"a {meaning.replace('_', ' ')}, unless {choices}")
        return meaning.removeprefix("total_")

    def _target_return(self, row: Row) -> int:
        cell = self._columns.text(row, "target_return")
        in_percent = "%" in "".join(self._columns.headers("target_return"))
        try:
            return numbers.read_return(cell, self.amounts.mark, in_percent)
        except numbers.UnreadableError as error:
            problem = f"the target return {error}, got {quote(cell)}"
            raise self._columns.error(row, f"{problem}; write it as 4x or as 400%") from None

    def _date(self, row: Row, meaning: str, level: Level) -> date | None:
        if not (cell := self._columns.text(row, meaning)):
            return None
        if level != "campaign" and ("record" in self._columns or level == "ad_group"):
            if not numbers.is_blank(cell):
                self._log.note(row.number, "only a campaign's own dates are read", cell)
            return None
        try:
            days = numbers.read_date(cell, self._order)
        except numbers.UnreadableError as error:
            advice = f"write it as 2026-03-31, or leave the column with --column {meaning}="
            problem = f"the {meaning} {error}, got {quote(cell)}"
            raise self._columns.error(row, f"{problem}; {advice}") from None
        # Platforms write the year 1 or 9999 for a flight that is open at that end.
        days = [
            day for day in days if (day >= _FIRST_DAY if meaning == "start" else day <= _LAST_DAY)
        ]
        days = [min(max(day, _FIRST_DAY), _LAST_DAY) for day in days]
        if len(days) < 2:
            return days[0] if days else None
        if meaning == "start" and max(days) < date.today():
            self._log.note(row.number, "a start that is past in either order is left out", cell)
            return None
        problem = f"the {meaning} {quote(cell)} could have the day or the month first"
        advice = "say which with --date-order dmy or --date-order mdy"
        raise self._columns.error(row, f"{problem}; {advice}")

    def _has_budget(self, row: Row) -> bool:
        return any(self._has_amount(row, meaning) for meaning in BUDGETS)

    def _has_amount(self, row: Row, meaning: str) -> bool:
        return not numbers.is_blank(self._columns.text(row, meaning))

    def _amount(self, row: Row, meaning: str) -> int | None:
        return self.amounts.read(row, meaning, self._columns.text(row, meaning))

    def _inherited_amount(self, row: Row, meaning: str) -> int | None:
        try:
            return self._amount(row, meaning) if meaning in self._columns else None
        except SkipError as skip:
            reason, cell = skip.args
            raise self._columns.error(row, f"{reason}, got {quote(cell)}") from None
