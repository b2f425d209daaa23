"""The catalogue as a dictionary: who may show a product, its family, and how texts fit it."""

import struct

from solver.catalogue import Catalogue
from solver.inputs.messages import Product
from solver.words import normalize
from tests.reference.accounts import micros


class Products:
    def __init__(self, qualities):
        """`qualities` says which of some products fit a text, and how well."""
        self.fields = {}  # by id
        self._qualities, self._known = qualities, {}

    def update(self, message):
        self._known.clear()
        if message.get("status") == "removed":
            self.fields.pop(message["id"], None)
        else:
            self.fields.setdefault(message["id"], {}).update(message)

    def get(self, product, field, default=None):
        value = self.fields.get(product, {}).get(field)
        return default if value is None else value

    def price(self, product):
        return micros(self.get(product, "price", 0)) / 1e6 if product else None

    def fitting(self, text):
        if text not in self._known:
            self._known[text] = self._qualities(self.fields, text) if text else {}
        return self._known[text]

    def may_show(self, advertiser, product):
        is_own = self.get(product, "advertiser", advertiser) == advertiser
        return is_own and self.get(product, "available", True)

    def are_related(self, one, other):
        ones, others = ({each, self.get(each, "parent", each)} for each in (one, other))
        return bool(ones & others)


def qualities(fields, text):
    """From a catalogue that is made afresh, so that it has no past."""
    catalogue = Catalogue()
    for id, product in sorted(fields.items()):
        catalogue.apply(Product(id, title=product.get("title"), brand=product.get("brand")))
    ids = {catalogue.find(id).number: id for id in catalogue}
    fits = struct.iter_unpack("id", catalogue.search(normalize(text)))
    return {ids[number]: quality for number, quality in fits}
