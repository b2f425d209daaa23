"""What the catalogue and the query make of a row: whether it counts as matching, and its quality.

A row in a matched book is still left out if its product is excluded, unavailable or another
seller's, or falls short of what the query asks. All of those come to a quality of 0.
"""

from solver.encoding.binary import hash_bytes
from solver.native import Span, kernel, u8
from solver.tables.advertiser import Advertiser, Lookups, Row

ANYONE, NOBODY = 0, 2  # in `Listing.seller`, where an advertiser's mark is odd
LISTED, BY_TEXT = 1, 2  # in `Lookups.matched_as`

# Why a row is left out, in the order in which that is told.
UNAVAILABLE, NOT_SELLER, LOW_QUALITY, EXCLUDED, SHOWN = range(5)


@kernel(inline=True)
def mark_of(id: Span[u8]) -> int:
    return hash_bytes(id) | 1


@kernel
def is_withheld(lookups: Lookups, advertiser: Advertiser, product: int) -> bool:
    """Whether the catalogue keeps it from showing this product, whatever the query."""
    seller = lookups.listings[product].seller
    return seller != ANYONE and (seller == NOBODY or seller != advertiser.mark)


@kernel(inline=True)
def _given(lookups: Lookups, book: int, product: int) -> float:
    """A text's fit bears on the auto row alone, and is its book's relevance."""
    fit = lookups.relevance[book] if lookups.matched_as[book] == BY_TEXT else 1.0
    return lookups.quality[product] * fit


@kernel(inline=True)
def _is_unlisted(lookups: Lookups, product: int) -> bool:
    return lookups.only_listed and lookups.matched_as[product] != LISTED


@kernel
def quality_for_anyone(lookups: Lookups, book: int, product: int) -> float:
    """The most that `quality_of` gives any advertiser."""
    quality = _given(lookups, book, product)
    is_out = quality < lookups.min_quality or lookups.listings[product].seller == NOBODY
    return 0.0 if is_out or _is_unlisted(lookups, product) else quality


@kernel(inline=True)
def quality_of(lookups: Lookups, advertiser: Advertiser, book: int, product: int) -> float:
    """For its rows in a matched book that show this product, or with 0 none."""
    if not lookups.restricts:
        return lookups.quality[product]
    if is_withheld(lookups, advertiser, product):
        return 0.0
    return quality_for_anyone(lookups, book, product)


@kernel(inline=True)
def relevance_of(lookups: Lookups, advertiser: Advertiser, row: Row) -> float:
    relevance = lookups.relevance[row.book]
    if relevance > 0 and quality_of(lookups, advertiser, row.book, row.product) == 0:
        return 0.0
    return relevance


@kernel(inline=True)
def is_by_text(lookups: Lookups, book: int) -> bool:
    """Whether it is an auto book that only the text matches. Its rows are the last to lead."""
    return lookups.restricts and lookups.matched_as[book] == BY_TEXT


@kernel
def fate_of(lookups: Lookups, advertiser: Advertiser, row: Row) -> int:
    """For explanations: SHOWN, or why a row in a matched book is left out."""
    if is_withheld(lookups, advertiser, row.product):
        return UNAVAILABLE if lookups.listings[row.product].seller == NOBODY else NOT_SELLER
    if lookups.quality[row.product] == 0 or _is_unlisted(lookups, row.product):
        return EXCLUDED
    return LOW_QUALITY if _given(lookups, row.book, row.product) < lookups.min_quality else SHOWN
