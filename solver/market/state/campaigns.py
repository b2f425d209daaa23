"""Finding a seller's campaigns, by id and by what they bid on.

`Family.campaigns` has their numbers, in the order of their ids. `Family.targets` is sorted, and has
an entry for each group of their rows: the top half of its book's key, and then the campaign's
number. So an auction finds those that match it without looking at the rest.
"""

from solver.market.state.hash_table import find
from solver.market.state.store import Tables
from solver.native import Span, compare_bytes, kernel, u8


@kernel
def place_of(tables: Tables, seller: int, campaign: Span[u8]) -> int:
    """Where this id stands among a seller's campaigns, or belongs."""
    campaigns = tables.advertisers[seller].family.campaigns
    low, high = 0, len(campaigns)
    while low < high:
        middle = (low + high) >> 1
        is_later = compare_bytes(tables.advertisers[campaigns[middle]].campaign, campaign) < 0
        low, high = (middle + 1, high) if is_later else (low, middle)
    return low


@kernel
def find_campaign(tables: Tables, id: Span[u8], campaign: Span[u8]) -> int:
    """Its number, or -1. Without a `campaign`, that of the advertiser itself."""
    seller = find(tables.by_id, id)
    if seller < 0 or len(campaign) == 0:
        return seller
    campaigns, at = tables.advertisers[seller].family.campaigns, place_of(tables, seller, campaign)
    if at == len(campaigns) or compare_bytes(tables.advertisers[campaigns[at]].campaign, campaign):
        return -1
    return campaigns[at]
