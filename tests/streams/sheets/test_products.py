import pytest

from streams.errors import UserError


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
    with pytest.raises(UserError, match="no keyword column"):
        imported("SKU,Price\nx,20")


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
    assert result.skipped() == {"no keyword": [2]}


def test_sellers_and_products_have_statuses_of_their_own(imported):
    result = imported("""
        Seller,Seller status,SKU,Product status,Bid
        A,Active,sku-1,Active,1
        A,Active,sku-2,Paused,1
        B,Suspended,sku-3,Active,1
        """)
    assert result.by_id["A"]["keywords"] == [{"product": "sku-1", "bid": 1}]
    assert [message["status"] for message in result.messages] == ["active", "paused"]
