"""Amounts, counts and dates as people write them: `$1,234.50`, `1.234,50 EUR`, `31/03/2026`.

Most amounts show their own decimal mark, and most dates their order. `1,234` and `01/02/2026` do
not, so they take it from the rest of the sheet or from the user, and are never guessed.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import Literal

from solver.inputs.limits import MICROS
from streams.sheets.notation import fold
from streams.sheets.tables import Number

Mark = Literal[".", ","]
DateOrder = Literal["dmy", "mdy"]

# The cent sign is left out, or 50 cents would be read as 50 units.
_SYMBOL = r"[A-Z]{0,3}[$\u00a3-\u00a5\u0e3f\u20a0-\u20bf]"
_ABBREVIATIONS = (
    r"[Kk]r|Fr|Rs|Rp|RM|R|TL|Ft|K[Ss]h|Dhs?|S/|lei|zł|Kč|đ|VNĐ|円|元|원|บาท"
    "|\u0440\u0443\u0431|\u0433\u0440\u043d|\u043b\u0432|\u0631\\.\u0633|\u062f\\.\u0625"
)
CURRENCY = rf"(?:{_SYMBOL}|[A-Z]{{3}}|(?:{_ABBREVIATIONS})\.?)"
# Nobody writes three decimals of these. The yen's sign is the yuan's too, so it needs its comma.
_WHOLE = re.compile(r"JPY|円|KRW|₩|원|IDR|Rp\.?|VND|VNĐ|₫|đ|HUF|Ft\.?|ISK|CLP|COP|PYG|₲")
_THOUSANDTHS = ("KWD", "BHD", "OMR", "JOD", "TND", "LYD")
_LEAST_PERCENTAGE = 50
_ENHANCED = "enhanced|mejorado|avanzado|otimizado|auto-optimiert|optimiert|optimisé"
# `'1.20` and `="1.20"` force a number to stay text. "auto:" and "(enhanced)" are Google's.
_AMOUNT = re.compile(
    rf"""(?:'|="|[Aa]uto\w{{0,7}}\.?\s?:)?\s?(?P<before>{CURRENCY})?\s?
    (?P<digits>[0-9.,](?:[0-9.,'\u2019\s]{{0,30}}[0-9.,])?)(?P<exponent>[eE][+-]?[0-9]{{1,2}})?
    (?:(?<=[0-9][.,])[-\u2013]{{1,2}})?
    \s?(?P<after>{CURRENCY})?\s?(?:\((?i:{_ENHANCED})\)|")?""",
    re.VERBOSE,
)
_NEGATIVE = re.compile(rf"{CURRENCY}?\s?[-\u2212(].*[0-9].*|.*[0-9]-")
# An accountant's format shows 0 as a dash beside the currency. "TBD" alone is no currency.
_BLANK = re.compile(
    rf"'?\s?(?:{_SYMBOL}|(?:{CURRENCY}\s*)?[-\u2013\u2014]+(?:\s*{_SYMBOL})?)?"
    r"|(?i:n/?a|nan|null|none)|\[\]"
)
_NO_DATE = re.compile(
    r"no end.*|not set|ongoing|never|ninguna|sin .*|nenhuma|sem .*|kein.*|aucun.*"
)
_TIME_OF_DAY = re.compile(r"[T ]\d\d?:\d\d.*")
_ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th|er|o)\b")
# How each month's name starts, in the languages of the vocabulary.
_MONTHS = "jan|ene fe mar a[pbv]r ma[yi] jui?n jui?l a[ugo] se o[cku]t nov d[ei][cz]"


def _spelling(point: str, comma: str) -> re.Pattern[str]:
    # India groups by two above the thousands.
    gap = rf"[{comma}'\u2019\s]"
    grouped = rf"[1-9][0-9]{{0,2}}(?:(?:{gap}[0-9]{{3}})+|(?:{gap}[0-9]{{2}})+{gap}[0-9]{{3}})"
    return re.compile(rf"(?=.*[0-9])({grouped}|[0-9]*)(?:[{point}]([0-9]*))?")


_SPELLINGS: dict[Mark, re.Pattern[str]] = {".": _spelling(".", ","), ",": _spelling(",", ".")}


class UnreadableError(ValueError):
    """Its message says what is wrong with the cell, to follow the column's name."""


class AmbiguousError(Exception):
    """The cell means one number with a decimal point and another with a decimal comma."""


@lru_cache(maxsize=1024)
def is_blank(cell: str) -> bool:
    """Whether the cell is empty, or holds what exports and spreadsheets write for no value."""
    return not cell or _BLANK.fullmatch(cell) is not None


def find_mark(cells: Iterable[str], currencies: Collection[str] = ()) -> Mark | None:
    """The decimal mark of all cells that show one, if they agree. `currencies` are the sheet's."""
    currency = next(iter(currencies)) if len(currencies) == 1 else ""
    readings = [_readings(cell, currency) for cell in cells if not isinstance(cell, Number)]
    marks = {next(iter(ways)) for ways in readings if len(ways) == 1}
    return marks.pop() if len(marks) == 1 else None


def currency_of(cell: str) -> str | None:
    parts = _AMOUNT.fullmatch(unicodedata.normalize("NFKC", cell))
    return parts["before"] or parts["after"] if parts else None


def is_amount(cell: str) -> bool:
    return bool(_readings(cell))


def read_amount(cell: str, mark: Mark | None, per_period: bool = False) -> str:
    """The amount in plain decimal notation. If `per_period`, it may be `10.00/day`."""
    if per_period and (parts := re.fullmatch(r"(.*\d.*?)\s?/\s?[^\W\d]+", cell[:100])):
        cell = parts[1]
    if _NEGATIVE.fullmatch(cell):
        raise UnreadableError("is negative")
    if isinstance(cell, Number):
        return str(cell)
    readings = _readings(cell)
    if not readings:
        raise UnreadableError("is not an amount")
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    if mark is None:
        raise AmbiguousError
    return readings[mark]


def read_return(cell: str, mark: Mark | None, in_percent: bool) -> int:
    """Millionths of what a unit spent is to bring back: `4`, `4x`, `4:1` and `400%` are one."""
    number, unit = re.findall(r"(?s)^(.*?)\s?(%|[xX\xd7]|:\s?1|)\Z", cell[:100])[0]
    try:
        times = Decimal(read_amount(number if unit else cell, mark))
    except AmbiguousError:
        raise UnreadableError("could hold decimals or thousands") from None
    # A slip by a factor of 100 would spend the budget on nothing, or never bid.
    if not unit and (times >= _LEAST_PERCENTAGE) != in_percent and times:
        raise UnreadableError("could be a factor or a percentage")
    if unit == "%" or (in_percent and not unit):
        times /= 100
    if not Decimal("0.01") <= times <= 1000:
        raise UnreadableError("must be from 0.01x to 1000x")
    return round(times * MICROS)


def read_count(cell: str) -> int:
    """A whole number. Here `1.000` is a thousand, for nobody counts clicks to three places."""
    if cell.isascii() and cell.isdigit() and len(cell) < 20:
        return int(cell)
    readings = _readings(cell)
    if isinstance(cell, Number):
        readings.pop(",", None)
    counts = [count for count in map(float, readings.values()) if count.is_integer()]
    if not counts:
        raise UnreadableError("is not a count")
    return int(max(counts))


def find_order(cells: Iterable[str]) -> DateOrder | None:
    """The order of all dates that show one, if they agree."""
    orders = {next(iter(ways)) for ways in map(_orders, cells) if len(ways) == 1}
    return orders.pop() if len(orders) == 1 else None


def read_date(cell: str, order: DateOrder | None) -> list[date]:
    """The days that the cell may mean: none for a blank, and two if its order is in doubt."""
    if is_blank(cell) or _NO_DATE.fullmatch(fold(cell)):
        return []
    if ways := _orders(cell):
        return [ways[order]] if order and order in ways else sorted(set(ways.values()))
    text = _ORDINAL.sub("", fold(_TIME_OF_DAY.sub("", cell)))
    with suppress(ValueError):
        if parts := re.fullmatch(r"(\d{4}) (\d\d?) (\d\d?)|(\d{4})(\d\d)(\d\d)", text):
            return [date(*map(int, filter(None, parts.groups())))]
        named = r"(?:(?P<day>\d\d?) )?(?P<month>[a-z]+) (?(day)|(?P<late>\d\d?) )(?P<year>\d+)"
        if parts := re.fullmatch(named, text):
            for month, start in enumerate(_MONTHS.split(), 1):
                if re.match(start, parts["month"]):
                    return [date(_year(parts["year"]), month, int(parts["day"] or parts["late"]))]
    raise UnreadableError("is not a date")


def is_date(cell: str) -> bool:
    try:
        return bool(read_date(cell, None))
    except UnreadableError:
        return False


def _orders(cell: str) -> dict[DateOrder, date]:
    """The day that a date with the year last spells, for each order in which it spells one."""
    parts = re.fullmatch(r"(\d\d?)([-/.])(\d\d?)\2(\d\d|\d{4})", _TIME_OF_DAY.sub("", cell))
    ways: dict[DateOrder, date] = {}
    if parts:
        first, second, year = int(parts[1]), int(parts[3]), _year(parts[4])
        with suppress(ValueError):
            ways["dmy"] = date(year, second, first)
        # Those who write dates with points put the day first.
        if parts[2] != "." or not ways:
            with suppress(ValueError):
                ways["mdy"] = date(year, first, second)
    return ways


def _year(digits: str) -> int:
    return int(digits[:5]) + (2000 if len(digits) == 2 else 0)


def _readings(cell: str, currency: str = "") -> dict[Mark, str]:
    """The number that the cell spells, for each decimal mark with which it spells one."""
    parts = _AMOUNT.fullmatch(unicodedata.normalize("NFKC", cell))
    readings = {}
    for mark, spelling in _SPELLINGS.items():
        if parts and (number := spelling.fullmatch(parts["digits"])):
            whole = "".join(filter(str.isdigit, number[1]))
            readings[mark] = f"{whole or 0}.{number[2] or 0}{parts['exponent'] or ''}"
    if parts and len(set(readings.values())) > 1:
        currency = parts["before"] or parts["after"] or currency
        if _WHOLE.fullmatch(currency) or (currency.endswith("¥") and "," in parts["digits"]):
            del readings["," if "," in parts["digits"] else "."]
        elif currency in _THOUSANDTHS and "." in parts["digits"]:
            del readings[","]
    return readings
