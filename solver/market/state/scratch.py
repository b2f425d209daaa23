"""Working memory. Nothing here outlasts the auction, update or booking that it serves."""

from typing import Literal

from solver.auction.matching import Matching
from solver.auction.offers import Bid, Offer
from solver.auction.shortlists.drafts import Draft
from solver.auction.shortlists.format import Writer
from solver.auction.shortlists.pruning import Bar
from solver.market.state.hash_table import HashTable
from solver.market.state.posting_lists import Posting
from solver.native import Array, Span, Struct, Vec, f32, i32, kernel, u8
from solver.tables.advertiser import Row
from solver.tables.terms import Terms

# Entrants fall into four weight classes, which are shortlisted by different rules. PATTERNED, for
# weights that depend on where the heavyweights are, adds to either of the others.
LIGHT, HEAVY, PATTERNED = 0, 1, 2
CLASSES = 4

FILTER_MASK = 2047


class Source(Struct):
    """A posting list that the auction under way may read."""

    list: i32
    adds: bool  # its keys must be added to those of the class's other such lists
    is_open: bool
    reads: int


class TopK(Struct):
    """The best `depth` entrants for one slot."""

    depth: int
    size: int
    bar: Bar  # the last of them, or a weight of 0 until there are enough
    ranks: Array[Bar, Literal[65]]


class WeightClass(Struct):
    sources: Vec[Source]
    entrants: Vec[Posting]  # each with its lead row
    matching: Matching  # their weights, unless those depend on the pattern
    bars: Array[float, Literal[64]]  # by slot: an entrant below all of these does not matter
    bars_at: int  # how many entrants there were when the bars were set


class Score(Struct):
    book: int
    relevance: float


class Named(Struct):
    """A category, product or advertiser that a query names."""

    id: Span[u8]  # only while it is being looked up, when `number` is its digest
    number: int
    quality: float


class Request(Struct):
    """What a query asks beyond plain words."""

    auction: int  # the one that it is for
    scored: bool  # the caller chose the keywords
    packed: bool  # the page may have no gaps
    terms: Vec[u8]
    bare_words: Vec[u8]  # for the keywords that are marked
    scores: Vec[Score]
    categories: Vec[Named]
    products: Vec[Named]
    excluded: Vec[Named]  # products
    barred: Vec[Named]  # advertisers
    shelved: Vec[Score]  # the auto books of the products in its categories
    fits: Vec[Score]  # and of those that fit its text
    only_listed: bool
    min_quality: float


class Edge(Struct):
    """A word that the query's positions from `start` to before `end` can be read as."""

    word: i32
    start: i32
    end: i32
    earlier: i32  # the last edge before it with the same word, or -1
    inflected: bool  # it is the singular of a plural, or the plural of a singular


class Found(Struct):
    book: i32
    inflected: bool
    relevance: float


class Text(Struct):
    """A query's words while they are matched."""

    number: int
    edges: Vec[Edge]
    starts: Vec[i32]  # where each position's edges do, and then their end
    signature: int
    distinct: HashTable
    found: Vec[Found]
    is_loose: bool  # some keyword matched by other words than the query's own


class Candidate(Struct):
    """A posting in the book of a product that the query matches."""

    posting: Posting
    keys: Array[f32, Literal[4]]  # its tiers, times its quality; 0 if it has none, or once read
    next: i32  # in its chain, or -1


class Trial(Struct):
    """What an auction that must leave no trace has overwritten."""

    is_on: bool
    sat_out: int
    last_auctions_us: Vec[int]  # of the matched books
    amounts: Vec[int]  # these two are stacks: see `query.trials`
    params: Vec[float]


class Auction(Struct):
    """The auction under way, or else the last one."""

    number: int
    slots: int
    floor_micros: int
    any_overlap: bool  # any two keywords may count together, not only those that share words
    any_negative: bool
    any_misspelt: bool
    waits_for_shares: bool  # its programs are being run on two cores
    request: Request
    text: Text
    matched: Vec[i32]  # books
    shared_books: Vec[i32]  # these two are also the last of those: see `query.product_books`
    sole_books: Vec[i32]
    qualified: Vec[i32]  # the products that it gave a quality, or excluded
    candidates: Vec[Candidate]
    chains: Vec[i32]  # by the last bits of an advertiser's number: the first candidate to look at
    key_filter: Array[bool, Literal[2048]]  # a Bloom filter of their keys, by the last bits
    hits: Vec[i32]  # one advertiser's rows in those books
    family: Vec[i32]  # those of one seller's campaigns, and itself, that may have hits
    slow: Vec[Posting]  # entrants whose programs must all be run
    reads: Vec[Posting]  # what was read from lists
    top: TopK
    classes: Array[WeightClass, Literal[4]]
    draft: Draft
    writer: Writer  # for standings
    trial: Trial


@kernel(inline=True)
def unchained_books(auction: Auction) -> Span[i32]:
    """The matched books in which an entrant's rows must be searched for."""
    return auction.matched[
        : len(auction.matched) - len(auction.shared_books) - len(auction.sole_books)
    ]


@kernel(inline=True)
def books_with_lists(auction: Auction) -> Span[i32]:
    """Those that are read by their posting lists."""
    return auction.matched[: len(auction.matched) - len(auction.sole_books)]


class OfferScratch(Struct):
    """One offer, and what it points at where the advertiser has nothing to point at."""

    offer: Offer
    at_unit: bool  # keys are being worked out for a certain click
    left_micros: int  # ... and for this budget
    bids: Vec[Bid]
    odds: Array[float, Literal[192]]
    labels_offers: bool
    label: Vec[u8]


class Edit(Struct):
    """One row that an update names. `updates.staged_rows` has the special values."""

    book: int
    product: int
    formula: int
    former_book: int  # 0, or where the row's history is if it was stored under another spelling
    order: int
    bid_micros: int
    maxbid_micros: int
    value_micros: int
    roi: float
    odds: int  # 0, or new ones of its own
    curves: int  # a bit for each of those that it sets


class UpdateScratch(Struct):
    terms: Terms  # those that the update would leave
    retimes: bool  # these two are for its campaigns: it gives a status, a date or a time zone,
    bequeaths: bool  # or something of which they have a copy
    edits: Vec[Edit]
    staged: Vec[Row]  # the rows that the update would leave
    restaged: Vec[Row]
    places: Vec[i32]  # these two are of rows
    removed: Vec[i32]
