"""Posting lists: a book's advertisers, ranked for each slot only as far as anyone has read.

A slot's ranking, its *lane*, has the postings by key, highest first, and equal keys by advertiser
id. Its *head* is a short sorted array. Everything else waits in a tournament tree, whose winner is
the next to join the head. Reading the top is therefore an array walk, and changing a key usually
stops at the first node above it, however long the list is. A key of 0 is not ranked.
"""

from solver.native import Span, Struct, Vec, compare_bytes, i8, i32, kernel, prefetch
from solver.tables.advertiser import Advertiser

# A list's keys do not depend on the default; or they are bids on a click, to be multiplied by its
# chance as they are read; or they depend on it otherwise, and hold for one epoch.
OWN, UNIT, DATED = range(3)

FAN = 8
SPARE_HEAD = 6  # kept past the depth of the last read, so that reads seldom touch the tree


class Posting(Struct):
    """One advertiser's rows for the list's keyword."""

    advertiser: i32  # -1 while vacant
    row: i32  # the first of them


class Ranked(Struct):
    key: float
    place: i32
    advertiser: i32


class Lane(Struct):
    head: Vec[Ranked]
    read: int  # how far the latest auction got


class Level(Struct):
    """The winner of each node at one height of the trees, at [node * width + lane]."""

    keys: Vec[float]
    places: Vec[i32]


class PostingList(Struct):
    """The advertisers in one book that one kind of bound serves."""

    book: i32
    weight_class: i8
    slow: bool  # its programs have no bound: each is run in every auction
    adds: bool  # a program here may add this keyword's bid to another's
    overlaps: bool  # ... and one query's text can make both count
    basis: i8  # what its keys owe to the market's default rates
    epoch: i32  # of those rates, when it was last sorted afresh
    cutoff: float  # at this relevance or less, nobody here bids

    unranked_in: int  # the last auction that could not trust its keys: see `bounds.waking`
    size: i32
    slots: i32  # it has a lane for each; 0 while it is small enough to scan
    width: i32  # slots, and one more if it also ranks by bid per click, for floors
    places: Vec[Posting]
    vacant: Vec[i32]
    keys: Vec[float]  # at [place * width + lane]; negated while the place is in the head
    levels: Vec[Level]  # from the leaves up; the last has one node
    lanes: Vec[Lane]


@kernel
def id_precedes(advertisers: Span[Advertiser], first: int, second: int) -> bool:
    return compare_bytes(advertisers[first].id, advertisers[second].id) < 0


@kernel
def _wins_tie(
    postings: PostingList, advertisers: Span[Advertiser], lane: int, one: int, other: int
) -> bool:
    if lane == postings.slots:  # any order serves for floors, and this one reads no ids
        return one < other
    return id_precedes(
        advertisers, postings.places[one].advertiser, postings.places[other].advertiser
    )


@kernel(inline=True)
def _place_under(postings: PostingList, lane: int, height: int, child: int) -> int:
    return (
        child if height == 0 else postings.levels[height - 1].places[child * postings.width + lane]
    )


@kernel(inline=True)
def _best_child(
    postings: PostingList, advertisers: Span[Advertiser], lane: int, height: int, node: int
) -> tuple[float, int]:
    keys = postings.keys[:] if height == 0 else postings.levels[height - 1].keys[:]
    width = postings.width
    first = node * FAN * width + lane
    best_key = 0.0
    for child in range(FAN):
        best_key = max(best_key, keys[first + child * width])
    # Without a branch on each child, since which one wins cannot be predicted.
    best = ties = 0
    for child in range(FAN):
        is_best = keys[first + child * width] == best_key
        best = child if is_best else best
        ties += is_best
    winner = _place_under(postings, lane, height, node * FAN + best)
    if ties > 1 and best_key > 0:
        for child in range(best):
            if keys[first + child * width] == best_key:
                place = _place_under(postings, lane, height, node * FAN + child)
                winner = place if _wins_tie(postings, advertisers, lane, place, winner) else winner
    return best_key, winner


@kernel
def _replay(postings: PostingList, advertisers: Span[Advertiser], lane: int, place: int) -> None:
    """Play the tournament again above a leaf that has changed."""
    key, winner, node = max(postings.keys[place * postings.width + lane], 0.0), place, place
    for height in range(len(postings.levels)):
        level = postings.levels[height]
        node >>= 3
        at = node * postings.width + lane
        held, holder = level.keys[at], level.places[at]
        if key <= held:
            if holder == place:
                key, winner = _best_child(postings, advertisers, lane, height, node)
            elif (
                key < held or key == 0 or not _wins_tie(postings, advertisers, lane, winner, holder)
            ):
                return
        level.keys[at], level.places[at] = key, winner


@kernel
def lengthen_head(postings: PostingList, advertisers: Span[Advertiser], lane: int) -> bool:
    """Move the tree's winner to the end of the head. False if the tree is empty."""
    root = postings.levels[len(postings.levels) - 1]
    key, place = root.keys[lane], root.places[lane]
    if key == 0:
        return False
    ranked = postings.lanes[lane].head.push()
    ranked.key, ranked.place, ranked.advertiser = key, place, postings.places[place].advertiser
    postings.keys[place * postings.width + lane] = -key
    _replay(postings, advertisers, lane, place)
    return True


@kernel
def shorten_head(
    postings: PostingList, advertisers: Span[Advertiser], lane: int, length: int
) -> None:
    head = postings.lanes[lane].head
    while len(head) > length:
        last = head.pop()
        postings.keys[last.place * postings.width + lane] = last.key
        _replay(postings, advertisers, lane, last.place)


@kernel
def _leave_head(head: Vec[Ranked], place: int) -> None:
    at = 0
    while head[at].place != place:
        at += 1
    for later in range(at + 1, len(head)):
        head[later - 1] = head[later]
    head.length -= 1


@kernel
def _join_head(
    postings: PostingList, advertisers: Span[Advertiser], lane: int, place: int, key: float
) -> bool:
    """Sort the place into the head, unless it ranks after all of it."""
    head = postings.lanes[lane].head
    at = len(head)
    while at > 0 and key >= head[at - 1].key:
        before = head[at - 1]
        if key == before.key and not _wins_tie(postings, advertisers, lane, place, before.place):
            break
        at -= 1
    if at == len(head):
        return False
    head.push()
    for later in range(len(head) - 1, at, -1):
        head[later] = head[later - 1]
    ranked = head[at]
    ranked.key, ranked.place, ranked.advertiser = key, place, postings.places[place].advertiser
    return True


@kernel
def _move(
    postings: PostingList, advertisers: Span[Advertiser], lane: int, place: int, key: float
) -> None:
    at = place * postings.width + lane
    was_in_head = postings.keys[at] < 0
    if was_in_head:
        _leave_head(postings.lanes[lane].head, place)
    in_head = _join_head(postings, advertisers, lane, place, key)
    postings.keys[at] = -key if in_head else key
    if not (was_in_head and in_head):
        _replay(postings, advertisers, lane, place)
    if in_head and not was_in_head:
        shorten_head(postings, advertisers, lane, postings.lanes[lane].read + SPARE_HEAD)


@kernel
def fetch_leaves(postings: PostingList, place: int) -> None:
    """Ask for the keys that `set_keys` is going to read."""
    block = postings.keys[(place & -FAN) * postings.width :][: FAN * postings.width]
    for at in range(0, len(block), 8):
        prefetch(block[at:])
    for at in range(0, postings.width, 8):
        prefetch(postings.levels[0].keys[(place >> 3) * postings.width + at :])
    prefetch(postings.levels[0].places[(place >> 3) * postings.width :])


@kernel
def set_keys(
    postings: PostingList, advertisers: Span[Advertiser], place: int, keys: Span[float]
) -> bool:
    """Give a place its key in each lane, and say whether any has changed."""
    width = postings.width
    leaf = postings.keys[place * width :]
    parent = postings.levels[0].keys[(place >> 3) * width :]
    root = postings.levels[len(postings.levels) - 1].keys[:]
    changed = False
    for lane in range(width):
        old, key = leaf[lane], keys[lane]
        if key != abs(old):
            changed = True
            if old < 0 or key >= root[lane]:
                _move(postings, advertisers, lane, place, key)
            else:
                leaf[lane] = key
                if max(old, key) >= parent[lane]:  # else it lost its first game, and still does
                    _replay(postings, advertisers, lane, place)
    return changed


@kernel
def _fit_trees(postings: PostingList) -> None:
    """Extend the trees to cover every place."""
    width = postings.width
    nodes = (len(postings.places) + FAN - 1) // FAN
    postings.keys.resize(nodes * FAN * width)
    height = 0
    while True:
        is_new = height == len(postings.levels)
        level = postings.levels.push() if is_new else postings.levels[height]
        parents = (nodes + FAN - 1) // FAN
        room = width if nodes == 1 else parents * FAN * width
        level.keys.resize(room)
        level.places.resize(room)
        if is_new and height > 0:
            level.keys.copy_from(postings.levels[height - 1].keys[:width])
            level.places.copy_from(postings.levels[height - 1].places[:width])
        if nodes == 1:
            return
        nodes, height = parents, height + 1


@kernel
def take_place(postings: PostingList, advertiser: int, row: int) -> int:
    """A place for a newcomer. It is in no list until it is given keys."""
    if len(postings.vacant) > 0:
        place = postings.vacant.pop()
    else:
        place = len(postings.places)
        postings.places.push()
        if postings.width > 0 and place % FAN == 0:
            _fit_trees(postings)
    postings.places[place].advertiser, postings.places[place].row = advertiser, row
    postings.size += 1
    return place


@kernel
def vacate(postings: PostingList, advertisers: Span[Advertiser], place: int) -> None:
    for lane in range(postings.width):
        if postings.keys[place * postings.width + lane] != 0:
            _move(postings, advertisers, lane, place, 0.0)
    postings.places[place].advertiser = -1
    postings.vacant.append(place)
    postings.size -= 1


@kernel
def reset_lists(postings: PostingList, slots: int, floored: bool) -> None:
    """Drop the lists, and start empty ones for this many slots."""
    for lane in postings.lanes:
        lane.head.free()
    for level in postings.levels:
        level.keys.free()
        level.places.free()
    postings.lanes.free()
    postings.levels.free()
    postings.keys.free()
    postings.slots, postings.width = slots, slots + floored
    if slots > 0:
        postings.lanes.resize(postings.width)
        _fit_trees(postings)
