"""Searches and changes in a large catalogue, through `Engine` with English plurals and JSON.

Titles have ten made-up words and are all different: a brand, three words of the whole shop's, four
of the product's own kind, its noun, and a number. Brands, kinds and words follow Zipf's law. A
search is the noun and up to three other words of some title. A fifth of them have a word of another
title too, and 15% are misspelt. Every product has an auto row, ten to a seller, and a page has four
slots. tantivy has the same titles in memory, in one segment, and parses each search and finds its
top 50 by BM25, without counting the matches or fetching a document.

The contenders take turns, with the same new searches each round. A figure is the mean of all
rounds. Memory is the growth of the resident set while products are loaded, before any has a row.
"""

import itertools
import random
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tantivy
from msgspec.json import encode

from ops.bench.targets import Verdict
from ops.bench.units import duration
from slotwise import Engine
from slotwise.simulator.catalog import misspelt

_WORDS, _KINDS, _BRANDS, _WORDS_OF_A_KIND, _NUMBERS = 30_000, 3000, 3000, 40, 100_000
_ROUNDS, _A_ROUND = 10, 300


def run(quick: bool) -> dict[str, Any]:
    few, tenth, many, most = (n // (50 if quick else 1) for n in (10**4, 30_000, 300_000, 10**6))
    titles, chance = made_up_titles(most), random.Random(1)
    searches = [_search(titles[:tenth], chance) for _ in range(_ROUNDS * _A_ROUND)]
    small, large = _Shop(titles), _Shop(titles)
    before = _resident_bytes()
    large.stock(many)
    memory = (_resident_bytes() - before) / many

    large.advertise(many)
    small.advertise(few)
    to_few = small.changes(chance)
    tenths = _Shop(titles).advertise(tenth)
    us = _means_us(
        (large.send, queries(searches)),  # first, so that it is this one that meets each new word
        (tenths.send, queries(searches)),
        (tantivy_search(titles[:many]), searches),
    )
    us += _means_us((small.send, to_few), (large.advertise(most).send, large.changes(chance)))
    names = [f"a search among {count:,} products" for count in (many, tenth)]
    names += [f"tantivy's top 50 of {many:,}"]
    names += [f"a change of stock or price among {count:,} products" for count in (few, most)]
    verdicts = [
        Verdict(f"Catalogue: {names[a]}, against {names[b]}", us[a] / us[b], "at most", target)
        for a, b, target in ((0, 2, 1), (0, 1, 4), (4, 3, 3))
    ]
    verdicts.append(Verdict("Catalogue: memory for a product", memory, "at most", 600, "B"))
    rows = [{"What": name, "Time": duration(mean)} for name, mean in zip(names, us, strict=True)]
    return {"tables": {"catalogue": rows}, "targets": [each._asdict() for each in verdicts]}


class _Shop:
    def __init__(self, titles: Sequence[str]) -> None:
        self.send = Engine(language="en").send_json
        self._titles, self._stocked, self._advertised = titles, 0, 0

    def stock(self, count: int) -> None:
        for n in range(self._stocked, count):
            product = {"type": "product", "id": f"sku-{n}", "title": self._titles[n], "price": 20}
            assert not self.send(encode(product))
        self._stocked = count

    def advertise(self, count: int) -> "_Shop":
        self.stock(count)
        for first in range(self._advertised, count, 10):
            bid = random.Random(first).lognormvariate
            rows = [
                {"product": f"sku-{n}", "match": "auto", "bid": round(bid(0, 0.6), 2)}
                for n in range(first, first + 10)
            ]
            assert not self.send(
                encode({"type": "advertiser", "id": f"s{first}", "keywords": rows})
            )
        self._advertised = count
        return self

    def changes(self, chance: random.Random) -> list[bytes]:
        def change() -> dict[str, Any]:
            product = {"type": "product", "id": f"sku-{chance.randrange(self._stocked)}"}
            stock, price = {"available": chance.random() < 0.5}, {"price": chance.randint(5, 99)}
            return product | chance.choice((stock, price))

        return [encode(change()) for _ in range(10 * _ROUNDS * _A_ROUND)]


def made_up_titles(count: int) -> list[str]:
    draw = np.random.default_rng(1)

    def zipf(size: int, *shape: int) -> Any:
        weights = 1 / np.arange(2, size + 2)
        return draw.choice(size, shape, p=weights / weights.sum())

    syllables = [
        "".join(each) for each in itertools.product("bcdfgklmnprstv", "aeiou", [*"lnr", ""])
    ]
    spelt = ("".join(draw.choice(syllables, draw.integers(2, 4))) for _ in range(2 * _WORDS))
    words = np.array([*list(dict.fromkeys(spelt))[:_WORDS], *map(str, range(_NUMBERS))], object)
    kind, own_words = zipf(_KINDS, count), zipf(_WORDS, _KINDS, _WORDS_OF_A_KIND)
    columns = (
        _WORDS - 1 - zipf(_BRANDS, count),
        zipf(_WORDS, count, 3),
        own_words[kind[:, None], zipf(_WORDS_OF_A_KIND, count, 4)],
        _KINDS + kind,
        _WORDS + zipf(_NUMBERS, count),
    )
    return [" ".join(title) for title in words[np.column_stack(columns)]]


def _search(titles: Sequence[str], chance: random.Random) -> str:
    *words, noun, _ = chance.choice(titles).split()
    said = chance.sample(words, chance.choice((0, 1, 1, 2, 2, 3)))
    stray = [chance.choice(chance.choice(titles).split())] * (chance.random() < 0.2)
    text = " ".join([*stray, *said, noun])
    return misspelt(text, chance) if chance.random() < 0.15 else text


def queries(searches: Iterable[str]) -> list[bytes]:
    return [
        encode({"type": "query", "id": f"q{n}", "text": text, "slots": 4})
        for n, text in enumerate(searches)
    ]


def tantivy_search(titles: Iterable[str]) -> Callable[[str], object]:
    index = tantivy.Index(tantivy.SchemaBuilder().add_text_field("title").build())
    writer = index.writer(heap_size=500_000_000, num_threads=1)
    for title in titles:
        writer.add_document(tantivy.Document(title=title))
    writer.commit()
    writer.wait_merging_threads()
    index.reload()
    searcher = index.searcher()
    return lambda text: searcher.search(index.parse_query(text, ["title"]), 50, count=False)


def _means_us(*contenders: tuple[Callable[[Any], object], Sequence[Any]]) -> list[float]:
    means = [0.0] * len(contenders)
    for turn in range(_ROUNDS):
        for at, (send, inputs) in enumerate(contenders):
            share, start = inputs[turn::_ROUNDS], time.thread_time()
            for each in share:
                send(each)
            means[at] += (time.thread_time() - start) / len(inputs) * 1e6
    return means


def _resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096
