"""Books, and the index that leads to them from a query's words, categories and products.

A book stands for one target: a keyword, which is its words and a match type, a category, a
product, or a product's auto rows.

Each reading of a keyword (see `solver.words.terms`) is filed under just one of its terms,
the one with the fewest readings so far: every match type needs all the terms present, so any of
them finds it, and a common word does not collect every keyword that it appears in.
"""

from typing import Literal

from solver.market.state.hash_table import HashTable, enter, find, remove
from solver.market.state.posting_lists import Posting, PostingList
from solver.market.state.trigger_queue import Alarm
from solver.native import Array, Span, Struct, Vec, f32, i8, i32, kernel, u8

EXACT, PHRASE, BROAD, CATEGORY, PRODUCT, AUTO = range(6)
TIERS = 4

# A book's term is the number of a word, shifted past these flags.
GLUED, ANCHOR, FLAG_BITS = 1, 2, 2

_SPACE, _GLUE = b" _"


class Blocklist(Struct):
    """The negatives of some advertisers with logical updates."""

    blocks_in: int  # the last auction that matched one of them
    uses: int
    books: Vec[i32]


class Cohort(Struct):
    """Those of a book's rows whose advertisers share a blocklist."""

    blocklist: i32
    rows: i32
    skipped: int  # how many of the book's auctions they were kept out of
    skipped_through: int  # the book's count after the last of those
    last_auction_us: int  # of the last one before it that they were in


class Book(Struct):
    """What a query reads of each product that it lists comes first."""

    auctions: int  # how many it has held: the adjustment variable of its logical updates
    last_auction_us: int
    key: int  # the same for this target on every shard, in every release
    # A product's book usually has one posting, and then keeps it and its keys here too. They shrink
    # with its quality. Each bounds weight x slot, which is level for the usual fall in clicks, and
    # is for slot 1, slots 2 to 3, 4 to 7, or the rest.
    sole: Posting  # its advertiser is -1 otherwise
    sole_keys: Array[f32, Literal[4]]
    sole_epoch: i32  # of the market's default rates, if the keys depend on them, and else 0
    twin: i32  # a product's auto book, or 0; and an auto book's product
    alarms: Vec[Alarm]  # by `auctions`
    lists: Vec[i32]

    match: i8
    marked: bool  # format version 1 stored it
    distinct_words: i32  # these two are of its last reading
    signature: int  # a bit for each word; several words share each bit
    terms: Vec[i32]  # of each reading in turn, and then the words of its spelling
    spelling_at: int  # 0 if it has one reading, which is its spelling
    id: Vec[u8]  # of a category or a product, or a keyword's text

    uses: int  # by rows and by negatives
    negatives: i32
    excludes_in: int  # the last auction in which it counted as a negative
    misspelt_in: int  # the last one that matched it by another spelling
    negators: Vec[i32]  # see `solver.market.bounds.cohorts`
    cohorts: Vec[Cohort]  # by blocklist


class Reading(Struct):
    signature: int
    book: i32
    start: i32  # in the book's terms
    stop: i32
    distinct_words: i32


class Word(Struct):
    seen_in: int  # the last query that could be read to hold it
    last_edge: int  # where that one did
    readings: Vec[Reading]
    spelt_in: int  # the last query that was spelt with it
    text: Vec[u8]
    uses: int


class KeywordIndex(Struct):
    indexed: bool  # without this, no list is sorted and no program is bounded
    floored: bool  # some query has had a floor
    books: Vec[Book]  # the first is never used, so that 0 can mean no product
    vacant_books: Vec[i32]
    idle_books: Vec[i32]  # they lost their last use, and Python has yet to hear of it
    lists: Vec[PostingList]  # the first is never used, likewise
    vacant_lists: Vec[i32]
    words: Vec[Word]
    vacant_words: Vec[i32]
    by_text: HashTable  # of words
    categories: HashTable  # these two are of books
    products: HashTable
    auto_count: int
    auto_books: Vec[i32]  # by a product's number in the catalogue, or 0
    blocklists: Vec[Blocklist]  # the first is never used
    vacant_blocklists: Vec[i32]
    by_negatives: HashTable  # of blocklists


@kernel(inline=True)
def tier_of(slot: int) -> int:
    """Which of a book's `sole_keys` is for this slot, from 0."""
    return (slot >= 1) + (slot >= 3) + (slot >= 7)


@kernel
def _intern(index: KeywordIndex, text: Span[u8]) -> int:
    word = find(index.by_text, text)
    if word < 0:
        if len(index.vacant_words) == 0:
            index.vacant_words.append(len(index.words))
            index.words.push()
        word = index.vacant_words.pop()
        index.words[word].text.extend(text)
        enter(index.by_text, index.words[word].text, word)
    index.words[word].uses += 1
    return word


@kernel
def position(items: Span[i32], wanted: int) -> int:
    """Where `wanted` first stands, or the number of items."""
    at = 0
    while at < len(items) and items[at] != wanted:
        at += 1
    return at


@kernel
def discard(items: Vec[i32], unwanted: int) -> None:
    at = position(items, unwanted)
    if at < len(items):
        items[at] = items[len(items) - 1]
        items.length -= 1


@kernel
def open_book(index: KeywordIndex, match: int, key: int, id: Span[u8]) -> int:
    """A keyword has no id yet, and matches nothing until its readings are filed.

    An auto book comes after its product's.
    """
    if len(index.vacant_books) == 0:
        index.vacant_books.append(len(index.books))
        index.books.push()
    number = index.vacant_books.pop()
    book = index.books[number]
    book.key, book.match, book.spelling_at, book.sole.advertiser = key, match, 0, -1
    book.twin = 0
    if match == AUTO:
        book.twin = find(index.products, id)
        index.books[book.twin].twin = number
        index.auto_count += 1
    elif match >= CATEGORY:
        book.id.extend(id)
        enter(index.products if match == PRODUCT else index.categories, book.id, number)
    return number


@kernel
def link_auto_book(index: KeywordIndex, product: int, book: int) -> None:
    """`product` is a number in the catalogue, or -1."""
    if book and product >= len(index.auto_books):
        index.auto_books.resize(product + 1)
    if 0 <= product < len(index.auto_books):
        index.auto_books[product] = book


@kernel
def add_terms(index: KeywordIndex, book: Book, terms: Span[u8]) -> None:
    start = 0
    while start < len(terms):
        end = start + 1
        while end < len(terms) and terms[end] != _SPACE and terms[end] != _GLUE:
            end += 1
        word = _intern(index, terms[start + 1 : end])
        book.terms.append(word << FLAG_BITS | GLUED * (terms[start] == _GLUE))
        start = end


@kernel
def file_reading(index: KeywordIndex, number: int, terms: Span[u8], distinct_words: int) -> None:
    book, words = index.books[number], index.words
    anchor = start = len(book.terms)
    add_terms(index, book, terms)
    book.signature, book.distinct_words = 0, distinct_words
    for at in range(start, len(book.terms)):
        word = book.terms[at] >> FLAG_BITS
        book.signature |= 1 << (word & 63)
        if len(words[word].readings) < len(words[book.terms[anchor] >> FLAG_BITS].readings):
            anchor = at
    book.terms[anchor] |= ANCHOR
    reading = words[book.terms[anchor] >> FLAG_BITS].readings.push()
    reading.signature, reading.distinct_words = book.signature, distinct_words
    reading.book, reading.start, reading.stop = number, start, len(book.terms)


@kernel
def _unfile(readings: Vec[Reading], book: int) -> None:
    at = 0
    while readings[at].book != book:
        at += 1
    readings[at] = readings[len(readings) - 1]
    readings.length -= 1


@kernel
def close_book(index: KeywordIndex, number: int) -> None:
    book = index.books[number]
    for term in book.terms:
        word = index.words[term >> FLAG_BITS]
        if term & ANCHOR:
            _unfile(word.readings, number)
        word.uses -= 1
        if word.uses == 0:
            remove(index.by_text, word.text)
            word.text.free()
            word.readings.free()
            index.vacant_words.append(term >> FLAG_BITS)
    if book.match == AUTO:
        index.books[book.twin].twin = 0
        index.auto_count -= 1
    elif book.match >= CATEGORY:
        remove(index.products if book.match == PRODUCT else index.categories, book.id)
    book.id.free()
    book.terms.free()
    book.alarms.free()
    book.lists.free()
    book.negators.free()
    book.cohorts.free()
    index.vacant_books.append(number)
