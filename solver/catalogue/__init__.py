"""The shop's products, and which of them a query's text fits.

    products     what is known of each product, and the section of a snapshot that holds it
    text_index   reads a query against the titles' vocabulary
    ranking      scores the titles, and turns the best scores into qualities
    speller      the words that are an edit or two from a misspelt one
    postings     which products have a word, or a category
    wording      titles and queries as words

What always holds: a quality depends on the text and on the titles and brands that are in the
catalogue now. The numbers of products and words depend on what came before, so they decide nothing.
"""

from solver.catalogue.products import Catalogue, StoredProduct
from solver.catalogue.ranking import Fit

__all__ = ["Catalogue", "Fit", "StoredProduct"]
