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
    """The winner of each node at one height of the trees, at `cell_of` it; a root's, by lane."""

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
    # At `cell_of` each place, and negated while that is in the head. A short list in a product's
    # book may have each place's tiers here instead: see `Book.sole_keys`.
    keys: Vec[float]
    levels: Vec[Level]  # from the leaves up; the last has one node
    lanes: Vec[Lane]


@kernel(inline=True)
def cell_of(postings: PostingList, node: int, lane: int) -> int:
    """The eight that play each other in a lane lie side by side, so a game is one cache line."""
    return (node & -FAN) * postings.width + lane * FAN + (node & FAN - 1)


@kernel(inline=True)
def key_of(postings: PostingList, place: int, lane: int) -> float:
    return abs(postings.keys[cell_of(postings, place, lane)])


@kernel(inline=True)
def best_waiting(postings: PostingList, lane: int) -> tuple[float, int]:
    """The key and place of the tree's winner."""
    root = postings.levels[len(postings.levels) - 1]
    return root.keys[lane], root.places[lane]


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
    if height == 0:
        return child
    return postings.levels[height - 1].places[cell_of(postings, child, lane)]


@kernel(inline=True)
def _highest(keys: Span[float]) -> float:
    left, right = max(max(keys[0], keys[1]), max(keys[2], keys[3])), max(keys[4], keys[5])
    return max(max(left, 0.0), max(right, max(keys[6], keys[7])))


@kernel(inline=True)
def _best_child(
    postings: PostingList, advertisers: Span[Advertiser], lane: int, height: int, node: int
) -> tuple[float, int]:
    keys = postings.keys[:] if height == 0 else postings.levels[height - 1].keys[:]
    keys = keys[cell_of(postings, node * FAN, lane) :]
    best_key = _highest(keys)
    # Without a branch on each child, since which one wins cannot be predicted.
    best = ties = 0
    for child in range(FAN):
        is_best = keys[child] == best_key
        best = child if is_best else best
        ties += is_best
    winner = _place_under(postings, lane, height, node * FAN + best)
    if ties > 1 and best_key > 0:
        for child in range(best):
            if keys[child] == best_key:
                place = _place_under(postings, lane, height, node * FAN + child)
                winner = place if _wins_tie(postings, advertisers, lane, place, winner) else winner
    return best_key, winner


@kernel(inline=True)
def _fetch_games(postings: PostingList, lane: int, place: int) -> None:
    """Ask at once for the lower nodes above a place. The upper ones are few, and stay cached."""
    for level in postings.levels[: max(len(postings.levels) - 3, 0)]:
        place >>= 3
        prefetch(level.keys[cell_of(postings, place, lane) :])
        prefetch(level.places[cell_of(postings, place, lane) :])


@kernel
def _replay(postings: PostingList, advertisers: Span[Advertiser], lane: int, place: int) -> None:
    """Play the tournament again above a leaf that has changed."""
    key, winner, node = max(postings.keys[cell_of(postings, place, lane)], 0.0), place, place
    for height in range(len(postings.levels)):
        level = postings.levels[height]
        node >>= 3
        at = cell_of(postings, node, lane) if height + 1 < len(postings.levels) else lane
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
    key, place = best_waiting(postings, lane)
    if key == 0:
        return False
    ranked = postings.lanes[lane].head.push()
    ranked.key, ranked.place, ranked.advertiser = key, place, postings.places[place].advertiser
    postings.keys[cell_of(postings, place, lane)] = -key
    _replay(postings, advertisers, lane, place)
    key, place = best_waiting(postings, lane)
    if key > 0:  # for the next call
        prefetch(postings.keys[cell_of(postings, place, lane) :])
        prefetch(postings.places[place])
        _fetch_games(postings, lane, place)
    return True


@kernel
def shorten_head(
    postings: PostingList, advertisers: Span[Advertiser], lane: int, length: int
) -> None:
    head = postings.lanes[lane].head
    while len(head) > length:
        last = head.pop()
        postings.keys[cell_of(postings, last.place, lane)] = last.key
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
    at = cell_of(postings, place, lane)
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
    for at in range(0, len(block), FAN):
        prefetch(block[at:])
    prefetch(block[len(block) - 1 :])


@kernel
def set_keys(
    postings: PostingList, advertisers: Span[Advertiser], place: int, keys: Span[float]
) -> bool:
    """Give a place its key in each lane, and say whether any has changed."""
    changed = False
    for lane in range(postings.width):
        if 4 * keys[lane] > 3 * best_waiting(postings, lane)[0]:  # it is likely to win some games
            _fetch_games(postings, lane, place)
    for lane in range(postings.width):
        game = postings.keys[cell_of(postings, place & -FAN, lane) :]
        old, key = game[place & FAN - 1], keys[lane]
        if key != abs(old):
            changed = True
            if old < 0 or key >= best_waiting(postings, lane)[0]:
                _move(postings, advertisers, lane, place, key)
            else:
                winner, game[place & FAN - 1] = _highest(game), key
                if max(old, key) >= winner:  # else it lost its first game, and still does
                    _replay(postings, advertisers, lane, place)
    return changed


@kernel
def _crown(root: Level, former: Level, width: int) -> None:
    """The former root becomes the first of the new one's children."""
    root.keys.copy_from(former.keys[:width])
    root.places.copy_from(former.places[:width])
    former.keys[:width].fill(0.0)
    for lane in range(width):
        former.keys[lane * FAN], former.places[lane * FAN] = root.keys[lane], root.places[lane]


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
        level.keys.resize(width if nodes == 1 else parents * FAN * width)
        level.places.resize(len(level.keys))
        if is_new and height > 0:
            _crown(level, postings.levels[height - 1], width)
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
        if key_of(postings, place, lane) != 0:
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
