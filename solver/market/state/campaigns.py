"""Finding a seller's campaigns, by id and by what they bid on.

`Family.campaigns` has their numbers, in the order of their ids. `Family.targets` is sorted, and has
an entry for each group of their rows: the top half of its book's key, and then the campaign's
number. So an auction finds those that match it without looking at the rest.
"""

from solver.market.state.hash_table import find
from solver.market.state.rows import first_with_key
from solver.market.state.store import Store, Tables
from solver.native import Span, Vec, as_bytes, compare_bytes, entry, i32, kernel, prefetch, u8
from solver.tables.advertiser import Advertiser, Family

_NUMBER = (1 << 32) - 1
_NAME = Advertiser.campaign.offset
_FEW = 8


@kernel
def place_of(tables: Tables, seller: int, campaign: Span[u8]) -> int:
    """Where this id stands among a seller's campaigns, or belongs."""
    campaigns = tables.advertisers[seller].family.campaigns
    low, high = 0, len(campaigns)
    for number in campaigns[:_FEW]:  # Each step would else wait for two cache misses.
        prefetch(as_bytes(tables.advertisers[number])[_NAME:])
    for number in campaigns[:_FEW]:
        prefetch(tables.advertisers[number].campaign)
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


@entry
def number_of(store: Store, advertiser: Span[u8], campaign: Span[u8]) -> int:
    return find_campaign(store.tables, advertiser, campaign)


@kernel
def add_campaign(tables: Tables, seller: int, number: int) -> None:
    campaigns = tables.advertisers[seller].family.campaigns
    at = place_of(tables, seller, tables.advertisers[number].campaign)
    campaigns.push()
    campaigns[at + 1 :].copy_from(campaigns[at : len(campaigns) - 1])
    campaigns[at], tables.advertisers[number].parent = number, seller + 1
    tables.advertisers[seller].plan.in_family = tables.advertisers[number].plan.in_family = True


@kernel
def drop_campaign(tables: Tables, number: int) -> None:
    """Once it has no rows."""
    campaign = tables.advertisers[number]
    seller = tables.advertisers[campaign.parent - 1]
    campaigns = seller.family.campaigns
    at = place_of(tables, campaign.parent - 1, campaign.campaign)
    file_targets(tables, number)
    campaigns[at:].copy_from(campaigns[at + 1 :])
    campaigns.pop()
    if len(campaigns) == 0:
        campaigns.free()
        seller.family.targets.free()
        seller.plan.in_family = False


@kernel
def file_targets(tables: Tables, number: int) -> None:
    """After a campaign's rows have changed."""
    keys = tables.advertisers[number].keys[:]
    targets = tables.advertisers[tables.advertisers[number].parent - 1].family.targets
    kept = added = 0
    for target in targets[:]:
        targets[kept] = target
        kept += target & _NUMBER != number
    for at in range(len(keys)):
        added += at == 0 or keys[at] != keys[at - 1]
    targets.resize(kept + added)
    for at in range(len(keys) - 1, -1, -1):  # a merge from the back, which needs no other room
        if at == 0 or keys[at] != keys[at - 1]:
            target = keys[at] & ~_NUMBER | number
            while kept > 0 and targets[kept - 1] > target:
                kept -= 1
                targets[kept + added] = targets[kept]
            added -= 1
            targets[kept + added] = target


@kernel(inline=True)
def add_bidders(family: Family, key: int, found: Vec[i32]) -> None:
    """The campaigns with rows in a book of this key, and once in a long while another."""
    targets, top = family.targets[:], key & ~_NUMBER
    at = first_with_key(targets, top)
    while at < len(targets) and targets[at] & ~_NUMBER == top:
        found.append(targets[at] & _NUMBER)
        at += 1
