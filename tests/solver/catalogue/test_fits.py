"""The catalogue's search against the plain reference, and on the cases that a shop meets."""

import random
import struct

import pytest

from slotwise.simulator.catalog import misspelt
from solver.catalogue import Catalogue
from solver.catalogue.ranking import MOST_FITS
from solver.inputs.messages import Product
from solver.words import normalize
from solver.words.terms import query_terms
from streams.messages.plurals import inflector
from tests.reference.fits import qualities

WORDS = {
    "latin": "red bed boot boots bath tub bathtub t shirt t-shirt for with, 2x4 xt850 850 1/2 "
    "waterproof watertight h&m chair chain (pack) Küche",
    "cyrillic": "красный красные чайник чай ник ботинки стальной электрический 10",
    "chinese": "男士 跑步鞋 跑步 保温杯 不锈钢 杯 女士 鞋 nike 500ml ランニング",
}


def fits(catalogue, text, inflect=None):
    ids = {catalogue.find(id).number: id for id in catalogue}
    found = catalogue.search(spelling := normalize(text), query_terms(spelling, inflect))
    return {ids[number]: quality for number, quality in struct.iter_unpack("id", found)}


def stocked(products):
    catalogue = Catalogue()
    for id, fields in products.items():
        catalogue.apply(Product(id, **fields))
    return catalogue


def titled(*titles):
    return stocked({title: {"title": title} for title in titles})


def plurals(word):
    return [word[:-1] if word.endswith("s") else word + "s"] if word[1:].isalpha() else []


@pytest.mark.parametrize("script", WORDS)
@pytest.mark.parametrize("seed", range(4))
def test_fits_depend_only_on_what_the_catalogue_has_now(script, seed):
    rng, catalogue, products, fitted = random.Random(seed), Catalogue(), {}, 0
    inflect = plurals if seed % 2 and script == "latin" else lambda word: ()

    def text(most):
        space = rng.choice(["", " "]) if script == "chinese" else " "
        return space.join(rng.choices(WORDS[script].split(), k=rng.randint(1, most)))

    for step in range(240):
        id = f"p{rng.randrange(8 if seed < 2 else 100)}"
        if rng.random() < 0.25:
            catalogue.apply(Product(id, removed=True))
            products.pop(id, None)
        else:
            fields = rng.choice([{"title": text(6)}] * 4 + [{"brand": text(1)}, {"title": None}])
            catalogue.apply(Product(id, **fields))
            products.setdefault(id, {}).update(fields)
        if step % 4 == 0:
            search = text(rng.choice([1, 2, 4]))
            for _ in range(rng.choice([0, 0, 1, 2]) * (len(search) > 9)):
                search = misspelt(search, rng)
            found = fits(catalogue, search, inflect)
            assert found == pytest.approx(qualities(products, search, inflect)), search
            assert all(0 < quality <= 1 for quality in found.values())
            fitted += bool(found)
        if step % 40 == 0:
            shuffled, restored = rng.sample(list(products.items()), len(products)), Catalogue()
            for block in catalogue.freeze():
                restored.restore(block, 0, 1, 0)
            assert fits(stocked(dict(shuffled)), search, inflect) == found
            assert fits(restored, search, inflect) == found
    assert fitted > 10


def test_a_crowd_of_fits_is_cut_by_score_and_then_by_id():
    """It is large enough for several chunks of the sieve, and for words without a bitmap."""
    rng = random.Random(1)
    words = ["red", "boot", "hat", "wool"]
    products = {f"p{n}": {"title": " ".join(rng.sample(words, 2 + n % 2))} for n in range(4500)}
    products |= {f"p{n}": {"title": "suede boot"} for n in (5, 4400)}
    catalogue = stocked(products)
    assert len(fits(catalogue, "boot")) == MOST_FITS
    for search in "boot", "red boot", "wool suede boot":
        assert fits(catalogue, search) == pytest.approx(qualities(products, search))


@pytest.mark.parametrize(
    ("search", "title"),
    [
        ("hiking boots", "Fjell GTX Hiking Boot, Men's"),
        ("mens hikng boot", "Fjell GTX Hiking Boot, Men's"),
        ("refridgerater", "Compact refrigerator"),
        ("bath tub", "Acrylic bathtub"),
        ("tshirt", "Cotton T-Shirt"),
        ("xt 850", "XT850 mower"),
        ("black and decker", "Black &amp; Decker drill"),
        ("kuche", "Regal für die Küche"),
        ("чайнек", "Чайник стальной"),
        ("男士跑步鞋", "跑步鞋 男士 透气"),
        ("保温杯", "不锈钢保温杯500ml"),
        ("シューズ", "ランニングシューズ"),
    ],
)
def test_a_search_fits_its_product_alone(search, title):
    catalogue = titled(title, "Hiking socks", "Bath towel", "玻璃杯", "男士衬衫", "Чай чёрный")
    assert fits(catalogue, search, inflector(("en",))).keys() == {title}


@pytest.mark.parametrize(
    "search", ["red wine", "xt851", "hut", "carabiner", "boots for sale", "保险", "&", "x " * 99]
)
def test_a_search_for_something_else_fits_nothing(search):
    assert not fits(titled("Red hat", "XT850", "Marabinex", "For sale sign", "保温杯 危险"), search)


def test_the_thing_itself_fits_better_than_what_goes_with_it():
    found = fits(titled("Steel kettle, 1.5 l", "Descaler for steel kettle"), "steel kettle")
    assert found["Steel kettle, 1.5 l"] == 1 > 2 * found["Descaler for steel kettle"]


def test_an_explanation_has_the_words_that_fitted_and_the_corrections():
    catalogue = titled("Acrylic bathtub", "Large white towel")
    assert catalogue.explain("large acrilic bath tub", "Acrylic bathtub") == (
        ["acrylic", "bath", "tub"],
        {"acrilic": "acrylic"},
    )


def test_a_product_leaves_its_categories():
    catalogue = stocked({id: {"categories": ["a", "b", "a"]} for id in "pqr"})
    catalogue.apply(Product("p", categories=["b"]))
    catalogue.apply(Product("q", removed=True))
    members = [sorted(memoryview(catalogue.in_category(name)).cast("i")) for name in "abc"]
    assert members == [[2], [0, 2], []]
