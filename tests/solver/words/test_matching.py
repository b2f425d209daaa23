"""Keywords against queries, through the engine."""

import random
import re
import unicodedata

import pytest

from slotwise import Engine
from solver.words.spelling import bare_words, identity, normalize
from tests.reference import words as plainly


def shows(keyword, match, query, negative=None, language=()):
    negatives = [{"text": negative, "match": "phrase"}] if negative else []
    rows = [{"text": keyword, "match": match, "bid": 1}]
    (allocation,) = Engine(language=language).send(
        {"type": "advertiser", "id": "a", "keywords": rows, "negative_keywords": negatives},
        {"type": "query", "id": "q", "text": query},
    )
    return bool(allocation.winners)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("0.75 l bottle", "0,75L Bottle"),
        ("1/4 inch", "¼ inch"),
        ("1 1/2 inch", "1½ inch"),
        ("64 gb", "64GB"),
        ("10x20 cm", "10x20cm"),
        ("h&m", "H&M"),
        ("levi's", "Levis"),
        ("kids' boots", "kids boots"),
        ("o'neill", "O\xb4Neill"),
        ("usb-c", "usb c"),
        ("usb-c", "USBC"),
        ("3-in-1", "3in1"),
        ("e\u2011bike", "ebike"),
        ("acme® drill", "acme™ drill"),
        ("kaffeemühle", "kaffee\xadmuhle"),
        ("sneaker", "snea\u200bker"),
        ("k\u0131rm\u0131z\u0131", "KIRMIZI"),
        ("smørrebrød", "smorrebrod"),
        ("إبريق", "ابريق"),
        ("كتاب", "كِتَـاب"),
        ("שלום", "שָׁלוֹם"),
        ("size 42", "size ४२"),
        ("usb线", "USB 线"),
    ],
)
def test_spellings_that_match_each_other(one, other):
    assert shows(one, "exact", other) and shows(other, "exact", one)


@pytest.mark.parametrize(
    ("keyword", "query", "shown"),
    [
        ("5 kg", "2.5 kg", False),
        ("4 inch", "3/4 inch", False),
        ("f#", "f sharp f", False),
        ("a", "a+ grade", False),
        ("boots", "+red +boots", True),
        ("h", "h&m", False),
        ("s", "levi's", False),
        ("1012", "10-12", False),
        ("usb c", "usbc", False),
        ("midcentury", "mid-century-modern", True),
        ("手机壳", "苹果手机壳透明", True),
        ("手机壳", "手机 壳", False),
        ("手机壳", "手机和机壳", False),
        ("メンズ腕時計", "腕時計 メンズ", True),
        ("お茶", "茶色のお皿", False),
        ("กา", "ก้า", False),
        ("의자", "사무용의자", True),
    ],
)
def test_broad_matches(keyword, query, shown):
    assert shows(keyword, "broad", query) == shown


@pytest.mark.slow
@pytest.mark.parametrize(
    ("language", "pairs", "strangers"),
    [
        (
            "en",
            "box/boxes knife/knives shelf/shelves mouse/mice battery/batteries iphone/iphones",
            "light/lighting new/news car/cares plan/planes paint/painted",
        ),
        ("de", "stuhl/stühle haus/häuser lampe/lampen", "laufen/gelaufen"),
        ("es", "lápiz/lápices camión/camiones roja/rojas", "bolsa/bolso gato/gata"),
        ("fr", "cheval/chevaux robe/robes", "beau/belles"),
        ("it", "scarpa/scarpe libro/libri", "porta/porto caso/case"),
        ("nl", "huis/huizen boot/boten tas/tassen", "lopen/liep"),
        ("pt", "pão/pães animal/animais", "bolsa/bolso"),
    ],
)
def test_only_singular_and_plural_match_each_other(language, pairs, strangers):
    for pair in f"{pairs} {strangers}".split():
        one, other = pair.split("/")
        for keyword, query in (one, other), (other, one):
            assert shows(keyword, "exact", query, language=language) == (pair in pairs), pair
            assert not shows(keyword, "exact", query)
    one, other = pairs.split()[0].split("/")
    assert shows("red", "broad", f"red {other}", negative=one, language=["en", language])


def test_relevance_agrees_with_trying_every_reading():
    def text(most):
        hyphenated = ("-".join(rng.choices("abc", k=rng.randint(1, 2))) for _ in range(most))
        return " ".join(rng.choice([word, word.replace("-", "")]) for word in hyphenated)

    program = "CREATE TRIGGER t AFTER INSERT ON Query {"
    program += "UPDATE Bids SET value = (SELECT MAX(relevance) FROM Keywords); }"
    rng, engine, matched = random.Random(1), Engine(), 0
    for number in range(1500):
        keyword, query = text(rng.randint(1, 3)), text(rng.randint(1, 4))
        row = {"text": keyword, "match": rng.choice(["exact", "phrase", "broad"])}
        (allocation,) = engine.send(
            {"type": "advertiser", "id": "a", "click": 1, "keywords": [row], "program": program},
            {"type": "query", "id": str(number), "text": query},
        )
        expected = plainly.relevance(keyword, row["match"], query)
        assert allocation.expected_value == pytest.approx(expected, abs=1e-6), (row, query)
        matched += expected > 0
    assert matched > 100


def test_a_run_matches_wherever_it_stands_whole():
    rng = random.Random(2)
    for _ in range(200):
        keyword, query = ("".join(rng.choices("男女鞋", k=rng.randint(1, n))) for n in (4, 12))
        assert shows(keyword, "broad", query) == (keyword in query)
        assert shows(keyword, "exact", query) == (keyword == query)


def test_texts_that_were_two_rows_in_version_1_are_still_two():
    def stored(text):
        folded = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", text).casefold())
        bare = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f\ufe00-\ufe0f]", "", folded))
        return "".join(c if unicodedata.category(c)[0] in "LNM" else " " for c in bare).split()

    rng, alphabet = (
        random.Random(3),
        "aZ15 .,/+#&'\u2019`\xb4-\u2013_™½éıßł\xad\u200bأ\u064e\u0640鞋",
    )
    for _ in range(20_000):
        text = "".join(rng.choices(alphabet, k=rng.randint(1, 6)))
        assert bare_words(identity(normalize(text))).split() == stored(text), text
