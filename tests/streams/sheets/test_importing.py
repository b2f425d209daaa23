"""The rules of an import that hold in every layout."""

import random
import re
from pathlib import Path

import pytest

from streams.errors import UserError
from streams.messages import MAX_MESSAGE_BYTES, decode
from streams.sheets import campaigns
from streams.sheets.advertisers import estimate_click
from streams.sheets.columns import find_meanings
from streams.sheets.options import parse_columns
from streams.sheets.vocabulary import HEADERS


def test_notation(imported):
    result = imported('''
        Keyword,Bid,Negative keyword
        [red boots],1,cheap
        """red boots""",2,
        \u201cblue boots\u201d,3,
        +red +boots,4,[boots chemist]
        c++ book,5,
        -free,,
        "-""second hand""",,
        ''')
    assert result.bids("sheet") == {
        ("red boots", "exact"): 1,
        ("red boots", "phrase"): 2,
        ("blue boots", "phrase"): 3,
        ("red boots", "broad"): 4,
        ("c++ book", "broad"): 5,
    }
    assert result.negatives("sheet") == [
        ("cheap", "broad"),
        ("boots chemist", "exact"),
        ("free", "broad"),
        ("second hand", "phrase"),
    ]


def test_a_repeat_keeps_the_highest_live_bid_whatever_its_spelling(imported):
    result = imported("""
        Keyword,Bid,Status
        Café  table,1.00,active
        cafe-table,1.40,active
        CAFE TABLE,9.00,paused
        cafe table,,active
        """)
    assert result.bids("sheet") == {("cafe-table", "broad"): 1.4}


def test_keywords_that_the_engine_tells_apart_stay_apart(imported):
    texts = [
        "galaxy s24 case",
        "galaxy s24+ case",
        "c book",
        "c++ book",
        "3.5mm",
        "3 5mm",
        "men's",
        "mens",
    ]
    result = imported("Keyword,Bid\n" + "\n".join(f"{text},{n}" for n, text in enumerate(texts, 1)))
    assert result.bids("sheet") == {(text, "broad"): n for n, text in enumerate(texts, 1)}


@pytest.mark.parametrize(
    ("negative", "keyword", "blocks"),
    [
        ("tshirt", "red t-shirt", True),
        ("mens", "men's boots", True),
        ("登山", "男登山靴", True),
        ("s24", "s24+ case", False),
        ("5mm", "3.5mm cable", False),
    ],
)
def test_a_negative_blocks_what_it_would_in_the_engine(imported, negative, keyword, blocks):
    result = imported(f"Campaign,Ad group,Keyword,Bid\nA,g,{keyword},1\nA,h,-{negative}")
    assert result.negatives("A") == ([] if blocks else [(negative, "broad")])


def test_the_largest_budgets_keep_every_micro(imported):
    result = imported("Campaign,Keyword,Bid,Budget\nA,a,1,999999999999.000001\nB,b,1,5000000000")
    assert [decode(raw)[0].budget_micros for raw in result.raw] == [10**18 - 999_999, 5 * 10**15]


def test_each_faulty_row_is_listed_with_its_reason(imported):
    result = imported(f"""
        Campaign,Keyword,Match,Bid,Budget
        A,one,exact,cheap,50
        A,two,exact,-1
        A,three,exact,2000000000
        A,four,fuzzy,1
        A,[five],phrase,1
        A,???,exact,1
        A,{"w " * 65},exact,1
        A,{"w" * 2049},exact,1
        ,nine,exact,1
        {"n" * 300},ten,exact,1
        A,eleven,exact,1,,more
        A,\x1b[32mtwelve,exact,1
        A
        A,good,exact,1
        """)
    assert result.skipped() == {
        "the bid is not an amount": [2],
        "the bid is negative": [3],
        "the bid must be at most 1,000,000,000": [4],
        "an unknown match type (--value names it)": [5],
        "the keyword's notation and its match type disagree": [6],
        "the keyword must hold a word of letters or digits": [7],
        "the keyword must be at most 64 words": [8],
        "the keyword is over 2,048 characters": [9],
        "no campaign or advertiser (--fill-down takes the one above)": [10],
        "a name of 256 characters or more": [11],
        "has more cells than the header; put quotes round those with a separator": [12],
        "the keyword holds a control character": [13],
        "no keyword, bid, budget or status": [14],
    }
    assert result.bids("A") == {("good", "exact"): 1}
    assert result.by_id["A"]["budget"] == 50
    assert 'skipped  1 row: the bid is not an amount, as in "cheap" (row 2)' in result.said
    assert "\x1b" not in result.said


@pytest.mark.parametrize(
    ("sheet", "cause"),
    [
        ("Keyword,Bid,Budget\na,1,lots", 'row 2: the budget is not an amount, got "lots"'),
        ("Keyword,Bid,Budget\na,1,5\nb,1,6", "row 3: .* another budget in row 2"),
        ('Keyword,Bid,Budget\na,1,"1,500"', 'row 2: the budget "1,500" .*--decimal-mark'),
        ("Keyword,Bid,Budget\na,1,\nb,1,20,\nc,1,", "row 3: has more cells than the header"),
        ("Keyword,Bid,Budget,Budget type\na,1,5,Monthly", '"Monthly" is neither daily nor total'),
        ("Keyword,Bid,Max CPC\na,1,2", 'row 2: the columns "Bid" and "Max CPC" disagree'),
        ("Keyword,Search Engine Bid\na,1", 'no bid column among "Search Engine Bid"'),
        ("Campaign,Phrase,Bid\na,b,1", 'no keyword column among "Campaign", "Phrase", "Bid"'),
        ("Campaign,Budget\na,1", "no keyword column"),
    ],
)
def test_what_is_ambiguous_stops_the_import(imported, sheet, cause):
    with pytest.raises(UserError, match=cause):
        imported(sheet)


def test_the_decimal_mark_can_be_given(imported):
    sheet = "Keyword;Bid\na;1,500"
    assert imported(sheet, decimal_mark=",").bids("sheet") == {("a", "broad"): 1.5}
    assert imported(sheet, decimal_mark=".").bids("sheet") == {("a", "broad"): 1500}


def test_columns_can_be_named_or_switched_off(imported):
    sheet = "Campaign,Team,Phrase,Search Engine Bid,Bid,Budget,State\nA,red,boots,2,1,5,off"
    choices = ["bid=search engine bid", "Keyword=Phrase", "daily-budget=Budget", "status="]
    result = imported(sheet, columns=parse_columns([*choices, "advertiser=Team"]))
    assert result.messages == [
        {
            "type": "advertiser",
            "id": "red",
            "daily_budget": 5,
            "keywords": [{"text": "boots", "match": "broad", "bid": 2}],
        }
    ]


def test_the_headers_in_the_manual_are_recognised():
    manual = (Path(__file__).parents[3] / "docs/import.md").read_text(encoding="utf-8")
    table = manual.partition("## Columns")[2].partition("## Files")[0]
    listed = dict(re.findall(r"^\| `(\w+)` \| (.*) \|$", table, re.MULTILINE))
    assert {"keyword", "bid"} < listed.keys() <= HEADERS.keys()
    for meaning, headers in listed.items():
        for header in headers.split(", "):
            assert find_meanings([header], {}) == {meaning: [0]}


def test_a_misspelt_column_gets_a_suggestion(imported):
    with pytest.raises(UserError, match='did you mean "budget"'):
        parse_columns(["bugdet=Cap"])
    with pytest.raises(UserError, match=r'no sheet has a column "Spend cpa".*"Spend cap"'):
        imported("Keyword,Bid,Spend cap\na,1,5", columns={"budget": "Spend cpa"})


def test_fill_down_does_not_carry_an_ad_group_into_another_campaign(imported):
    sheet = """
        Campaign,Ad group,Ad group status,Keyword,Bid
        A,old,paused,one,1
        ,,,two,1
        B,,,three,1
        ,,,four,1
        """
    result = imported(sheet, fill_down=True)
    assert (result.bids("A"), len(result.bids("B"))) == ({}, 2)


def test_names_that_only_look_like_totals(imported):
    result = imported("""
        Campaign,Keyword,Bid,Budget
        Total - Brand,,,30
        Total - Brand,total,1,
        Gym,total gym,2,
        Gym Total,,2,0
        ,Total,3,30
        """)
    assert result.by_id["Total - Brand"]["budget"] == 30
    assert result.summary.keywords == 2
    assert result.skipped() == {"a total or a footer": [5, 6]}


def test_campaigns_of_one_name_in_two_accounts_stay_apart(imported):
    result = imported("Account,Campaign,Keyword,Bid\nX,Brand,a,1\nY,Brand,a,2\nY,Sale,a,3")
    assert set(result.by_id) == {"X/Brand", "Y/Brand", "Sale"}


def test_budgets_may_come_from_another_file(imported, save):
    budgets = save("Campaign,Daily budget,Status\nA,20,Paused\nVideo,5,Enabled", "campaigns.csv")
    result = imported(budgets, "Campaign,Keyword,Bid\nA,boots,1", timezone="Europe/Vienna")
    (message,) = result.messages
    assert (message["daily_budget"], message["status"]) == (20, "paused")
    assert message["timezone"] == "Europe/Vienna"


def test_an_update_names_only_what_the_sheet_speaks_of(imported):
    (message,) = imported("Campaign,Negative keyword\nA,free").messages
    assert set(message) == {"type", "id", "negative_keywords"}


def test_a_negative_that_steers_between_ad_groups_is_left_out(imported):
    result = imported("""
        Campaign,Ad group,Keyword,Match,Bid
        A,exact,red boots,exact,2
        A,broad,boots,broad,1
        A,broad,red boots,negative exact,
        A,broad,boots red,negative phrase,
        """)
    assert result.negatives("A") == [("boots red", "phrase")]
    assert list(result.skipped().values()) == [[4]]


def test_assumptions_are_said(imported):
    said = imported("Keyword,Bid,Status,Impr.,Clicks\na,$1,on,< 10,0\nb,2 €,,,").said
    assert "impressions and clicks left out" in said
    assert "no match type, so broad (--default-match) (rows 2-3)" in said
    assert 'several currencies ("$", "€")' in said


def test_click_rates_shrink_toward_the_default():
    assert estimate_click(2, 1) == pytest.approx(6 / 102, rel=1e-3)
    assert estimate_click(1_000_000, 200_000) == 0.2
    assert 0 < estimate_click(10**9, 0) < 1e-8
    assert estimate_click(10**6, 10**7) <= 1


def test_a_large_advertiser_is_split_under_the_limit(imported):
    texts = [f"{'w' * 1800} {number}" for number in range(1200)]
    rows = "".join(f"{text},1,\n" for text in texts)
    result = imported(f"Keyword,Bid,Budget\n{rows}-free,,9\n")
    first, *rest = result.messages
    assert len(rest) == 2 and max(map(len, result.raw)) <= MAX_MESSAGE_BYTES
    assert first["budget"] == 9 and first["negative_keywords"]
    rows = first["keywords"] + [row for message in rest for row in message["set_keywords"]]
    assert [row["text"] for row in rows] == texts


def test_what_no_messages_could_hold_is_refused(imported, monkeypatch):
    with pytest.raises(UserError, match="more negatives than fit"):
        imported("Negative keyword\n" + "".join(f"{'w' * 2000} {n}\n" for n in range(500)))
    monkeypatch.setattr(campaigns, "MAX_KEYWORD_ROWS", 2)
    with pytest.raises(UserError, match="has 3 keywords, over 2"):
        imported("Keyword,Bid\na,1\nb,1\nc,1")


@pytest.mark.parametrize("seed", range(20))
def test_every_row_is_imported_or_listed(imported, seed):
    chance = random.Random(seed)
    choices = ["AB", "xy", "abcde", ["1", "2.5", "", "oops"], ["enabled", "enabled", "paused"]]
    rows = [[chance.choice(cells) for cells in choices] for _ in range(30)]
    result = imported("\n".join(["Campaign,Ad group,Keyword,Bid,Status", *map(",".join, rows)]))
    highest = {}
    for campaign, _, keyword, bid, status in rows:
        if status == "enabled" and bid in ("1", "2.5"):
            highest[campaign, keyword] = max(float(bid), highest.get((campaign, keyword), 0))
    bids = {(id, text): bid for id in result.by_id for (text, _), bid in result.bids(id).items()}
    assert bids == highest
    notes = result.summary.sheets[0].notes
    repeats = [row for note, remark in notes.items() if "repeated" in note for row in remark.rows]
    listed = repeats + [row for skipped in result.skipped().values() for row in skipped]
    assert len(listed) == len(set(listed)) == len(rows) - len(highest)
