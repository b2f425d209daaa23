"""Product feeds and shops' exports."""

import gzip
import json
import random
from datetime import UTC, datetime
from textwrap import dedent

import pytest

from streams.errors import UserError
from streams.messages import decode
from streams.sheets.feeds.importing import import_feeds
from streams.sheets.options import Options

NOW = datetime(2027, 3, 10, 12, tzinfo=UTC)
SHOPIFY = """
    Handle,Title,Vendor,Type,Published,Option1 Value,Option2 Value,Variant SKU,\
Variant Inventory Tracker,Variant Inventory Qty,Variant Inventory Policy,Variant Price,\
Image Src,Variant Image,Status
    stool,Oak stool,Birk,Seats,true,Low,Oiled,'0071,shopify,3,deny,40.00,front.jpg,,active
    stool,,,,,High,Oiled,,shopify,0,deny,45.00,side.jpg,,
    stool,,,,,High,Raw,,shopify,0,continue,42.00,,raw.jpg,
    stool,,,,,,,,,,,,back.jpg,,
    peg,Peg,Birk,,true,Default Title,,,,0,deny,2.00,,,active
    desk,Desk,Birk,,true,S,,D,shopify,5,deny,200,,,draft
    desk,,,,,L,,D,shopify,5,deny,250,,,
    """
WOOCOMMERCE = r"""
    ID,Type,SKU,Name,Published,Visibility in catalog,In stock?,Stock,Sale price,Regular price,\
Categories,Images,Parent
    12,variation,,Tea &amp; tin - Large,1,visible,1,,8,"9,50",,,id:10
    10,variable,TEA,Tea &amp; tin,1,visible,1,,,,"Food > Tea, Gifts\, small","a.jpg, b.jpg",
    11,variation,TEA-S,Tea &amp; tin - Small,1,visible,0,0,,5,,,TEA
    20,variable,,Pot,-1,visible,1,,,,,,
    21,variation,,Pot - Blue,1,visible,backorder,0,,30,,,id:20
    30,simple,,Spoon,1,hidden,1,,,3,,,
    """.replace("\\\n", "")
RSS = """<?xml version="1.0"?>
<rss xmlns:g="http://base.google.com/ns/1.0"><channel><title>A shop</title>
<item><g:id>k1</g:id><title><![CDATA[Kettle &amp; lid]]></title>
  <g:shipping><g:price>4.00 EUR</g:price></g:shipping><g:price>
    19.90 EUR</g:price><g:availability>in_stock</g:availability>
  <g:product_type>Food, Drink &gt; Kettles</g:product_type><g:product_type>Sale</g:product_type>
</item>
<item><g:id>k2</g:id><g:title>Th\xe9i\xe8re</g:title><g:item_group_id>k</g:item_group_id>
  <g:availability>out of stock</g:availability><g:colour>red</g:colour></item>
</channel></rss>"""


@pytest.fixture
def fed(save):
    """The messages by id, all of which the engine's validation accepts, and the summary."""

    def run(*files, previous=(), retire=False, **options):
        new, old = (
            [save(file, f"{name}{n}") for n, file in enumerate(given)]
            for name, given in (("feed", files), ("old", previous))
        )
        raw, summary = import_feeds(new, Options(**options), old, retire, now=NOW)
        for message in raw:
            decode(message)
        messages = {m.pop("id"): m for m in map(json.loads, raw) if m.pop("type") == "product"}
        return messages, "\n".join(summary.lines())

    return run


def table(messages, *names):
    return {id: tuple(message.get(name) for name in names) for id, message in messages.items()}


@pytest.mark.parametrize("current", [False, True], ids=["old headers", "current headers"])
def test_shopify(fed, current):
    renamed = {"Handle": "URL handle", "Published": "Published on online store"}
    renamed |= {"Variant Inventory Policy": "Continue selling when out of stock", "Qty": "quantity"}
    renamed |= {"Image Src": "Product image URL", "Variant Image": "variant image URL"}
    export = SHOPIFY
    for old, new in (renamed | {"Variant ": ""}).items() if current else ():
        export = export.replace(old, new)
    messages, said = fed(export)
    assert table(messages, "title", "price", "image", "parent", "available") == {
        "0071": ("Oak stool - Low / Oiled", 40, "front.jpg", "stool", True),
        "stool/High/Oiled": ("Oak stool - High / Oiled", 45, "front.jpg", "stool", False),
        "stool/High/Raw": ("Oak stool - High / Raw", 42, "raw.jpg", "stool", True),
        "peg": ("Peg", 2, None, None, True),
        "desk/S": ("Desk - S", 200, None, "desk", False),
        "desk/L": ("Desk - L", 250, None, "desk", False),
    }
    assert table(messages, "brand", "categories")["stool/High/Raw"] == ("Birk", ["Seats"])
    assert "advertiser" not in messages["peg"]
    assert "a further image, not a variant (row 5)" in said
    assert "several products have the SKU, so the id is the handle and the options" in said
    assert said.endswith("Found 6 products (5 with a parent, 3 not available).")


def test_a_vendor_is_the_seller_only_on_request(fed):
    messages, _ = fed(SHOPIFY, columns={"advertiser": "Vendor"})
    assert set(table(messages, "advertiser", "brand").values()) == {("Birk", "Birk")}
    assert fed(SHOPIFY, advertiser="oak")[0]["peg"]["advertiser"] == "oak"


def test_woocommerce(fed):
    messages, _ = fed(WOOCOMMERCE)
    assert table(messages, "title", "price", "parent", "available") == {
        "12": ("Tea & tin - Large", 8, "TEA", True),
        "TEA": ("Tea & tin", 8, None, True),
        "TEA-S": ("Tea & tin - Small", 5, "TEA", False),
        "20": ("Pot", 30, None, False),
        "21": ("Pot - Blue", 30, "20", False),
        "30": ("Spoon", 3, None, False),
    }
    categories = ["Food", "Food > Tea", "Gifts, small"]
    assert table(messages, "categories", "image")["12"] == (categories, "a.jpg")


@pytest.mark.parametrize("since_9_2", [False, True])
def test_woocommerce_in_any_language_is_read_by_its_layout(fed, since_9_2):
    rows = [
        "ID,Tipo,COD,{}Nome,Pubblicato,In primo piano?,Visibilità,Breve,Descrizione,Dal,Al,Imposte,"
        "Aliquota,Disponibile?,Magazzino,Scorta,Arretrati?,Singolo?,Peso (kg),Lunghezza (cm),"
        "Larghezza (cm),Altezza (cm),Recensioni?,Nota,Offerta,Listino,Categorie,Tag,Spedizione,"
        "Immagine,Limite,Scadenza,Genitore",
        '1,variable,T,{}Tè,1,0,visible,,,,,taxable,,1,,,0,0,,,,,1,,,,"Cibo, Doni",,,t.jpg,,,',
        "2,variation,,{}Tè - S,1,0,visible,,,,,taxable,,1,,,0,0,,,,,1,,4,5,,,,,,,T",
        "3,variation,,{}Tè - L,1,0,visible,,,,2020-01-01,taxable,,0,,,0,0,,,,,1,,7,9,,,,,,,T",
        "4,simple,,{}Tazza,-1,0,visible,,,,,taxable,,1,,,0,0,,,,,1,,,3,,,,,,,",
    ]
    messages, _ = fed("\n".join(row.format("GTIN," * since_9_2) for row in rows))
    assert table(messages, "title", "price", "parent", "available") == {
        "T": ("Tè", 4, None, True),
        "2": ("Tè - S", 4, "T", True),
        "3": ("Tè - L", 9, "T", False),
        "4": ("Tazza", 3, None, False),
    }
    assert table(messages, "categories", "image")["3"] == (["Cibo", "Doni"], "t.jpg")


def test_what_people_leave_in_a_feed(fed):
    messages, _ = fed("""
        id,title,price,sale_price
        a,<b>Mug</b><br/>for <3 cups,12.500 KWD,#REF!
        Total,,12.500 KWD,
        Prices may change
        """)
    assert messages == {"a": {"title": "Mug for <3 cups", "price": 12.5, "available": True}}


def test_no_product_depends_on_the_order_of_the_rows(fed):
    for export in SHOPIFY, WOOCOMMERCE:
        header, *rows = dedent(export).strip().splitlines()
        assert fed("\n".join([header, *reversed(rows)]))[0] == fed(export)[0]


@pytest.mark.parametrize(
    "saved",
    [
        str.encode,
        lambda text: b"\xef\xbb\xbf\n " + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("?>", ' encoding="windows-1252"?>').encode("cp1252"),
        lambda text: gzip.compress(text.encode()),
        lambda text: (
            text.replace("<item>", "<item><id>urn:1</id>").replace("item>", "entry>").encode()
        ),
    ],
    ids=["plain", "a blank line first", "UTF-16", "Windows-1252", "gzip", "Atom"],
)
def test_xml(fed, saved):
    messages, said = fed(saved(RSS))
    assert table(messages, "title", "price", "categories", "parent", "available") == {
        "k1": ("Kettle & lid", 19.9, ["Food, Drink", "Food, Drink > Kettles", "Sale"], None, True),
        "k2": ("Th\xe9i\xe8re", None, None, "k", False),
    }
    assert 'ignored  "shipping", "colour"' in said


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("<rss", '<!DOCTYPE rss [<!ENTITY shop "Birk">]><rss', "line 2: has a DOCTYPE"),
        ("<rss", '<!DOCTYPE rss SYSTEM "feed.dtd"><rss', "line 2: has a DOCTYPE"),
        ("A shop", "A&nbsp;shop", "line 2: .*undefined entity"),
        ("</channel></rss>", "", "line 10: is not well-formed"),
        ("?>", ' encoding="shift_jis"?>', "save the feed as UTF-8"),
        ("g:id", "g:code", "no id column"),
    ],
)
def test_xml_that_is_refused(fed, old, new, cause):
    with pytest.raises(UserError, match=cause):
        fed(RSS.replace(old, new).encode())


@pytest.mark.parametrize(
    ("sale", "period", "price"),
    [
        ("8.00 USD", "", 8),
        ("8.00 USD", "2027-03-01T09:30-0800/2027-03-10T05:00-08:00", 8),
        ("8.00 USD", "2027-03-01T09:30Z/2027-03-10T11:59Z", 10),
        ("8.00 USD", "2027-03-10/2027-03-10", 8),
        ("8.00 USD", "2027-03-11/2027-03-20", 10),
        ("8.00 USD", "spring", 10),
        ("0.00 USD", "", 10),
        ("12.00 USD", "", 10),
    ],
)
def test_a_sale_price_holds_within_its_dates(fed, sale, period, price):
    feed = f"id\tprice\tsale_price\tsale_price_effective_date\nk\t10.00 USD\t{sale}\t{period}"
    assert fed(feed)[0] == {"k": {"price": price}}


def test_a_fault_costs_its_field_and_only_an_id_the_row(fed):
    messages, said = fed(f"""
        # Required,# Required
        id,title,price,availability,description
        a,Mug,ask us,out of stock,{"long " * 40_000}
        b,{"x" * 3000},1,maybe,
        a,Mug again,1,in stock,
        4.00638E+12,Jug,1,in stock,
        ,Cup,1,in stock,
        """)
    assert messages == {
        "a": {"title": "Mug", "available": False},
        "b": {"title": "x" * 2048, "price": 1, "available": False},
    }
    for remark in (
        "keeps the price it had",
        "is cut",
        "not known",
        "an earlier row",
        "spoilt",
        "no id",
    ):
        assert remark in said
    assert fed("id,status\nb,maybe", values=[("active", "Maybe")])[0]["b"]["available"]
    with pytest.raises(UserError, match=r"row 2: .*--decimal-mark"):
        fed("id,price\na,1.299")


def test_half_a_download_is_refused(fed):
    with pytest.raises(UserError, match="incomplete gzip"):
        fed(gzip.compress(RSS.encode())[:-20])


def test_a_later_file_supplements_an_earlier_one(fed):
    main = "sku,name,status,price\na,Mug,active,5\nb,Jug,draft,7\nc,Cup,active,3"
    messages, _ = fed(main, {"Stock": [["SKU", "Qty", "Price"], ["a", 0], ["b", 4], ["c", 2, 2.5]]})
    assert table(messages, "price", "available") == {
        "a": (5, False),
        "b": (7, False),
        "c": (2.5, True),
    }
    assert "nothing is taken to be sold out" in fed(main)[1]


def test_a_feed_sent_again_has_only_the_changes_and_can_retire_the_rest(fed):
    header = "id,title,brand,price,sale_price,sale_price_effective_date\n"
    same = "same,Mug,,5,,\nsale,Pot,,9,6,2027-01-01/2027-03-09\n"
    old = header + same + "cut,Jug,Birk,7,,\ngone,Cup,,3,,"
    new = header + same + "cut,Jug,,6,,\nnew,Tin,,2,,"
    changes = {
        "sale": {"price": 9},
        "cut": {"brand": None, "price": 6},
        "new": {"title": "Tin", "brand": None, "price": 2, "available": True},
    }
    assert fed(new, previous=[old])[0] == changes
    messages, said = fed(new, previous=[old], retire=True)
    assert messages == changes | {"gone": {"available": False}}
    assert "1 new, 2 changed, and 1 no longer listed, now not available." in said
    assert fed(old, previous=[new])[0]["gone"]["available"]
    with pytest.raises(UserError, match="has no products"):
        fed(header, previous=[old], retire=True)


def test_damaged_feeds_give_valid_messages_or_a_clear_error(fed):
    rng, read = random.Random(1), 0
    pieces = [*'<>&",;/\n\0\xff-.0', "&#xD800;", "&#0;", "<item>", "</item>", "1e99", "id:", ""]
    for _ in range(300):
        text = dedent(rng.choice([SHOPIFY, WOOCOMMERCE, RSS]))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(pieces) + text[at + rng.randrange(3) :]
        try:
            read += bool(fed(text.encode())[0])
        except UserError as error:
            assert "feed0" in str(error) and "\n" not in str(error)
    assert 100 < read < 300
