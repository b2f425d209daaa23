from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streams.sheets import numbers
from streams.sheets.tables import Number


@pytest.mark.parametrize(
    ("cell", "amount"),
    [
        ("$1,234.50", "1234.5"),
        ("1.234,50", "1234.5"),
        ("1\u202f234,50\u00a0€", "1234.5"),
        ("CHF 1'234.50", "1234.5"),
        ("₹1,23,456.00", "123456"),
        ("1,234,567", "1234567"),
        ("R$ 0,125", "0.125"),
        ("1234.567", "1234.567"),
        (".5", "0.5"),
        ("12,5 kr", "12.5"),
        ("Rp 750", "750"),
        ("Rp. 15.000,-", "15000"),
        ("Rp15.000", "15000"),
        ("IDR 15,000", "15000"),
        ("RM12.50", "12.5"),
        ("R 45", "45"),
        ("1,500円", "1500"),
        ("\uffe51,500", "1500"),
        ("₩2,000", "2000"),
        ("25.000đ", "25000"),
        ("1.200 Ft", "1200"),
        ("12,50 TL", "12.5"),
        ("1.5E+03", "1500"),
        ('="1.20"', "1.2"),
        ("'1.20", "1.2"),
        ("auto: 1.20", "1.2"),
        ("$1.20 (enhanced)", "1.2"),
        ("\uff11.\uff15", "1.5"),
        (Number("1.234"), "1.234"),
    ],
)
@pytest.mark.parametrize("mark", [None, ".", ","])
def test_an_amount_that_shows_its_mark(cell, amount, mark):
    assert Decimal(numbers.read_amount(cell, mark)) == Decimal(amount)


@pytest.mark.parametrize(
    "cell",
    ["5k", "10%", "1.2M", "1-2", "1,2,3", "1.2.2024", "1 2", "#REF!", "inf", "$.", "ca 5", "5万円"],
)
def test_what_is_not_an_amount(cell):
    with pytest.raises(numbers.UnreadableError, match="not an amount"):
        numbers.read_amount(cell, ".")


@pytest.mark.parametrize("cell", ["-1", "(1.20)", "$-3", "-$3", "3-", Number("-0.5")])
def test_negative_amounts(cell):
    with pytest.raises(numbers.UnreadableError, match="negative"):
        numbers.read_amount(cell, ".")


@pytest.mark.parametrize("cell", ["", "--", "-", "\u2014", "$ -", "N/A"])
def test_blanks(cell):
    assert numbers.is_blank(cell)


def test_three_digits_after_one_mark_follow_the_sheet():
    assert numbers.find_mark(["1,234", "0.50", "7"]) == "."
    assert numbers.find_mark(["1.234", "0,50"]) == ","
    assert numbers.find_mark(["1,234", "7", Number("0.5")]) is None
    assert numbers.find_mark(["0.50", "0,50"]) is None
    assert Decimal(numbers.read_amount("1,234", ".")) == 1234
    assert Decimal(numbers.read_amount("1,234", ",")) == Decimal("1.234")
    with pytest.raises(numbers.AmbiguousError):
        numbers.read_amount("1,234", None)


def test_counts_are_whole():
    cells = ["451,493", "1.000", "1 234", "12.0", "12,00", Number("7")]
    assert [numbers.read_count(cell) for cell in cells] == [451_493, 1000, 1234, 12, 12, 7]
    for cell in ("< 10", "1.5", Number("1.234")):
        with pytest.raises(numbers.UnreadableError):
            numbers.read_count(cell)


@settings(derandomize=True, deadline=None)
@given(
    st.decimals(0, 10**9, places=2),
    st.sampled_from([",.", ".,", " ,", "'."]),
    st.sampled_from(["{}", "${}", "{} €", "USD {}"]),
)
def test_cents_read_back_in_any_style(amount, marks, style):
    cell = style.format(f"{amount:,}".translate(str.maketrans(",.", marks)))
    assert Decimal(numbers.read_amount(cell, None)) == amount


@pytest.mark.parametrize(
    "cell",
    [
        "2026-03-14",
        "2026/3/14",
        "20260314",
        "2026-03-14 00:00:00",
        "3/14/2026",
        "14/03/26",
        "14.3.2026",
        "Mar 14, 2026",
        "14-Mar-26",
        "14. März 2026",
        "14 de marzo de 2026",
    ],
)
def test_a_date_that_shows_its_order(cell):
    assert numbers.read_date(cell, None) == [date(2026, 3, 14)]


@pytest.mark.parametrize("cell", ["March 1st, 2026", "1er mars 2026", "1º de março de 2026"])
def test_a_day_may_be_an_ordinal(cell):
    assert numbers.read_date(cell, None) == [date(2026, 3, 1)]


def test_other_dates_follow_the_sheet():
    assert numbers.find_order(["01/02/2026", "14/02/2026"]) == "dmy"
    assert numbers.find_order(["02/14/2026", "14/02/2026"]) is None
    assert numbers.read_date("01/02/2026", None) == [date(2026, 1, 2), date(2026, 2, 1)]
    assert numbers.read_date("01/02/2026", "dmy") == [date(2026, 2, 1)]
    assert numbers.read_date("No end date", None) == numbers.read_date("[]", None) == []
    for cell in ("soon", "31/31/2026", "2026-02-30", "46000", "#REF!"):
        with pytest.raises(numbers.UnreadableError):
            numbers.read_date(cell, None)


@pytest.mark.parametrize("cell", ["$1,500", "RM 1.500", "¥1.500"])
def test_a_currency_with_decimals_leaves_the_doubt(cell):
    with pytest.raises(numbers.AmbiguousError):
        numbers.read_amount(cell, None)


@pytest.mark.parametrize(
    "sheet",
    [
        'Keyword,Bid,Budget\ntea,¥40,"8,000"',
        'Keyword,Bid (JPY),Budget\ntea,40,"8,000"',
        "Keyword,Bid,Budget,Currency\ntea,40,8.000,IDR",
    ],
)
def test_a_sheet_in_a_currency_without_decimals_has_thousands(imported, sheet):
    (message,) = imported(sheet).messages
    assert (message["keywords"][0]["bid"], message["budget"]) == (40, 8000)
