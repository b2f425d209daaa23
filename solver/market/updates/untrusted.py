"""What a campaign that a seller wrote itself must keep to, where that depends on the market.

The limits are lower than an operator's, so that no seller can make the others' auctions slow.
"""

from msgspec import UNSET

from solver.catalogue import Catalogue
from solver.inputs.messages import Refusal, Update
from solver.language.table import Submitted
from solver.market.state.store import Store
from solver.tables.terms import REMOVED

MOST_CAMPAIGNS = 100
MOST_KEPT_CAMPAIGNS = 1000  # with the removed ones that are not yet forgotten
MOST_CAMPAIGN_ROWS = 10_000
MOST_SELLER_ROWS = 100_000


def check_products(update: Update, catalogue: Catalogue) -> None:
    """The words are the same whether the product is a rival's or nobody's."""
    for field, rows in ("keywords", update.keywords), ("set_keywords", update.set_keywords):
        for at, row in enumerate(rows or ()):
            product = catalogue.find(row.product) if row.product else None
            if row.product and (product is None or product.advertiser != update.id):
                rule = "a seller key may show only what the catalogue gives to its advertiser"
                raise Refusal("forbidden", f"{field}[{at}].product: {rule}, got {row.product!r}")


def check_params(update: Update, program: Submitted | None) -> None:
    """Else it could steer a program that it may not write, or follow any rival."""
    is_operators = program is not None and program.strategy in (None, "stay_above")
    is_kept = update.program is update.strategy is UNSET
    if is_operators and is_kept and update.params is not UNSET:
        raise Refusal("forbidden", "params: a seller key may not set those of this program")


def check_room(store: Store, update: Update, seller: int, number: int) -> None:
    """`number` is the campaign's, or -1. Rows may pass their limits by one message's."""
    advertisers = store.tables.advertisers
    others = [advertisers[each] for each in advertisers[seller].family.campaigns if each != number]
    is_revived = number >= 0 and advertisers[number].terms.status == REMOVED
    if number < 0 or (is_revived and update.status not in (UNSET, "removed")):
        standing = sum(each.terms.status != REMOVED for each in others)
        _require("id", standing, MOST_CAMPAIGNS, "campaigns")
        _require("id", len(others), MOST_KEPT_CAMPAIGNS, "campaigns, with those lately removed")
    if update.keywords or update.set_keywords:
        field = "set_keywords" if update.set_keywords else "keywords"
        kept = len(advertisers[number].rows) if number >= 0 and update.keywords is UNSET else 0
        _require(field, kept, MOST_CAMPAIGN_ROWS, "rows in a campaign")
        _require(field, kept + sum(len(each.rows) for each in others), MOST_SELLER_ROWS, "rows")


def _require(field: str, count: int, most: int, what: str) -> None:
    if count >= most:
        raise Refusal("too_large", f"{field}: a seller key may have at most {most:,} {what}")
