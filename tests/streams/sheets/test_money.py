"""Cells that could cost an advertiser money if they were misread."""

import pytest

from streams.errors import UserError
from streams.sheets.options import parse_values

ONE = 1_000_000


def texts(result, id="A"):
    return [row["text"] for row in result.by_id[id]["keywords"]]


@pytest.mark.parametrize("header", ["CPC", "Cost Per Click (CPC)", "Avg. CPC"])
def test_a_price_paid_is_no_bid(imported, header):
    sheet = f"Campaign,Keyword,Clicks,{header}\nA,boots,12,0.42"
    assert imported(sheet, bid_micros=ONE).bids("A") == {("boots", "broad"): 1}
    with pytest.raises(UserError, match="no bid column"):
        imported(sheet)


def test_a_plan_may_call_its_bids_cpc_and_a_bid_of_0_gets_a_note(imported):
    result = imported("Campaign,Keyword,CPC\nA,boots,0.42\nA,tent,0")
    assert result.bids("A") == {("boots", "broad"): 0.42, ("tent", "broad"): 0}
    assert "a bid of 0, which wins nothing (row 3)" in result.said


@pytest.mark.parametrize(
    ("strategy", "bid"),
    [("Maximize clicks", 1), ("TargetRoas", 1), ("CPA objetivo", 1), ("Manual CPC", 0.01)],
)
def test_a_cent_under_an_automatic_strategy_is_a_placeholder(imported, strategy, bid):
    sheet = f"""
        Campaign,Budget,Bid Strategy Type,Ad Group,Max CPC,Keyword,Status
        <Account-level>,,,,,,Enabled
        A,90,{strategy}
        A,,,g,0.01
        A,,,g,,inherits
        A,,,g,0.01,states
        A,,,g,0.70,real
        """
    result = imported(sheet, bid_micros=ONE)
    assert list(result.by_id) == ["A"]
    assert list(result.bids("A").values()) == [bid, bid, 0.7]
    assert ("placeholder" in result.said) == (bid == 1)


def test_minus_words_after_a_keyword(imported):
    result = imported("""
        Campaign,Keyword,Bid,Status
        A,hiking boots -free -used -leather,1
        A,leather boots,1
        A,[t-shirt] -[red shirt],1
        A,freezer -20,1
        A,tent - large,1
        A,stove -gas,1,paused
        A,-rent -hire
        """)
    assert texts(result) == [
        "hiking boots",
        "leather boots",
        "t-shirt",
        "freezer -20",
        "tent - large",
    ]
    assert [text for text, _ in result.negatives("A")] == [
        "rent",
        "free",
        "used",
        "red shirt",
        "hire",
    ]
    assert 'would block another keyword, as in "leather" (row 2)' in result.said


@pytest.mark.parametrize(
    "sheet",
    [
        'Keyword,Bid,Negative keywords\nboots,1,"free, used"',
        "Keyword,Bid,Negative\nboots,1,no\nfree,1,yes\nused,,TRUE",
        "Keyword,Bid,Type,Match type\nboots,1,Brand,Broad\nfree,1,Negative,Broad\nused,,Negative",
        "Keyword,Bid,Type\nboots,1,Keyword\nfree,1,Negative\nused,,Negative",
        {"sheet": ["Keyword,Bid", "boots,1"], "Negative keywords": ["Keyword", "free", "used"]},
    ],
)
def test_a_negative_never_bids(imported, sheet):
    result = imported(sheet, bid_micros=ONE)
    assert texts(result, "sheet") == ["boots"]
    assert result.negatives("sheet") == [("free", "broad"), ("used", "broad")]


@pytest.mark.parametrize(
    "sheet",
    [
        "Campaign,Keyword,Bid,Status,Budget\nA,,9,paused,50\nA,tent",
        "Campaign,Ad group,Keyword,Match,Bid,Status,Budget\nA,g,,Exact,9,paused,50\nA,g,tent",
    ],
)
def test_a_row_that_lost_its_keyword_lends_nothing_but_its_budget(imported, sheet):
    result = imported(sheet, bid_micros=ONE)
    assert result.bids("A") == {("tent", "broad"): 1}
    assert 50 in result.by_id["A"].values() and "status" not in result.by_id["A"]
    assert result.skipped() == {"no keyword": [2]}


@pytest.mark.parametrize(
    ("status", "bids"),
    [
        *((s, True) for s in ("Live", "Sent", "TRUE", "n/a", "Not eligible", "Eligible (Limited)")),
        *((s, True) for s in ("Limited by budget", "BudgetPaused", "Campaign pending")),
        *((s, False) for s in ("Deactivated", "Unavailable", "FALSE", "Not active", "Disapproved")),
        *((s, False) for s in ("Not eligible (ad group paused)", "AD_GROUP_PAUSED", "En veille")),
        ("Pending deletion", False),
    ],
)
def test_statuses(imported, status, bids):
    result = imported(f"Campaign,Ad group,Keyword,Bid,Status\nA,g,boots,1,{status}")
    assert texts(result) == ["boots"] * bids
    assert "status" not in result.by_id["A"]


def test_a_pause_that_no_campaign_accounts_for_is_the_keywords(imported):
    assert not texts(imported("Campaign,Keyword,Bid,Keyword status,Status\nA,a,1,Enabled,Paused"))


@pytest.mark.parametrize(
    ("sheet", "cause"),
    [
        ("Keyword,Bid,Status\na,1,On ice", 'row 2: the status "On ice" is not known.*--value'),
        ("Keyword,Bid,Status\na,1,Activation failed", "is not known"),
        ("Keyword,Bid,Status\na,1,Unterbrochen", "is not known"),
        ("Campaign,Keyword,Bid,Budget\nALDER,,,5\nAlder,a,1", 'row 2: "ALDER" has no keywords'),
        ("Campaign,Ad group,Keyword,Bid,Status\nA,Old,,,Paused\nA,old,a,1", "spell them alike"),
        ("Keyword,Bid,Budget\na,1,TBD", 'the budget is not an amount, got "TBD"'),
        ("Keyword,Bid,Stato\na,1,active\nb,1,paused", '"Stato" may hold statuses'),
        ("Keyword,Bid,Monthly budget\na,1,50", '"Monthly budget" may hold budgets'),
        ("SKU,Bid,Listing state\na,1,active\nb,1,paused", '"Listing state" may hold statuses'),
        ("SKU,Bid,Max. spend\na,1,50", '"Max. spend" may hold budgets'),
        ("SKU,Bid,Daily limit\na,1,50", '"Daily limit" may hold budgets'),
        ("Vendor ID,SKU,Bid\nalder,a,1\nbirch,b,1", '"Vendor ID" may hold advertisers'),
        ("Client,Keyword,Bid\nalder,a,1\nbirch,a,2", '--column advertiser="Client"'),
        ("Keyword,Bid,Expiry date\na,1,2026-03-31", 'may hold end dates.*end="Expiry date"'),
        ("Keyword,Bid,Flight start\na,1,2026-03-31", '"Flight start" may hold start dates'),
        ("Keyword,Bid,Budget\na,1,50¢", "the budget is not an amount"),
        ("Keyword,Bid,Budget\na,1,50/month", '"month" is neither daily nor total'),
        ("Campaign,Keyword,Bid,Budget\n#REF!,a,1,50", "row 2: a spreadsheet has spoilt the name"),
        (",Keyword,Bid\nalder,a,1\nbirch,b,1", "column 1 has no heading.*--column advertiser=1"),
        ("Keyword,Bid,Match,Criterion type\na,1,Exact,Phrase", '"Criterion type" disagree'),
        ("Keyword,Bid,End date\na,1,01/02/2026", "row 2: .*--date-order"),
        ("Keyword,Bid,Start date\na,1,01/02/2999", "row 2: .*--date-order"),
        ("Keyword,Bid,End date\na,1,Easter", 'the end is not a date, got "Easter"'),
        ("Keyword,Bid,Start,End\na,1,2026-02-01,2026-01-01", "before it starts"),
    ],
)
def test_what_is_not_understood_stops_the_import(imported, sheet, cause):
    with pytest.raises(UserError, match=cause):
        imported(sheet)


@pytest.mark.parametrize(
    "sheet",
    [
        "Client,Keyword,Bid\nalder,a,1\nalder,a,1",
        "Campaign,Client,Keyword,Bid\nA,alder,a,1\nA,birch,a,1",
        "Keyword,Bid,Clicks,Impressions,Reporting ends\na,1,1,10,2026-03-31",
        "Campaign,Keyword,Bid,Promotion end\nA,a,1,\nA,,,2026-03-31",
        "Keyword,Bid,Front end,Frequency cap\na,1,shop,3",
    ],
)
def test_a_column_that_costs_nobody_money_is_passed_over(imported, sheet):
    assert imported(sheet).summary.keywords == 1


def test_cents_are_not_taken_for_units(imported):
    assert imported("Keyword,Bid\na,1\nb,50¢").skipped() == {"the bid is not an amount": [3]}


def test_a_bid_beside_a_minus_gets_a_note(imported):
    assert 'its bid is not read, as in "-20 freezer"' in imported("Keyword,Bid\n-20 freezer,1").said


def test_german_match_types_may_name_the_keywords(imported):
    result = imported("""
        Kampagne;Keyword;Keyword-Option;Max. CPC
        A;zelt;Weitgehend passende Keywords;1
        A;topf;Genau passendes Keyword;2
        """)
    assert result.bids("A") == {("zelt", "broad"): 1, ("topf", "exact"): 2}


def test_a_paused_ad_does_not_pause_its_ad_group(imported):
    sheet = "Campaign,Ad group,Keyword,Bid,Ad group status,Status\nA,g,,,on,off\nA,g,a,1,on,on"
    assert texts(imported(sheet)) == ["a"]


def test_microsofts_total_is_no_advertiser(imported):
    result = imported("Account name,Campaign name,Keyword,Bid\nX,A,a,1\nTotal,-,-,-")
    assert (list(result.by_id), result.skipped()) == (["A"], {"a total or a footer": [3]})


def test_spoilt_cells_cost_their_rows(imported):
    result = imported("Campaign,Keyword,Bid\nA,#NAME?,1\n#¡REF!,tent,1\nA,#1 boots,1")
    assert (list(result.by_id), texts(result)) == (["A"], ["#1 boots"])
    assert sorted(result.skipped().values()) == [[2], [3]]


def test_any_value_can_be_mapped(imported):
    sheet = """
        Campaign,Keyword,Match,Bid,Status,Budget,Budget type
        A,a,1,1,1,5,Giornaliero
        A,b,Inversa,,1,senza limite
        A,c,1,1,In sospeso
        """
    values = ["exact=1", "active=1", "negative=inversa", "phrase=Inversa", "paused=in sospeso"]
    result = imported(
        sheet, values=parse_values([*values, "daily=Giornaliero", "blank=Senza limite"])
    )
    assert result.bids("A") == {("a", "exact"): 1}
    assert (result.negatives("A"), result.by_id["A"]["daily_budget"]) == ([("b", "phrase")], 5)


def test_columns_can_be_numbered_with_or_without_a_header(imported):
    named = imported(",Keyword,Bid\nA,boots,2", columns={"advertiser": "1"})
    bare = imported("A,boots,2", columns={"advertiser": "1", "keyword": "2", "bid": "3"})
    assert named.bids("A") == bare.bids("A") == {("boots", "broad"): 2}
    assert len(imported(",Keyword,Bid\n0,boots,2\n1,tent,1").messages) == 1


def test_an_advertiser_without_a_budget_is_named(imported):
    said = imported("Campaign,Keyword,Bid,Budget\nA,a,1,5/day\nB,b,1,n/a").said
    assert 'Warning: the sheets give no budget for "B".' in said


def test_dates(imported):
    result = imported("""
        Campaign,Keyword,Bid,Start date,End date
        A,a,1,01/02/2026,14/02/2026
        B,b,1,2026-03-01,None
        C,c,1,2026-03-01,9999-12-31
        """)
    assert [(m["start"], m.get("end")) for m in result.messages] == [
        ("2026-02-01", "2026-02-14"),
        ("2026-03-01", None),
        ("2026-03-01", None),
    ]
    assert "start" not in imported("Keyword,Bid,Start date\na,1,01/02/2017").messages[0]


def test_the_period_of_a_report_is_no_flight(imported):
    sheet = "Start Date,End Date,Keyword,Bid,Impressions,Clicks\n2024-01-01,2024-01-31,a,1,9,1"
    assert not imported(sheet).messages[0].keys() & {"start", "end"}
