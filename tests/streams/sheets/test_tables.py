"""One sheet, saved in every way that people save it, imports the same."""

import csv
import io
import random
import zipfile

import openpyxl
import pytest
import xlwt

from streams.errors import UserError
from streams.sheets import tables

ROWS = [
    ["Campaign", "Keyword", "Max CPC", "Daily budget"],
    ["Café Über", "crème brûlée", "1.25", "1,200.50"],
    ["Café Über", "espresso, double; hot", "0.80", ""],
    ["Nordic", "boots", "12", "75"],
]
EXPECTED = {
    "Café Über": (1200.5, {"crème brûlée": 1.25, "espresso, double; hot": 0.8}),
    "Nordic": (75, {"boots": 12}),
}


def as_text(rows=ROWS, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def digest(result):
    return {
        id: (message["daily_budget"], {row["text"]: row["bid"] for row in message["keywords"]})
        for id, message in result.by_id.items()
    }


@pytest.mark.parametrize("delimiter", ",;\t|")
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_delimiters(imported, encoding, delimiter):
    assert digest(imported(as_text(delimiter=delimiter).encode(encoding))) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        as_text(lineterminator="\r"),
        as_text(quoting=csv.QUOTE_ALL),
        "sep=;\n" + as_text(delimiter=";"),
        as_text([["Keywords"], ['5" screens; May, 2024'], [], *ROWS]),
        as_text(
            [["Campaign", "All"], *ROWS, [], ["", "", "", ""], ["Total", "", "14.05", "1275.50"]]
        ),
        as_text([*ROWS[:2], ROWS[0], *ROWS[2:], ["\u00a92024 Some Corporation"]]),
        as_text([[" CAMPAIGN ", "key_word", "Max. CPC (USD)", "DailyBudget"], *ROWS[1:]]),
        as_text([["", *row, ""] for row in ROWS]),
        as_text([ROWS[0], *([*row, ""] for row in ROWS[1:])]),
        as_text([ROWS[0], ROWS[1], ROWS[2][:3], ROWS[3]]),
        as_text([row[::-1] for row in ROWS]),
        as_text([[f"\u00a0{cell}\u200b " for cell in row] for row in ROWS]) + "\x1a",
        as_text(delimiter=";")
        .replace("1,200.50", "1.200,50 €")
        .replace("1.25", "1,25")
        .replace("0.8", "0,8"),
    ],
)
def test_shapes(imported, text):
    assert digest(imported(text.encode())) == EXPECTED


def test_xlsx_with_the_data_on_a_later_sheet_and_a_hidden_draft(imported):
    draft = [ROWS[0], ["Nordic", "boots", 99, 1]]
    typed = [[], ["Spring plan"], *ROWS[:3], ["Nordic", "boots", 12.0, 0.1 * 750]]
    result = imported({"Notes": [["Read me"]], "Hidden draft": draft, "Plan": typed})
    assert digest(result) == EXPECTED
    assert "[Hidden draft]: skipped, hidden" in result.said
    assert result.skipped(2) == {"above the header": [2]}


def test_a_hidden_sheet_is_read_if_no_other_has_keywords(imported):
    assert digest(imported({"Notes": [["Read me"]], "Hidden": ROWS})) == EXPECTED


def test_a_merged_cell_stands_for_each_of_its_rows(imported, save):
    path = save({"Plan": ROWS}, "plan.xlsx")
    book = openpyxl.load_workbook(path)
    book.active.merge_cells("A2:A3")
    book.save(path)
    assert digest(imported(path)) == EXPECTED


def test_xls(imported, tmp_path):
    book = xlwt.Workbook()
    book.add_sheet("Empty")
    sheet = book.add_sheet("Plan")
    for number, row in enumerate([*ROWS[:3], ["Nordic", "boots", 12, 75]]):
        for column, cell in enumerate(row):
            sheet.write(number + 2, column + 1, cell)
    book.save(tmp_path / "plan.xls")
    assert digest(imported(tmp_path / "plan.xls")) == EXPECTED


@pytest.mark.parametrize("cell", ["#REF!", "=B9*2"], ids=["an error", "an unsaved formula"])
def test_a_cell_without_a_value_is_not_a_blank(imported, cell):
    with pytest.raises(UserError, match=r'row 2: the daily budget is not an amount, got "#'):
        imported({"Plan": [ROWS[0], ["A", "boots", 1, cell]]})
    result = imported({"Plan": [ROWS[0], ["A", "boots", cell, 5], ["A", "tent", 2]]}, bid_micros=9)
    assert digest(result) == {"A": (5, {"tent": 2})}
    assert result.skipped() == {"the bid is not an amount": [2]}


def test_an_error_in_an_xls(imported, tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Plan")
    for number, row in enumerate([ROWS[0], ["A", "boots", 1]]):
        for column, cell in enumerate(row):
            sheet.write(number, column, cell)
    sheet.row(1).set_cell_error(3, "#REF!")
    book.save(tmp_path / "plan.xls")
    with pytest.raises(UserError, match='the daily budget is not an amount, got "#REF!"'):
        imported(tmp_path / "plan.xls")


def test_an_error_in_an_ods(imported):
    def row(*cells):
        return f"<table:table-row>{''.join(cells)}</table:table-row>"

    def cell(text, more=""):
        start = f'<table:table-cell office:value-type="string"{more}>'
        return f"{start}<text:p>{text}</text:p></table:table-cell>"

    error = cell("#REF!", ' office:string-value="" calcext:value-type="error"')
    rows = row(*map(cell, ROWS[0])) + row(*map(cell, ["A", "boots", "1"]), error)
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as writing:
        writing.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        writing.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        writing.writestr("content.xml", f'<table:table table:name="Plan">{rows}</table:table>')
    with pytest.raises(UserError, match='got "#REF!"'):
        imported(archive.getvalue())


def test_the_bytes_decide_the_format(imported, save):
    assert digest(imported(save(as_text(delimiter="\t").encode("utf-16"), "a.xls"))) == EXPECTED


@pytest.mark.parametrize(
    ("keyword", "encoding"), [("сапоги", "cp1251"), ("登山靴", "gbk"), ("słoik", "cp1250")]
)
def test_other_code_pages_must_be_named(imported, keyword, encoding):
    data = f"Keyword,Bid\n{keyword},1\n".encode(encoding)
    with pytest.raises(UserError, match=r"line 2 is neither UTF-8 nor Western text"):
        imported(data)
    assert imported(data, encoding=encoding).bids("sheet") == {(keyword, "broad"): 1}


def zipped():
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as writing:
        writing.writestr("bulk.csv", as_text())
    return archive.getvalue()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "has no rows"),
        (b"Keyword,Bid\n", "has no rows"),
        (b'Keyword,Bid\nboots,1\n"tent,2\nsocks,3\n', "row 3: a quotation mark is never closed"),
        (b'Keyword,Bid\n"tent,2\n"wool" socks,3\n', "row 2: a quotation mark is never closed"),
        (b"Keyword,Bid\ncaf\xc3\xa9,1\nth\xe9,2\n", "line 3 is not UTF-8, unlike others"),
        (b"Keyword,Bid\nth\xe9,2\ncaf\xc3\xa9,1\n", "line 2 is not UTF-8, unlike others"),
        (b"%PDF-1.7 stream of bytes\0\1", "neither text nor a workbook"),
        (b"PK\3\4 cut short", "damaged, protected"),
        (b"\xd0\xcf\x11\xe0 cut short", "damaged, protected"),
        (zipped(), "unpack it first"),
    ],
)
def test_a_file_that_cannot_be_read_names_the_cause(imported, data, cause):
    with pytest.raises(UserError, match=cause):
        imported(data)


def test_a_stray_cell_in_the_far_corner_is_refused_at_once(imported, save):
    path = save({"Plan": ROWS}, "plan.xlsx")
    book = openpyxl.load_workbook(path)
    book.active["XFD1048576"] = "x"
    book.save(path)
    with pytest.raises(UserError, match="oversized workbook"):
        imported(path)


def test_the_size_limit_counts_a_workbook_unpacked(imported, save, monkeypatch):
    path = save({"Plan": ROWS})
    monkeypatch.setattr(tables, "MAX_FILE_BYTES", path.stat().st_size)
    with pytest.raises(UserError, match="must hold at most"):
        imported(path)


def test_a_garbled_sheet_gives_valid_messages_or_a_plain_error(imported):
    chance = random.Random(1)
    pieces = [*',;\t\n"[]-+.$é\0', "--", "1e99", "Total", "Type", "Parent Id", "9" * 40]
    outcomes = set()
    for _ in range(300):
        text = list(as_text())
        for _ in range(chance.randrange(1, 5)):
            text[chance.randrange(len(text))] = chance.choice(pieces)
        try:
            outcomes.add(type(imported("".join(text).encode())).__name__)
        except UserError as error:
            assert "\n" not in str(error)
            outcomes.add("error")
    assert outcomes == {"Imported", "error"}
