"""Keywords against queries, through the engine."""

import itertools
import random
import re
import unicodedata

import pytest

from slotwise import Engine
from solver.words.spelling import bare_words, identity, normalize
from solver.words.terms import query_terms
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
        ("bed and bath", "Bed & Bath"),
        ("bed and bath", "bed&bath"),
        ("bed&bath", "bed &bath"),
        ("b&w film and paper", "b & w film&paper"),
        ("m&m's", "m and ms"),
        ("& bed and & & bath &", "bed and bath"),
        ("rtx4060ti", "RTX 4060 Ti"),
        ("rtx 4060ti", "rtx4060 ti"),
        ("wh-1000xm5", "wh1000 xm 5"),
        ("wi-fi 6e", "wifi6e"),
        ("лыжи15", "лыжи 15"),
        ("195/65r15", "195/65 R 15"),
        ("2x4", "2 x 4"),
        ("2x4", "2\xd74"),
        ("2 x 4", "2 \xd7 4"),
        ("shelf 80x30x202cm", "shelf 80 \xd7 30 \xd7 202 cm"),
        ("80 x200cm", "80x200 cm"),
        ("60cm x 90cm", "60cm\xd790cm"),
        ("a1 b2 c3 d4 e5 f6 g7", "a 1 b2 c3 d4 e5 f6 g7"),
        ("12000 btu", "12,000BTU"),
        ("12.000 btu", "12,000 btu"),
        ("1000000.50", "1,000,000.50"),
        ("100000", "1,00,000"),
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
        ("1012", "10 12", False),
        ("xt", "xt850", False),
        ("850 xt", "xt850", False),
        ("xt850", "xt 600 or 850", False),
        ("iphone 15 case", "case for iphone15", True),
        ("iphone 15", "iphone150", False),
        ("mattress 90 x 200 x 30 cm", "90x200x30cm foam mattress", True),
        ("200", "90x200", False),
        ("90x200", "200 x 90", False),
        ("90x200", "90 200", False),
        ("h&m", "h m", False),
        ("h&m", "m and h", False),
        ("washer and dryer", "dryer & gas washer", True),
        ("washer and dryer", "washer dryer", False),
        ("washer & dryer", "dryer washer", True),
        ("125", "0.125", False),
        ("105", "10.5", False),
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


def test_plain_words_have_the_terms_that_they_have_beside_any_other():
    def inflect(word):
        return [word + "s", word, word[:-1] or word]

    for text in "red boots", "salt and pepper x", "a":
        assert query_terms(f"{text} c++", inflect).startswith(query_terms(text, inflect) + " ")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("language", "pairs", "strangers"),
    [
        (
            "en",
            "box/boxes knife/knives shelf/shelves mouse/mice battery/batteries iphone/iphones",
            "light/lighting new/news car/cares plan/planes paint/painted short/shorts tight/tights",
        ),
        ("de", "stuhl/stühle haus/häuser lampe/lampen", "laufen/gelaufen datum/daten"),
        ("es", "lápiz/lápices camión/camiones roja/rojas", "bolsa/bolso gato/gata esposa/esposas"),
        ("fr", "cheval/chevaux robe/robes", "beau/belles jumelle/jumelles"),
        ("it", "scarpa/scarpe libro/libri", "porta/porto caso/case manetta/manette"),
        ("nl", "huis/huizen boot/boten tas/tassen", "lopen/liep goed/goederen"),
        ("pt", "pão/pães animal/animais", "bolsa/bolso bem/bens"),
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


@pytest.mark.slow
def test_no_language_finds_a_plural_in_a_word_of_its_own_or_in_a_join():
    assert not shows("short", "broad", "shorts", language=["en", "nl"])
    assert not shows("size 5 short", "exact", "size 5 shorts", language="en")
    assert not shows("iphone 10", "exact", "iphone 10s", language="en")
    assert shows("ps5 game and case", "exact", "ps 5 games & cases", language="en")


@pytest.mark.parametrize(
    ("negative", "query"),
    [("ps5", "ps 5 game"), ("ps 5", "ps5 game"), ("cat and mouse", "cat & mouse game")],
)
def test_negatives_match_the_same_spellings(negative, query):
    assert shows("game", "broad", query) and not shows("game", "broad", query, negative)


def test_a_lone_sign_is_no_part_of_a_row_and_the_row_keeps_it(tmp_path):
    def values(engine, *texts):
        queries = [{"type": "query", "id": str(next(ids)), "text": text} for text in texts]
        return [allocation.expected_value for allocation in engine.send(*queries)]

    ids, engine, head = itertools.count(), Engine(), {"type": "advertiser", "id": "a", "click": 1}
    longest = " & ".join(["w"] * 64)
    engine.send(head | {"keywords": [{"text": "2 4", "bid": 1}, {"text": longest, "bid": 9}]})
    assert values(engine, "2 4", "2 \xd7 4", "2x4") == [1, 1, 0]
    for text, bid in ("2 \xd7 4", 2), ("2 4", 3), ("2 x 4", 0.5):
        assert engine.send(head | {"set_keywords": [{"text": text, "bid": bid}]}) == []
    engine.save(tmp_path / "state")
    engine = Engine(state=tmp_path / "state")
    assert values(engine, "2 4", "2 x 4", longest) == [3, 3, 9]
    engine.send(head | {"remove_keywords": [{"text": "2 x 4"}]})
    assert values(engine, "2x4") == [3]


def test_of_two_spellings_that_match_the_querys_own_leads():
    rows = [{"text": "xt850", "bid": 2}, {"text": "red drill", "bid": 1}]
    (allocation,) = Engine().send(
        {"type": "advertiser", "id": "a", "click": 1, "keywords": rows},
        {"type": "query", "id": "q", "text": "red drill xt 850"},
    )
    assert allocation.expected_value == 1


def hyphenated(rng, most):
    words = ("-".join(rng.choices("abc", k=rng.randint(1, 2))) for _ in range(most))
    return " ".join(rng.choice([word, word.replace("-", "")]) for word in words)


def with_numbers(rng, most):
    return " ".join(rng.choices(["a", "b", "1", "2", "a1", "a1b", "1a2", "a-b", "ab1"], k=most))


def with_signs(rng, most):
    joints = [" ", " ", " & ", " and ", "&"]
    sizes = ["1x2", "1 x 2", "1\xd72", "1 2", "1,000", "1000"]
    words = [rng.choice(sizes if rng.random() < 0.3 else "ab") for _ in range(min(most, 3))]
    pairs = itertools.pairwise(words)
    rest = [rng.choice(joints[: 5 if (a + b).isalpha() else 4]) + b for a, b in pairs]
    return "".join([words[0], *rest])


@pytest.mark.parametrize("text", [hyphenated, with_numbers, with_signs])
def test_relevance_agrees_with_trying_every_reading(text):
    program = "CREATE TRIGGER t AFTER INSERT ON Query {"
    program += "UPDATE Bids SET value = (SELECT MAX(relevance) FROM Keywords); }"
    rng, engine, matched = random.Random(1), Engine(), 0
    for number in range(1500):
        most = 2 if text is with_signs else 3
        keyword, query = text(rng, rng.randint(1, most)), text(rng, rng.randint(1, 4))
        row = {"text": keyword, "match": rng.choice(["exact", "phrase", "broad"])}
        (allocation,) = engine.send(
            {"type": "advertiser", "id": "a", "click": 1, "keywords": [row], "program": program},
            {"type": "query", "id": str(number), "text": query},
        )
        expected = plainly.relevance(keyword, row["match"], query)
        assert allocation.expected_value == pytest.approx(expected, abs=1e-6), (row, query)
        matched += expected > 0
    assert matched > 100


def test_a_plain_query_is_joined_as_any_other_up_to_the_limits():
    engine, rng, matched = Engine(), random.Random(4), 0
    for number in range(150):
        words = ["a1"[at % 2] * rng.choice([1, 1, 20]) for at in range(rng.randint(2, 11))]
        row, text = {"text": "".join(words), "bid": 1}, " ".join(words)
        plain, other = engine.send(
            {"type": "advertiser", "id": "a", "keywords": [row]},
            {"type": "query", "id": f"plain {number}", "text": text},
            {"type": "query", "id": f"other {number}", "text": f"{text} c++"},
        )
        fits = len(words) <= 9 and len(row["text"]) <= 64
        assert bool(plain.winners) == bool(other.winners) == fits, text
        matched += fits
    assert 20 < matched < 130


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
        "aZ15 .,/+#&'\u2019`\xb4-\u2013_\xd7™½éıßł\xad\u200bأ\u064e\u0640鞋",
    )
    for _ in range(20_000):
        text = "".join(rng.choices(alphabet, k=rng.randint(1, 6)))
        assert bare_words(identity(normalize(text))).split() == stored(text), text
