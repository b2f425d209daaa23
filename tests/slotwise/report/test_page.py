"""The page in a real browser."""

import pytest

from slotwise.report import page

pytestmark = pytest.mark.slow

HOSTILE = ["<script>document.title='ran'</script>", '"><img src=x onerror=alert(1)>', "{{ 7*7 }}"]


def names(browser):
    return browser.each("#advertisers tbody tr:not([hidden]) th", "e.textContent")


def sort(browser, heading):
    browser.each("#advertisers button", f"e.innerText == {heading!r} && e.click()")
    return names(browser)


@pytest.fixture
def show(browser, write, tmp_path):
    """Opens the report of some records. It must fetch nothing and raise nothing."""

    def run(lines, width=1280, **options):
        write(lines, **options)
        browser.open((tmp_path / "report.html").as_uri(), width)
        return browser

    yield run
    assert len(browser.seen("Network.requestWillBeSent")) == 1
    faults = ("Runtime.exceptionThrown", "Log.entryAdded", "Page.javascriptDialogOpening")
    assert browser.seen(*faults) == []


@pytest.fixture
def day(records):
    return [
        records.advertiser("shop 10", daily_budget=1000),
        records.advertiser("shop 9", budget=200),
        records.allocation(0, "shop 10", "shop 9"),
        records.allocation(40_000, "Zed"),
        records.allocation(80_000, "shop 9"),
        records.allocation(80_000),
        records.charge(10, "shop 10", 1_000_250_001),
        records.charge(10, "shop 10", -250_001),
        records.charge(40_010, "Zed", 500_000_001),
        records.charge(80_010, "shop 9", 90_000_000, slot=2),
    ]


def test_the_figures_are_shown(show, day):
    browser = show(day + day[-2:])
    assert browser.each("#revenue, #auctions, #fill") == ["1,590.00", "4", "75.0%"]
    assert browser.each("#ledger td:last-child") == ["1,590.250002", "-0.250001", "1,590.000001"]
    assert browser.each("#slots .bar") == ["750.13", "90.00"]
    assert browser.each("#credits tbody tr") == ["shop 10\n\t1\t0.25\t0.0%"]
    assert browser.each("#pacing small") == [
        "1,000.00 of 1,000.00 a day",
        "90.00 of 200.00 in total",
    ]
    assert "2 repeated records left out" in browser.each("footer")[0]


def test_marks_are_drawn_to_scale(show, day):
    browser = show(day)
    heights = browser.each(".column i", "e.offsetHeight / e.parentNode.offsetHeight")
    assert [height for height in heights if height] == pytest.approx([1, 0.5, 0.09], abs=0.01)
    assert browser.each("#pacing path.first", "e.getBBox().height") == pytest.approx([100, 45])


def test_spend_above_a_lowered_budget_is_explained(show, records, day):
    unchanged = records.advertiser("shop 10", daily_budget=1000)
    browser = show([*day, unchanged, records.advertiser("shop 9", budget=80)])
    assert browser.each("#pacing small") == [
        "1,000.00 of 1,000.00 a day",
        "90.00 of 80.00 in total*",
    ]
    assert "* The budget was changed" in browser.each("#pacing .footnote")[0]


def test_the_table_sorts_and_filters(show, day):
    browser = show(day)
    assert names(browser) == ["shop 10", "Zed", "shop 9"]
    assert sort(browser, "Spend") == ["shop 9", "Zed", "shop 10"]
    assert sort(browser, "Advertiser") == ["shop 9", "shop 10", "Zed"]
    assert sort(browser, "Budget used") == ["shop 10", "shop 9", "Zed"]
    assert sort(browser, "Budget used") == ["shop 9", "shop 10", "Zed"]
    browser.each("#search", "e.focus()")
    browser.call("Input.insertText", text="zE")
    assert (names(browser), browser.each("[role=status]")) == (["Zed"], [""])
    browser.call("Input.insertText", text="<b>")
    assert browser.each("[role=status]") == ['Nothing matches "zE<b>" among the 3 listed here.']


def test_refunds_have_their_own_line(show, records, day):
    browser = show([*day, records.charge(80_020, "Zed", -2_000_000, slot=0, refund_id="r")])
    amounts = ["1,590.250002", "-0.250001", "-2.000000", "1,588.000001"]
    assert browser.each("#ledger td:last-child") == amounts
    assert browser.each("#credits tbody tr")[0] == "Zed\n\t1\t2.00\t\u2013\t2.00\t0.4%"


def test_campaigns_and_credits_by_reason(show, credited):
    browser = show(credited, 360)
    assert browser.each("#campaigns tbody th", "e.textContent") == ["=Winter", "s", "none"]
    assert browser.each("#campaigns tbody td:nth-child(3)") == ["8.00", "1.00", "-2.00"]
    assert browser.each("#credits tfoot td") == ["4", "15.00", "1.00", "4.00", "8.00", "2.00", ""]
    assert browser.each("#ledger tbody th")[2] == "Credits: repeated clicks"
    notes = browser.each("#clicks, #repeated, #sold, #returned")
    assert notes == ["3", "without 1 repeated", "30.00", "after 20.00 returned"]
    assert browser.each("html", "e.scrollWidth - e.clientWidth") == [0]


def test_products_and_their_orders(show, records):
    browser = show([
        records.allocation(0, f"a:{HOSTILE[1]}", "b:tent"),
        records.charge(1, "a", 3_000_000, product=HOSTILE[1]),
        records.charge(1, "b", 2_000_000, product="tent"),
        records.sale(9, "o", "b:tent", 50_000_000),
    ], 360)  # fmt: skip

    def shown():
        return browser.each("#products tbody tr:not([hidden]) th", "e.textContent")

    assert browser.each("#sold, #sold + small") == ["50.00", "1 order, 10.0\u00d7 the spend"]
    cells = browser.each("#products tbody tr:last-child td", "e.textContent")
    assert cells == ["b", "2.00", "1", "50.00", "25.0\u00d7", "1", "1", "2.00"]
    assert shown() == [HOSTILE[1], "tent"]
    browser.each("#products button", "e.innerText == 'Return' && e.click()")
    assert shown() == ["tent", HOSTILE[1]]
    browser.each("[data-table=products]", "e.focus()")
    browser.call("Input.insertText", text="TEN")
    assert shown() == ["tent"]
    assert browser.each("html", "e.scrollWidth - e.clientWidth") == [0]


def test_clicks_and_how_well_they_were_predicted(show, records, tmp_path):
    lines = [records.seen("win", ("a", 0.2), ("b", 0.1)) for _ in range(100)]
    lines += [records.seen("click", ("a", 0.2)) for _ in range(40)]
    browser = show([records.allocation(0, "a", "b"), *lines, *lines[-3:]])
    assert browser.each("#clicks, #clicks + small") == ["40", "20.0% of 200 impressions"]
    assert browser.each("#clicked tbody tr") == ["1\t100\t40\t40.0%", "2\t100\t0\t0.0%"]
    assert "expected 30 clicks, and got 40" in browser.each("#calibration p")[0]
    # On axes up to 40%: 10% was predicted and none came, and 20% was and 40% came.
    box = browser.each("path.dots", "(b => [b.x, b.width, b.y, b.height])(e.getBBox())")
    assert box == [[25, 25, 0, 100]]
    assert ",100,40,0.4" in (tmp_path / "report.csv").read_text("utf-8-sig")


def test_clicks_without_wins_give_no_click_rate(show, records):
    lines = [records.seen(kind, ("a", 0.2), implied=kind == "win") for kind in ("win", "click") * 9]
    browser = show(lines)
    assert browser.each("#clicks, #clicks + small") == ["9", "no impressions reported"]
    assert "100.0%" not in browser.each("main")[0] and not browser.each("path.dots")


def test_ids_and_titles_stay_text(show, records):
    lines = [records.advertiser(id, budget=1) for id in HOSTILE]
    lines += [records.charge(0, id, amount) for id in HOSTILE for amount in (9, -1)]
    lines += [records.campaign(id, "c", name=id) for id in HOSTILE]
    title = "</title><b>Q3</b>"
    browser = show(lines, title=title, currency="<i>")
    assert sorted(sort(browser, "Advertiser")) == sorted(HOSTILE)
    assert browser.each("title, h1", "e.textContent") == [title, title]
    assert browser.each("script, img, header i", "e.tagName") == ["SCRIPT"]


def test_nothing_sticks_out_on_a_phone(show, records, day):
    long = "W" * 256
    browser = show([*day, records.advertiser(long, budget=1), records.charge(0, long, 10**15)], 360)
    assert browser.each("html", "e.scrollWidth - e.clientWidth") == [0]
    fits = "e.scrollWidth <= e.clientWidth && e.offsetHeight < 2 * parseFloat(style.fontSize)"
    assert all(browser.each(".tiles b", f"(style => {fits})(getComputedStyle(e))"))
    left = "e.getBoundingClientRect().left"
    before = browser.each("#advertisers tr > :first-child", left)
    assert browser.each(".scroll:has(#advertisers)", "(e.scrollLeft = 200, e.scrollLeft)") == [200]
    assert browser.each("#advertisers tr > :first-child", left) == before


def test_a_long_table_is_cut_but_its_total_is_not(show, day, monkeypatch):
    monkeypatch.setattr(page, "MAX_TABLE_ROWS", 1)
    browser = show(day)
    assert names(browser) == ["shop 10"]
    assert browser.each("#advertisers tfoot td")[0] == "1,590.00"
    assert "The other 2 spent 590.00" in browser.each("main")[0]


@pytest.mark.parametrize("kind", ["nothing", "an empty auction", "a credit"])
def test_next_to_no_records_still_make_a_page(show, records, kind):
    lines = {"an empty auction": [records.allocation(0)], "a credit": [records.charge(0, "a", -1)]}
    text = show(lines.get(kind, [])).each("main")[0]
    assert "All records have the same time" in text and "1970" not in text
    assert "No budgets are known" in text and "None" not in text and "nan" not in text
