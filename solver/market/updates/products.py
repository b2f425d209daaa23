"""The shard's copy of the catalogue, and what its books have of it.

A product's book holds that product's stock, seller and price, where an auction can reach them. The
two meet whichever comes first, the product or a row that shows it.
"""

from solver.catalogue import Catalogue
from solver.inputs.limits import MICROS
from solver.inputs.messages import Product
from solver.language.runtime.machine import program_of
from solver.language.runtime.routines import recount
from solver.market.bounds.plans import settle
from solver.market.bounds.sort_keys import wake_after
from solver.market.bounds.waking import AT_ONCE
from solver.market.state.keyword_index import link_auto_book
from solver.market.state.rows import find_showing
from solver.market.state.store import Store
from solver.market.updates.catalog import Catalog
from solver.native import Span, entry, kernel, u8
from solver.tables.listings import ANYONE, NOBODY, mark_of


@kernel
def _wake_programs(store: Store, book: int, restocked: bool, repriced: bool) -> None:
    """They are planned anew when time next passes, so a whole feed costs each of them one plan."""
    for number in store.index.books[book].negators:
        advertiser = store.tables.advertisers[number]
        program = program_of(store.machine, advertiser)
        minds = (restocked and program.writes_bid) or (repriced and program.minds_price)
        if minds and not advertiser.plan.is_vast and advertiser.plan.wake_us != AT_ONCE:
            settle(store, advertiser)
            wake_after(store.tables, store.triggers, number, AT_ONCE)


@kernel
def _recount_prices(store: Store, book: int, out: bool) -> None:
    for number in store.index.books[book].negators:
        advertiser = store.tables.advertisers[number]
        if len(advertiser.plan.totals) > 0:
            find_showing(store.index, advertiser, book, store.update.places)
            for at in store.update.places:
                recount(store.machine, advertiser, at, out)


@entry
def _set_listing(
    store: Store, book: int, number: int, available: bool, seller: Span[u8], price: float
) -> None:
    """`number` is the catalogue's, or -1 for a product that it does not have."""
    lookups, auto = store.tables.lookups, store.index.books[book].twin
    listing = lookups.listings[book]
    mark = NOBODY if not available else mark_of(seller) if len(seller) > 0 else ANYONE
    _wake_programs(store, book, mark != listing.seller, price != listing.price)
    link_auto_book(store.index, listing.number, 0)
    link_auto_book(store.index, number, auto)
    listing.number, listing.seller = number, mark
    if price != listing.price:
        _recount_prices(store, book, True)
        listing.price = price
        _recount_prices(store, book, False)
    lookups.has_listings |= number >= 0


class Products:
    """It is also the catalogue's section of a snapshot."""

    def __init__(self, store: Store, catalog: Catalog) -> None:
        self._store, self._books = store, catalog.books["product"]
        self.catalogue = Catalogue()
        catalog.on_product = self._link

    def apply(self, product: Product) -> None:
        self.catalogue.apply(product)
        if product.id in self._books:
            self._set_listing(product.id)

    def freeze(self) -> list[bytes]:
        return self.catalogue.freeze()

    def restore(self, block: bytes, shard: int, shards: int, now_us: int) -> None:
        assert not self._books, "the catalogue is restored before any advertiser"
        self.catalogue.restore(block, shard, shards, now_us)

    def _link(self, id: str) -> None:
        if len(self.catalogue):
            self._set_listing(id)

    def _set_listing(self, id: str) -> None:
        book, product = self._books[id][1], self.catalogue.find(id)
        if product is None:
            _set_listing(self._store, book, -1, True, "", 0.0)
            return
        price = (product.price_micros or 0) / MICROS
        seller = product.advertiser or ""
        _set_listing(self._store, book, product.number, product.available, seller, price)
