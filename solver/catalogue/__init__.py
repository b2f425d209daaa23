"""The shop's products, and which of them a query's text fits.

    products     what is known of each product, and the section of a snapshot that holds it
    text_index   reads a query against the titles' vocabulary
    ranking      keeps the best-scoring titles, and turns their scores into qualities
    scores       how well one title fits
    sieve        which titles have enough of the words
    speller      the words that are an edit or two from a misspelt one
    directory    the ids in order, for paging
    postings     which products have a word, or a category
    wording      titles and queries as words

What always holds: a quality depends on the text and on the titles and brands that are in the
catalogue now. The numbers of products and words depend on what came before, so they decide nothing.
"""

from solver.catalogue.products import Catalogue, StoredProduct
from solver.catalogue.ranking import Fit

__all__ = ["Catalogue", "Fit", "StoredProduct"]
