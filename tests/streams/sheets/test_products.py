import io
import zipfile

import openpyxl
import pytest
import xlwt

from streams.errors import UserError


def products(result):
    return {id: [row["product"] for row in m["keywords"]] for id, m in result.by_id.items()}


def test_a_plain_sheet_with_every_kind_of_row(imported):
    result = imported("""
        Seller,Keyword,Category,Product,SKU,Bid
        A,boots,Footwear,Trail boot,sku-1,1.00
        A,boots,,Snow boot,SKU-1,2.00
        A,,Footwear,Trail boot,sku-1,0.60
        A,,,Tent,sku-2,0.80
        A,,,Tent,sku-2,0.70
        A,,,Stove,4.00638E+12,0.70
        """)
    assert result.by_id["A"]["keywords"] == [
        {"text": "boots", "match": "broad", "product": "sku-1", "bid": 1},
        {"text": "boots", "match": "broad", "product": "SKU-1", "bid": 2},
        {"category": "Footwear", "product": "sku-1", "bid": 0.6},
        {"product": "sku-2", "bid": 0.8},
    ]
    assert result.skipped() == {"a spreadsheet has spoilt the product": [7]}
    assert "a category beside a keyword is not read (row 2)" in result.said


def test_a_sheet_of_products_needs_no_keywords_but_a_catalogue_is_no_such_sheet(imported):
    bids = [["Advertiser", "Product ID", "Bid"], ["A", 4006381333931, 0.5]]
    result = imported({"Catalogue": ["SKU,Price", "x,20"], "Bids": bids}, bid_micros=1)
    assert [m["keywords"] for m in result.messages] == [[{"product": "4006381333931", "bid": 0.5}]]
    with pytest.raises(UserError, match=r'no bid column among "Price".*--default-bid.*--catalogue'):
        imported("SKU,Price\nx,20")
    with pytest.raises(UserError, match="no bid column"):
        imported("Seller,SKU,Daily budget\nA,x,20")
    alone = imported({"Products": ["Seller,SKU", "A,x"], "Sheet2": []}, bid_micros=1_000_000)
    assert alone.by_id["A"]["keywords"] == [{"product": "x", "bid": 1}]


@pytest.mark.parametrize("ids", ["{},", ",{}"], ids=["a seller's SKUs", "a vendor's ASINs"])
def test_amazons_keywords_get_the_products_of_their_ad_group(imported, ids):
    result = imported(f"""
        Product,Entity,Campaign Name,Ad Group Name,State,Keyword Text,Match Type,Bid,SKU,ASIN
        Sponsored Products,Keyword,A,mugs,enabled,mug,exact,1
        Sponsored Products,Product Ad,A,mugs,enabled,,,,{ids.format("red")}
        Sponsored Products,Product Ad,A,mugs,enabled,,,,{ids.format("blue")}
        Sponsored Products,Product Ad,A,mugs,paused,,,,{ids.format("green")}
        Sponsored Products,Keyword,A,cups,enabled,cup,exact,2
        Sponsored Products,Product Ad,A,cups,archived,,,,{ids.format("tall")}
        Sponsored Products,Product Ad,A,auto,enabled,,,,{ids.format("red")}
        Sponsored Products,Keyword,A,jugs,enabled,jug,exact,3
        Sponsored Products,Negative Keyword,A,mugs,enabled,lid,negativeExact
        """)
    rows = [(row["text"], row.get("product"), row["bid"]) for row in result.by_id["A"]["keywords"]]
    assert rows == [("mug", "red", 1), ("mug", "blue", 1), ("jug", None, 3)]
    assert result.negatives("A") == [("lid", "exact")]
    assert result.skipped() == {
        "the product's ad is paused": [5],
        "the ad group has no active product": [6],
        "the product's ad is removed": [7],
        "a product whose ad group has no active keyword": [8],
    }
    assert "Imported 1 advertiser, 2 keywords, 2 products and 1 negative." in result.said


def test_a_product_that_stands_for_a_blank_costs_only_its_row(imported):
    result = imported("Seller,SKU,Category,Bid\nA,sku-1,,1\nA,N/A,,2\nA,,null,3\nA,,Tents,4")
    assert [row["bid"] for row in result.by_id["A"]["keywords"]] == [1, 4]
    assert result.skipped() == {"no keyword, category or product": [3, 4]}


def test_a_row_that_lost_its_product_lends_nobody_its_bid_or_status(imported):
    result = imported("Seller,SKU,Bid,Status\nA,,9,Paused\nA,sku-1,,Active", bid_micros=1_000_000)
    assert result.by_id["A"]["keywords"] == [{"product": "sku-1", "bid": 1}]
    assert "status" not in result.by_id["A"]
    assert result.skipped() == {"no product": [2]}


def test_sellers_and_products_have_statuses_of_their_own(imported):
    result = imported("""
        Seller,Seller status,SKU,Product status,Bid
        A,Active,sku-1,Active,1
        A,Active,sku-2,Paused,1
        B,Suspended,sku-3,Active,1
        """)
    assert result.by_id["A"]["keywords"] == [{"product": "sku-1", "bid": 1}]
    assert [message["status"] for message in result.messages] == ["active", "paused"]


@pytest.mark.parametrize("budget", ["", "30"], ids=["no budgets", "a budget on every row"])
@pytest.mark.parametrize("status", ["Deleted", "Draft"])
def test_beside_products_a_status_is_never_the_sellers(imported, budget, status):
    result = imported(f"""
        Seller,SKU,Bid,Daily budget,Status
        oak,stool,0.3,{budget},Active
        oak,,,{budget},{status}
        """)
    assert products(result) == {"oak": ["stool"]} and "status" not in result.by_id["oak"]
    assert result.skipped() == {"no product": [3]}


def test_a_seller_with_a_row_for_its_budget_has_its_status_there(imported):
    result = imported("Seller,SKU,Bid,Daily budget,Status\noak,,,30,Deleted\noak,stool,1,,Active")
    assert result.by_id["oak"]["status"] == "removed"
    assert "its status removes its campaign or advertiser (row 2)" in result.said


@pytest.mark.parametrize("fill_down", [False, True])
def test_variants_have_the_seller_and_status_of_their_handle(imported, fill_down):
    sheet = """
        Handle,Vendor,Published,Variant SKU,Status
        stool,oak,TRUE,stool-low,active
        stool,,,stool-high
        stool,,,,
        bench,oak,TRUE,bench-2,draft
        bench,,,bench-3,
        desk,oak,FALSE,desk-s,active
        desk,,,desk-l,
        bench,elm,TRUE,elm-2,active
        bench,,,elm-3,
        """
    result = imported(sheet, bid_micros=1, fill_down=fill_down)
    assert products(result) == {"oak": ["stool-low", "stool-high"], "elm": ["elm-2", "elm-3"]}
    assert result.skipped() == {
        "no product": [4],
        "the product is out of stock or not published": [7, 8],
        "the product is paused": [5, 6],
    }


def test_a_parent_that_is_off_overrules_its_variants_wherever_it_stands(imported):
    result = imported("""
        ID,Seller,SKU,Published,Parent,Bid
        11,oak,bench-2,1,bench,1
        12,oak,bench,-1,,1
        13,oak,,0,,1
        14,oak,desk-s,1,id:13,1
        15,oak,stool,1,,1
        16,oak,stool-low,0,stool,1
        17,oak,stool-high,1,stool,1
        """)
    assert products(result) == {"oak": ["stool", "stool-high"]}


@pytest.mark.parametrize(
    ("header", "on", "off"),
    [
        ("availability", "in stock", "out of stock"),
        ("Availability", "https://schema.org/PreOrder", "https://schema.org/SoldOut"),
        ("Stock status", "onbackorder", "outofstock"),
        ("In stock?", "1", "0"),
        ("Available", "Yes", "No"),
        ("Stock", "12", "Sold out"),
        ("Verfügbarkeit", "auf Lager", "nicht lieferbar"),
    ],
)
def test_what_cannot_be_bought_is_skipped(imported, header, on, off):
    result = imported(f"Seller,SKU,Bid,{header}\noak,stool,1,{on}\noak,bench,1,{off}\noak,desk,1,")
    assert products(result) == {"oak": ["stool", "desk"]}
    assert result.skipped() == {"the product is out of stock or not published": [3]}
    assert not result.summary.sheets[0].notes


def test_doubtful_stock_bids_and_gets_a_note(imported):
    sheet = "Seller,SKU,Bid,Qty,Availability\noak,stool,1,0,\noak,bench,1,-2,\noak,desk,1,4,Ask us"
    result = imported(sheet)
    assert products(result) == {"oak": ["stool", "bench", "desk"]}
    assert "its stock is 0 or less (rows 2-3)" in result.said
    assert 'not known, as in "Ask us" (row 4)' in result.said
    assert "desk" not in products(imported(sheet, values=[("paused", "Ask us")]))["oak"]


def test_a_spreadsheets_guard_is_no_part_of_an_id(imported):
    result = imported("""
        Seller,SKU,Bid
        '007,'0042,1
        007,"=""0043\""",1
        't Hoekje,'A-1,1
        '90s Vintage,'quoted',1
        """)
    assert products(result) == {
        "007": ["0042", "0043"],
        "'t Hoekje": ["A-1"],
        "'90s Vintage": ["'quoted'"],
    }


@pytest.mark.parametrize("kind", ["xlsx", "xls"])
def test_a_code_is_read_as_its_cell_shows_it(imported, tmp_path, kind):
    codes = [(92, "000000"), (1234567, "0000"), (5012, r"000\-000"), (7, '"A&B-"000'), (8, "0.00")]
    rows = [[(name, "General") for name in ("Seller", "SKU", "Bid")]]
    rows += [
        [(3, "00"), code, (bid, "00")] for code, bid in zip(codes, [0.5, 2, 2, 2, 2], strict=True)
    ]
    book = openpyxl.Workbook() if kind == "xlsx" else xlwt.Workbook()
    sheet = book.active if kind == "xlsx" else book.add_sheet("Bids")
    for number, row in enumerate(rows):
        for column, (value, shown) in enumerate(row):
            if kind == "xlsx":
                sheet.cell(number + 1, column + 1, value).number_format = shown
            else:
                sheet.write(number, column, value, xlwt.easyxf(num_format_str=shown))
    book.save(tmp_path / "codes")
    result = imported(tmp_path / "codes")
    assert products(result) == {"03": ["000092", "1234567", "005-012", "A&B-007", "8"]}
    assert [row["bid"] for row in result.by_id["03"]["keywords"]] == [0.5, 2, 2, 2, 2]


def test_a_code_in_an_ods(imported):
    def cell(shown, value=None):
        kind = '"string"' if value is None else f'"float" office:value="{value}"'
        start = f"<table:table-cell office:value-type={kind}>"
        return f"{start}<text:p>{shown}</text:p></table:table-cell>"

    rows = [cell("SKU") + cell("Bid"), cell("00092", 92) + cell("0,50", 0.5)]
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as writing:
        writing.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        writing.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        writing.writestr("content.xml", f'<table:table table:name="Bids">{table}</table:table>')
    assert imported(archive.getvalue()).messages[0]["keywords"] == [
        {"product": "00092", "bid": 0.5}
    ]


def test_products_and_a_target_return_are_campaigns_without_bids(imported):
    result = imported("""
        Seller,Campaign,SKU,Category,Daily budget,Target return
        oak,Seats,stool,Furniture,20,4
        oak,Seats,bench,Furniture,,
        oak,Seats,bench,Furniture,,400%
        oak,Tables,desk,,10,
        """)
    assert result.messages[:2] == [
        {"type": "advertiser", "id": "oak"},
        {
            "type": "campaign",
            "advertiser": "oak",
            "id": "Seats",
            "daily_budget": 20,
            "strategy": "target_return",
            "params": {"targetReturn": 4},
            "keywords": [{"product": sku, "match": "auto"} for sku in ("stool", "bench")],
        },
    ]
    assert result.skipped() == {"no target return, and no bid (--default-bid gives one)": [5]}


def test_beside_bids_a_target_is_read_only_on_request_and_makes_them_the_most(imported):
    sheet = "Seller,SKU,Bid,Target ROAS\noak,stool,0.5,3x"
    assert imported(sheet).messages[0]["keywords"] == [{"product": "stool", "bid": 0.5}]
    (message,) = imported(sheet, campaigns=True).messages
    assert message["keywords"] == [{"product": "stool", "match": "auto", "maxbid": 0.5}]
    assert message["params"] == {"targetReturn": 3}


@pytest.mark.parametrize(
    ("header", "cell", "target"),
    [
        ("Target return", "2,5", 2.5),
        ("Target ROAS", "350 %", 3.5),
        ("Target ROAS", "6:1", 6),
        ("Target ROAS (%)", "250", 2.5),
        ("Target ROAS", "400", "a factor or a percentage"),
        ("Target ROAS (%)", "4", "a factor or a percentage"),
        ("Target ROAS", "0", "must be from"),
        ("Target ROAS", "high", "is not an amount"),
    ],
)
def test_a_target_is_a_factor_or_a_percentage_and_never_a_guess(imported, header, cell, target):
    sheet = f"Seller;SKU;{header}\noak;stool;{cell}"
    if isinstance(target, str):
        with pytest.raises(UserError, match=f"row 2: the target return .*{target}"):
            imported(sheet)
    else:
        assert imported(sheet).messages[0]["params"] == {"targetReturn": target}
