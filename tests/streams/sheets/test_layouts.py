"""A small sheet in each platform's layout, with that layout's quirks."""

import pytest


def test_plain_sheet_with_the_budget_on_an_advertisers_first_row(imported):
    result = imported(
        """
        Advertiser,Keyword,Bid Value,Budget
        0,trail shoes,0.2,103
        0,wool socks,0.7,
        1,wool socks,0.35,40.5
        """,
        match="exact",
    )
    assert result.raw == [
        b'{"type":"advertiser","id":"0","budget":103,"keywords":['
        b'{"text":"trail shoes","match":"exact","bid":0.2},'
        b'{"text":"wool socks","match":"exact","bid":0.7}]}',
        b'{"type":"advertiser","id":"1","budget":40.5,"keywords":['
        b'{"text":"wool socks","match":"exact","bid":0.35}]}',
    ]
    assert "a total budget" in result.said


def test_old_adwords_report_in_utf16_without_a_campaign_column(imported, save):
    lines = [
        "Keyword report (Mar 3, 2017)\t\t\t\t\t",
        "Keyword state\tKeyword\tStatus\tMax. CPC\tClicks\tImpressions",
        "enabled\ttulip bulbs\teligible\t0.90\t3\t20",
        "enabled\ttotal garden care\tbelow first page bid (cpc : 1.10)\tauto: 0.90\t0\t0",
        "paused\trose food\tpaused\t0.90\t0\t4",
        "Total - Search Network\t --\t --\t --\t3\t24",
        "Total\t --\t --\t --\t3\t24",
    ]
    result = imported(save("\r\n".join(lines).encode("utf-16"), "garden.csv"))
    assert result.by_id["garden"]["keywords"] == [
        {"text": "tulip bulbs", "match": "broad", "bid": 0.9, "click": 0.06667},
        {"text": "total garden care", "match": "broad", "bid": 0.9},
    ]
    assert result.skipped() == {
        "above the header": [1],
        "the keyword is paused": [5],
        "a total or a footer": [6, 7],
    }


BY_DEVICE = '''
    Search keyword report
    "May 1, 2024 - May 7, 2024"
    Device,Keyword status,Keyword,Campaign,Ad group,Status,Max. CPC,Impr.,Impr. (Top) %,Clicks,Match type
    Computers,Enabled,"""KAYAK""",Boats,desktop,Campaign paused,2.80,"1,400",61%,30,Phrase match
    Tablets,Enabled,"""KAYAK""",Boats,desktop,Campaign paused,2.80,0, --,0,Phrase match
    Computers,Enabled,"""kayak""",Boats,mobile,Campaign paused,3.10,500,40%,5,Phrase match
    Computers,Enabled,[KAYAK],Boats,mobile,Campaign paused,1.00,0, --,0,Exact match
    Computers,Enabled, +SEA +KAYAK,Boats,mobile,Campaign paused,1.50,0, --,0,Broad match
    Computers,Enabled,paddle,Gear,all,Rarely shown (low Quality Score), --,0, --,0,Broad match
    Computers,Enabled,dry bag,Gear,old,Ad group paused, --,0, --,0,Broad match
    Computers,Total: Search,,,,,,"1,900", --,35,
    '''  # noqa: E501


def test_google_report_by_device(imported):
    result = imported(BY_DEVICE)
    assert result.by_id["Boats"]["status"] == "paused"
    assert result.by_id["Boats"]["keywords"] == [
        {"text": "KAYAK", "match": "phrase", "bid": 3.1, "click": (35 + 5) / (1900 + 100)},
        {"text": "KAYAK", "match": "exact", "bid": 1},
        {"text": "SEA KAYAK", "match": "broad", "bid": 1.5},
    ]
    assert result.by_id["Gear"]["keywords"] == []
    assert result.skipped() == {
        "above the header": [1, 2],
        "no bid (--default-bid gives one)": [9],
        "the ad group is paused": [10],
        "a total or a footer": [11],
    }
    found = "7 keyword rows: 6 keywords counted per ad group (2 without a bid), 5 per campaign"
    assert found in result.said


def test_google_report_with_the_reason_beside_the_status(imported):
    result = imported("""
        Keyword status,Keyword,Campaign,Status,Status reasons,Max. CPC
        Enabled,kayak,Boats,Paused,campaign paused; low quality,1.00
        Paused,canoe,Boats,Paused,paused; campaign paused,1.00
        """)
    assert result.by_id["Boats"]["status"] == "paused"
    assert result.bids("Boats") == {("kayak", "broad"): 1}


def test_default_bid_is_only_for_keywords_without_one(imported):
    result = imported(BY_DEVICE, bid_micros=9_000_000)
    assert result.bids("Gear") == {("paddle", "broad"): 9}
    assert max(result.bids("Boats").values()) == 3.1


def test_ads_editor_sheet_with_ragged_rows(imported):
    result = imported("""
        Campaign,Budget,Campaign Status,Max CPC,Location,Ad Group,Ad Group Status,Keyword,Criterion Type,Status,Headline 1
        Rooms,12,Paused,1.75,Lyon
        Rooms,,,2.50,,Students,Enabled
        Rooms,,,,,Students,,chambre meublée,Phrase,Enabled
        Rooms,,,0.00,,Students,,student room,Exact,Enabled
        Rooms,,,3.00,,Students,,room near campus,Exact
        Rooms,,,,,Students,,,,Paused,Rooms from 400
        Rooms,,,,,Short stays,Enabled
        Rooms,,,,,Short stays,,weekly room,Broad
        Rooms,,,,,,,"[hotel]",Campaign negative
        Rooms,,,,,Students,,free,Negative Phrase
        """)  # noqa: E501
    assert (result.by_id["Rooms"]["status"], result.by_id["Rooms"]["daily_budget"]) == (
        "paused",
        12,
    )
    assert result.bids("Rooms") == {
        ("chambre meublée", "phrase"): 2.5,
        ("student room", "exact"): 2.5,
        ("room near campus", "exact"): 3,
        ("weekly room", "broad"): 1.75,
    }
    assert result.negatives("Rooms") == [("hotel", "exact"), ("free", "phrase")]
    assert result.skipped() == {"an ad or a target, not a keyword": [7]}


def test_google_upload_template_has_the_match_under_type(imported):
    result = imported("""
        Row Type,Action,Campaign,Ad group,Keyword,Type,Default max. CPC
        Keyword,Add,Tea,Green,sencha,Exact match,0.40
        Keyword,Remove,Tea,Green,matcha,Exact match,0.40
        Negative keyword,Add,Tea,,coffee,Phrase match,
        """)
    assert result.bids("Tea") == {("sencha", "exact"): 0.4}
    assert result.negatives("Tea") == [("coffee", "phrase")]


@pytest.mark.parametrize("order", [1, -1], ids=["parents first", "parents last"])
def test_microsoft_bulk_file_tied_by_ids(imported, order):
    header = "Type,Status,Id,Parent Id,Campaign,Ad Group,Budget,Budget Type,Cpc Bid,Keyword,Match Type,Bid"  # noqa: E501
    rows = [
        "Format Version,,,,,,,,,,,",
        "Campaign,Active,-1,77,Lamps,,25,DailyBudgetStandard,,,,",
        "Campaign,Paused,-2,77,Rugs,,900,LifetimeBudgetStandard,,,,",
        "Ad Group,Active,-2,-1,,Desk,,,0.60,,,",
        "Ad Group,Active,-20,-2,,Wool,,,0.30,,,",
        "Keyword,Active,,-2,,,,,,desk lamp,Exact,",
        "Keyword,Deleted,,-2,,,,,,lava lamp,Exact,2",
        "Keyword,Active,,-20,,,,,,wool rug,Phrase,1.10",
        "Campaign Negative Keyword,Active,,-2,,,,,,cleaning,Phrase,",
        "Shared Negative Keyword,Active,,-9,,,,,,free,Exact,",
        "Campaign Negative Keyword List Association,Active,-9,-1,,,,,,,,",
        "Responsive Search Ad,Paused,,-2,,,,,,,,",
    ]
    result = imported("\n".join([header, *rows[::order]]))
    assert result.by_id["Lamps"] == {
        "type": "advertiser",
        "id": "Lamps",
        "status": "active",
        "daily_budget": 25,
        "negative_keywords": [{"text": "free", "match": "exact"}],
        "keywords": [{"text": "desk lamp", "match": "exact", "bid": 0.6}],
    }
    assert (result.by_id["Rugs"]["status"], result.by_id["Rugs"]["budget"]) == ("paused", 900)
    assert result.bids("Rugs") == {("wool rug", "phrase"): 1.1}
    assert result.negatives("Rugs") == [("cleaning", "phrase")]


def test_old_amazon_workbook_with_numbers_as_text(imported):
    result = imported({
        "Portfolios": ["Record ID,Record Type,Portfolio Name,Budget", "1,Portfolio,All,500"],
        "Sponsored Products Campaigns": [
            "Record Type,Campaign,Campaign Daily Budget,Ad Group,Max Bid,"
            "Keyword or Product Targeting,Match Type,Campaign Status,Ad Group Status,Status,Bid+",
            "Campaign,Cables,40.00,,,,,enabled,,,off",
            "Ad Group,Cables,,Group 1,2.00,,,enabled,enabled,,",
            "Ad,Cables,,Group 1,,,,enabled,enabled,archived,",
            "Keyword,Cables,,Group 1,,16-4 cable,exact,enabled,enabled,enabled,",
            "Keyword,Cables,,Group 1,2.99,speaker wire,phrase,enabled,enabled,enabled,",
            "Keyword,Cables,,Group 1,,hdmi,broad,enabled,enabled,archived,",
            "Keyword,Cables,,,,used,negative phrase,enabled,,enabled,",
            "Product Targeting,Cables,,Group 1,1.00,close-match,Targeting Expression,enabled,,,",
            "Campaign,Plugs,5.00,,,,,archived,,,off",
            "Keyword,Plugs,,Group 1,1.00,plug,exact,archived,enabled,enabled,",
        ],
        "Hidden": ["Version,Version (1.0)"],
    })  # fmt: skip
    assert result.bids("Cables") == {("16-4 cable", "exact"): 2, ("speaker wire", "phrase"): 2.99}
    assert result.negatives("Cables") == [("used", "phrase")]
    assert (result.by_id["Plugs"]["status"], result.by_id["Plugs"]["keywords"]) == ("removed", [])
    assert "Found 2 campaigns and 5 keyword rows" in result.said
    assert "[Portfolios]: skipped, no keyword column" in result.said


def test_current_amazon_workbook(imported):
    result = imported({
        "Sponsored Products Campaigns": [
            "Entity,Campaign ID,Ad Group ID,Campaign Name,Ad Group Name,"
            "Campaign Name (Informational only),State,Daily Budget,Ad Group Default Bid,Bid,"
            "Keyword Text,Match Type,Impressions,Clicks",
            ["Campaign", 81234567890123, "", "Mugs", "", "Mugs", "enabled", 15],
            ["Ad Group", 81234567890123, 55, "", "Big", "Mugs", "enabled", "", 0.755],
            "Keyword,81234567890123,55,,,,enabled,,,,big mug,Exact,900,5",
            "Negative Keyword,,55,,,Mugs,enabled,,,,lid,negativeExact",
            ["Bidding Adjustment", 81234567890123, "", "", "", "Mugs"],
        ],
        "Sponsored Display Campaigns": ["Entity,Campaign Name,Budget", "Campaign,Banners,10"],
        "SP Search Term Report": [
            "Campaign Name,Keyword Text,Match Type,Bid,Customer Search Term,Impressions,Clicks",
            "Mugs,big mug,Exact,9,big mugs,900,5",
        ],
    })  # fmt: skip
    assert result.messages == [
        {
            "type": "advertiser",
            "id": "Mugs",
            "daily_budget": 15,
            "status": "active",
            "negative_keywords": [{"text": "lid", "match": "exact"}],
            "keywords": [{"text": "big mug", "match": "exact", "bid": 0.755, "click": 0.01}],
        }
    ]
    assert result.skipped(1) == {"a campaign that is in no keyword sheet": [2]}
    assert "skipped, a report of search terms" in result.said


GOOGLE_ABROAD = {
    "es": (
        "Estado de las palabras clave;Palabra clave;Tipo de concordancia;Campaña;Grupo de anuncios;"
        "Estado;Motivos del estado;CPC máx.;Impr.;Clics",
        "Habilitado;En pausa;Concordancia de frase;Concordancia exacta;Apto;No apto;"
        "la campaña está en pausa;Total: Cuenta",
    ),
    "pt": (
        "Status da palavra-chave;Palavra-chave;Tipo de corresp.;Campanha;Grupo de anúncios;"
        "Status;Motivos do status;CPC máx.;Impr.;Cliques",
        "Ativado;Pausado;Correspondência de frase;Correspondência exata;Qualificado (limitado);"
        "Não qualificado;campanha pausada;Total: Conta",
    ),
    "de": (
        "Keyword-Status;Keyword;Keyword-Option;Kampagne;Anzeigengruppe;"
        "Status;Statusgründe;Max. CPC;Impr.;Klicks",
        "Aktiviert;Pausiert;Passende Wortgruppe;Genau passend;Aktiv (eingeschränkt);Nicht aktiv;"
        "Kampagne pausiert;Gesamt: Konto",
    ),
    "fr": (
        "État du mot clé;Mot clé;Type de correspondance;Campagne;Groupe d\u2019annonces;"
        "État;Motifs de l'état;CPC max.;Impr.;Clics",
        "Activé;Mis en veille;Expression exacte;Mot clé exact;Éligible;Non éligible;"
        "campagne mise en veille;Total\u00a0: compte",
    ),
}


@pytest.mark.parametrize("language", GOOGLE_ABROAD)
def test_google_report_in_other_languages(imported, language):
    header, words = GOOGLE_ABROAD[language]
    on, off, phrase, exact, serving, idle, reason, total = words.split(";")
    result = imported(f"""
        {header}
        {on};kayak;{phrase};A;g;{serving};;1,20;1.900;35
        {off};canoe;{phrase};A;g;{idle};;1,20;0;0
        {on};paddle;{exact};B;g;{idle};{reason};0,80;0;0
        {total};--;--;--;--;--;;--;1.900;35
        """)
    assert [(m["id"], m.get("status"), m["keywords"]) for m in result.messages] == [
        ("A", None, [{"text": "kayak", "match": "phrase", "bid": 1.2, "click": 0.02}]),
        ("B", "paused", [{"text": "paddle", "match": "exact", "bid": 0.8}]),
    ]
    assert result.skipped() == {"the keyword is paused": [3], "a total or a footer": [5]}


def test_yahoo_bulk_sheet(imported):
    result = imported("""
        Campaign Name,Ad Group Name,Component Type,Component Status,Keyword,Sponsored Search Bid (USD),Match Type,Keyword Type
        Tea,Green,Ad Group,On,,0.30,Advanced
        Tea,Green,Keyword,On,sencha,,Advanced,Unassigned
        Tea,Green,Keyword,On,matcha,0.90,Standard,Unassigned
        Tea,Green,Keyword,On,bancha,0.20,N/A,Unassigned
        Tea,Green,Keyword,Off,gyokuro,0.90,Standard,Unassigned
        """)  # noqa: E501
    bids = {("sencha", "broad"): 0.3, ("matcha", "exact"): 0.9, ("bancha", "broad"): 0.2}
    assert result.bids("Tea") == bids


def test_ad_groups_and_campaigns_in_files_of_their_own(imported, save):
    groups = save("Ad Group,Campaign,Max CPC,Status\ng,A,1.50,Enabled\nh,A,1,Paused", "groups.csv")
    budgets = save("Campaign,Budget\nA,20", "campaigns.csv")
    result = imported(groups, budgets, "Campaign,Ad Group,Keyword,Max CPC\nA,g,a,\nA,g,b,2\nA,h,c,")
    assert result.bids("A") == {("a", "broad"): 1.5, ("b", "broad"): 2}
    assert result.by_id["A"]["daily_budget"] == 20


def test_in_googles_search_terms_the_match_type_is_the_searchs(imported):
    sheet = '''
        Search term,Match type,Keyword
        sea kayaks,Exact match (close variant),[sea kayak]
        canoe,Exact match,"""canoe"""
        paddle,Exact match,paddle
        '''
    matches = [match for _, match in imported(sheet, bid_micros=1).bids("sheet")]
    assert matches == ["exact", "phrase", "broad"]


def test_the_values_show_which_column_holds_the_match_type(imported):
    result = imported("""
        Keyword,Criterion Type,Match Type,Max CPC,Impr.,Interactions
        kayak,Keyword,Exact match,1,900,90
        free,Negative keyword,Phrase match
        """)
    row = {"text": "kayak", "match": "exact", "bid": 1, "click": 0.095}
    assert result.by_id["sheet"]["keywords"] == [row]
    assert result.negatives("sheet") == [("free", "phrase")]


def test_amazon_targeting_report(imported):
    sheet = '''
        Campaign Name,Targeting,Match Type
        Mugs,big mug,EXACT
        Mugs,close-match,-
        Mugs,"asin=""B000000000""",-
        '''
    result = imported(sheet, bid_micros=1_000_000)
    assert result.bids("Mugs") == {("big mug", "exact"): 1}
    assert result.skipped() == {"a product target, not a keyword": [3, 4]}
