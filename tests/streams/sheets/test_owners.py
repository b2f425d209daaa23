"""Whose the rows are: names, and accounts as advertisers with campaigns."""

import pytest

from streams.errors import UserError
from streams.sheets import advertisers, owners

ACCOUNTS = """
    Account,Campaign,Keyword,Bid,Daily budget,Status
    oak,,,,40,
    oak,Seats,stool,1,25,
    oak,Seats,-bar,,,
    oak,Tables,,,10,Paused
    oak,Tables,desk,2,,
    oak,<Account-level>,-free,,,
    elm,Seats,bench,3,,
    """


def row(text, bid):
    return {"text": text, "match": "broad", "bid": bid}


def negatives(text):
    return {"negative_keywords": [{"text": text, "match": "broad"}]}


def names(result):
    return [(m.get("advertiser"), m["id"]) for m in result.messages]


def test_accounts_become_advertisers_before_their_campaigns(imported):
    result = imported(ACCOUNTS, campaigns=True, timezone="Asia/Tokyo")
    advertiser = {"type": "advertiser", "timezone": "Asia/Tokyo"}
    oaks, elms = ({"type": "campaign", "advertiser": id} for id in ("oak", "elm"))
    assert result.messages == [
        advertiser | {"id": "oak", "daily_budget": 40} | negatives("free"),
        oaks
        | {"id": "Seats", "daily_budget": 25, "keywords": [row("stool", 1)]}
        | negatives("bar"),
        oaks
        | {"id": "Tables", "daily_budget": 10, "status": "paused", "keywords": [row("desk", 2)]},
        advertiser | {"id": "elm"},
        elms | {"id": "Seats", "keywords": [row("bench", 3)]},
    ]
    assert result.said.endswith(
        "Found 3 campaigns and 5 keyword rows: 3 keywords.\n"
        "Imported 2 advertisers, 3 campaigns (1 paused), 3 keywords and 2 negatives.\n"
        'Warning: the sheets give no budget for "elm/Seats".'
    )


def test_without_the_option_each_campaign_is_an_advertiser(imported):
    assert names(imported(ACCOUNTS)) == [(None, "oak/Seats"), (None, "elm/Seats"), (None, "Tables")]


def test_a_row_that_lost_its_campaign_is_not_the_accounts(imported):
    sheet = """
        Account,Campaign,Keyword,Bid,Status
        oak,Seats,stool,1,
        oak,,bench,9,
        oak,,,,Removed
        oak,<Account-level>,desk,9,
        ,Beds,cot,1,
        """
    result = imported(sheet, campaigns=True)
    assert result.messages[0] == {"type": "advertiser", "id": "oak"}
    assert names(result) == [(None, "oak"), ("oak", "Seats")]
    assert sorted(n for rows in result.skipped().values() for n in rows) == [3, 4, 5, 6]


def test_an_accounts_status_is_the_advertisers(imported):
    sheet = """
        Seller,Seller status,Campaign,Campaign status,Keyword,Bid
        oak,Suspended,Seats,Enabled,stool,1
        elm,Deleted,Beds,Enabled,cot,1
        """
    result = imported(sheet, campaigns=True)
    assert [(m["id"], m["status"]) for m in result.messages] == [
        ("oak", "paused"),
        ("Seats", "active"),
        ("elm", "removed"),
    ]
    assert result.skipped() == {"the advertiser is removed": [3]}
    assert [m["status"] for m in imported(sheet).messages] == ["paused", "removed"]
    by_account = imported(sheet.replace("Seller", "Account"), campaigns=True)
    assert by_account.messages == result.messages


@pytest.mark.parametrize("campaigns", [False, True])
def test_a_sheet_of_sellers_lends_their_status(imported, save, campaigns):
    sellers = save("Seller,Seller status\noak,Suspended", "sellers.csv")
    result = imported("Seller,SKU,Bid\noak,stool,1", sellers, campaigns=campaigns)
    assert result.by_id["oak"]["status"] == "paused"


def test_a_sheet_without_accounts_is_its_files_or_the_named_advertisers(imported, save):
    keywords = save("Campaign,Keyword,Bid\nSeats,stool,1", "oak.csv")
    budgets = save("Campaign,Daily budget\nSeats,25", "budgets.csv")
    assert names(imported(keywords, campaigns=True)) == [(None, "oak"), ("oak", "Seats")]
    with pytest.raises(UserError, match="name it with --advertiser"):
        imported(keywords, budgets, campaigns=True)
    both = imported(keywords, budgets, campaigns=True, advertiser="elm")
    assert names(both) == [(None, "elm"), ("elm", "Seats")]
    assert both.by_id["Seats"]["daily_budget"] == 25
    assert names(imported("Keyword,Bid\nstool,1", advertiser="elm")) == [(None, "elm")]


def test_other_files_give_caps_to_accounts_and_to_their_campaigns(imported, save):
    keywords = "Seller,Campaign,Keyword,Bid\noak,Seats,stool,1\nelm,Beds,cot,1"
    budgets = save("Campaign,Daily budget\nSeats,25", "budgets.csv")
    sellers = save("Seller,Total budget\nelm,900\nash,5", "sellers.csv")
    result = imported(keywords, budgets, sellers, campaigns=True)
    assert names(result) == [(None, "oak"), ("oak", "Seats"), (None, "elm"), ("elm", "Beds")]
    assert (result.by_id["Seats"]["daily_budget"], result.by_id["elm"]["budget"]) == (25, 900)
    assert "Warning" not in result.said
    with pytest.raises(UserError, match='row 2: "elm" and "oak" both have a campaign "Seats"'):
        imported(keywords.replace("Beds", "Seats"), budgets, campaigns=True)


def test_without_campaigns_the_rows_are_the_advertisers_own(imported):
    sheet = "Seller,SKU,Bid,Budget\noak,stool,1,50\nelm,cot,2,"
    assert imported(sheet, campaigns=True).messages == imported(sheet).messages


def test_a_column_that_may_hold_the_accounts_is_asked_about_and_can_be_named(imported):
    sheet = "Client,Campaign,Keyword,Bid\noak,Seats,stool,1\nelm,Beds,cot,1"
    with pytest.raises(UserError, match='"Client" may hold advertisers'):
        imported(sheet, campaigns=True)
    result = imported(sheet, campaigns=True, columns={"advertiser": "Client"})
    assert names(result) == [(None, "oak"), ("oak", "Seats"), (None, "elm"), ("elm", "Beds")]


def test_limits_on_campaigns_and_on_a_message(imported, monkeypatch):
    sheet = "Account,Campaign,Keyword,Bid\n" + "".join(f"oak,c{n % 2},k{n},1\n" for n in range(8))
    monkeypatch.setattr(advertisers, "_MESSAGE_BYTES", 200)
    rest = imported(sheet, campaigns=True).messages[2]
    assert list(rest) == ["type", "advertiser", "id", "set_keywords"] and rest["id"] == "c0"
    monkeypatch.setattr(owners, "MAX_CAMPAIGNS", 1)
    with pytest.raises(UserError, match='row 3: "oak" has over 1 campaigns'):
        imported(sheet, campaigns=True)


@pytest.mark.parametrize("campaigns", [False, True])
@pytest.mark.parametrize("other", ["Jo\u2019s - Tea", "Jo's \u2013 Tea", "Jo's  -  Tea"])
def test_names_that_differ_only_in_typography_are_one(imported, other, campaigns):
    sheet = f"Campaign,Keyword,Bid,Daily budget\nJo's - Tea,pot,1,20\n{other},caddy,1,"
    (capped,) = [m for m in imported(sheet, campaigns=campaigns).messages if "keywords" in m]
    assert (capped["daily_budget"], len(capped["keywords"])) == (20, 2)
    assert imported(f"Campaign,Keyword,Bid\n{other},caddy,1").messages[0]["id"] == other


@pytest.mark.parametrize("other", ["Tea", "téa", "tea."])
def test_names_that_read_alike_stop_if_one_would_go_uncapped(imported, other):
    sheet = "Campaign,Keyword,Bid,Daily budget\ntea,pot,1,{}\n" + other + ",caddy,1,20"
    with pytest.raises(UserError, match=f'row 3: the daily budget of "{other}" misses "tea"'):
        imported(sheet.format(""))
    assert len(imported(sheet.format("5")).messages) == 2
    accounts = f"Account,Campaign,Keyword,Bid\ntea,Pots,pot,1\n{other},Tins,caddy,1"
    assert f'"{other}" and "tea" are kept apart (row 3)' in imported(accounts, campaigns=True).said


def test_an_accounts_cap_under_another_spelling_stops(imported):
    with pytest.raises(UserError, match='"Oak" has no keywords, but "oak" has'):
        imported(ACCOUNTS.replace("oak,,", "Oak,,"), campaigns=True)


@pytest.mark.parametrize(("campaigns", "prefix"), [(False, ""), (True, "sheet/")])
def test_the_summary_names_the_campaigns_with_nothing_to_bid_on(imported, campaigns, prefix):
    sheet = """
        Campaign,Keyword,Bid,Daily budget,Status
        Seats,stool,1,5,Enabled
        Beds,cot,1,5,Paused
        Automatic,,,5,Enabled
        Old,,,5,Removed
        """
    idle = f'nothing is left to bid on in 2 campaigns: "{prefix}Beds", "{prefix}Automatic".'
    assert idle in imported(sheet, campaigns=campaigns).said
    assert "Warning" not in imported("Campaign,Negative keyword\nSeats,free").said
