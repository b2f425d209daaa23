"""Which of an advertiser's keywords a text in an update names, where that is not the text itself.

`t-shirt` and `t shirt` are one keyword, and so are `h & m` and `h m`. It keeps the spelling with
more links, which matches more, until `keywords` is sent whole. A marked keyword is named by any
text with its bare words.
"""

from collections.abc import Sequence
from itertools import chain

from solver.inputs.messages import Keyword, RowMatch, Update
from solver.market.state.rows import first_with_key
from solver.market.state.store import Store
from solver.market.updates.catalog import Catalog, key_of
from solver.native import entry
from solver.words import identity
from solver.words.spelling import MARK, bare_words, has_links, links, without_links


@entry
def _books_under(store: Store, number: int, key: int) -> tuple[int, int]:
    """Those of the advertiser's first and last rows with this key, or 0 and 0."""
    advertiser = store.tables.advertisers[number]
    first, stop = first_with_key(advertiser.keys, key), first_with_key(advertiser.keys, key + 1)
    if first >= stop:
        return 0, 0
    return advertiser.rows[first].book, advertiser.rows[stop - 1].book


class Spellings:
    """For one update. Its edits must come in the order in which they apply."""

    def __init__(self, store: Store, catalog: Catalog, number: int, update: Update) -> None:
        self._store, self._catalog = store, catalog
        rows = chain(update.keywords or (), update.set_keywords or ())
        may_differ = number >= 0 and (
            catalog.hyphenated or catalog.marked or has_links("".join([row.text for row in rows]))
        )
        self._number = number if may_differ else -1
        self._held: dict[tuple[str, RowMatch], list[str]] = {}
        self.renamed: dict[tuple[str, RowMatch], str] = {}

    def replace(self, rows: Sequence[Keyword]) -> tuple[list[str], list[str]]:
        """Each row's text, and the text of the keyword that has its history, if there is one."""
        texts = _unified(rows)
        former = self._name(rows) if self._number >= 0 else []
        if former or has_links("".join(texts)):
            self._held = {}
            for row, text in zip(rows, texts, strict=True):
                self._held[identity(text), row.match] = [text]
        self._number = -1
        return texts, former

    def remove(self, text: str, match: RowMatch, wholly: bool) -> list[str]:
        found = self._holds(identity(text), match) or self._marked(text, match)
        if found and wholly:
            self._held[identity(found[0]), match] = []
        return found or [identity(text)]

    def set(self, rows: Sequence[Keyword]) -> list[str]:
        texts = _unified(rows)
        for at, held in enumerate(self._name(rows) if self._number >= 0 or self._held else ()):
            match = rows[at].match
            gains = links(texts[at]) > links(held)
            if gains and held and self._holds(identity(held), match) == [held.removeprefix(MARK)]:
                self.renamed[held, match] = texts[at]
            elif held:
                texts[at] = held
        return texts

    def held(self, row: Keyword) -> str:
        """The text of the keyword that a row would name, if the advertiser has it."""
        return (self._name([row])[0] if self._number >= 0 else "") or identity(row.text)

    def _name(self, rows: Sequence[Keyword]) -> list[str]:
        """The text of the keyword that each row names, or "" for a new one."""
        named = [self._by_identity(row) if row.text else "" for row in rows]
        if self._catalog.marked:
            # Where several rows have a marked keyword's bare words, one alone can be that keyword.
            owners = {
                (text, row.match): identity(text) for text, row in zip(named, rows, strict=True)
            }
            for at, row in enumerate(rows):
                if row.text and not (named[at] or row.product):
                    name = identity(row.text)
                    for text in self._marked(row.text, row.match):
                        if owners.setdefault((text, row.match), name) == name:
                            named[at] = text
        return named

    def _by_identity(self, row: Keyword) -> str:
        """Rows with a product are newer than any mark, so they never join a marked keyword."""
        held = sorted(self._holds(identity(row.text), row.match))
        return next((text for text in held if not (row.product and text.startswith(MARK))), "")

    def _marked(self, text: str, match: RowMatch) -> list[str]:
        held = self._holds(bare_words(text), match) if self._catalog.marked else []
        return [text for text in held if text.startswith(MARK)]

    def _holds(self, name: str, match: RowMatch) -> list[str]:
        if (name, match) not in self._held and self._number >= 0:
            books = set(_books_under(self._store, self._number, key_of(name, match))) - {0}
            self._held[name, match] = [self._catalog.targets[book][0] for book in books]
        return self._held.get((name, match), [])


def _unified(rows: Sequence[Keyword]) -> list[str]:
    """Their texts, with one spelling for each keyword."""
    texts = [row.text for row in rows]
    if not has_links("".join(texts)):
        return texts
    ranked = sorted(rows, key=lambda row: links(row.text))
    best = {(without_links(row.text), row.match): row.text for row in ranked}
    return [best[without_links(row.text), row.match] for row in rows]
