"""Turns a query's text and categories into the auto books that they match, by the catalogue."""

from solver.catalogue import Catalogue, Fit
from solver.inputs.messages import Query
from solver.market.state.store import Store
from solver.native import Span, entry, i32


@entry
def _add_shelved(store: Store, products: Span[i32]) -> None:
    autos, shelved = store.index.auto_books[:], store.auction.request.shelved
    for product in products:
        if product < len(autos) and autos[product]:
            score = shelved.push()
            score.book, score.relevance = autos[product], 1.0


@entry
def _add_fits(store: Store, fits: Span[Fit]) -> None:
    autos = store.index.auto_books[:]
    for fit in fits:
        if fit.number < len(autos) and autos[fit.number]:
            score = store.auction.request.fits.push()
            score.book, score.relevance = autos[fit.number], fit.quality


def request_autos(store: Store, query: Query, catalogue: Catalogue) -> None:
    """After `set_request`."""
    for category in query.categories or ():
        _add_shelved(store, catalogue.in_category(category))
    if query.text:
        _add_fits(store, catalogue.search(query.text, query.terms))
