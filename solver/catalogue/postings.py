"""Which products have each key, such as a word or a category, and which keys each product has.

A product knows its place in each of its keys' lists, so it leaves them at a cost that does not
depend on their length. A key lasts as long as some product has it.
"""

from array import array
from collections.abc import Sequence

from solver.native import Root, Span, Struct, Vec, entry, i32, kernel

_REPEAT = -1
_COMMON = 256  # a key that one in so many products has is worth a bitmap


class Token(Struct):
    key: i32
    place: i32  # in that key's list, unless an earlier token of the product has the same key


class Holders(Struct):
    products: Vec[i32]  # in no order
    bitmap: Vec[int]  # the same, if the key is common and has been asked for since it changed


class Lists(Root):
    holders: Vec[Holders]  # by key
    tokens: Vec[Vec[Token]]  # by product, in the order given
    unused: Vec[i32]  # the keys that the last change left without a product


@kernel
def _leave(lists: Lists, token: Token) -> None:
    """The list's last product takes its place."""
    products = lists.holders[token.key].products
    lists.holders[token.key].bitmap.free()
    last = products.pop()
    if token.place < len(products):
        products[token.place] = last
        for moved in lists.tokens[last]:
            if moved.key == token.key and moved.place != _REPEAT:
                moved.place = token.place
    if len(products) == 0:
        products.free()


@kernel
def _join(lists: Lists, product: int, key: int) -> None:
    lists.holders.resize(max(len(lists.holders), key + 1))
    lists.holders[key].bitmap.free()
    products, token = lists.holders[key].products, lists.tokens[product].push()
    token.key, token.place = key, _REPEAT
    if len(products) == 0 or products[len(products) - 1] != product:
        token.place = len(products)
        products.append(product)


@entry
def _put(lists: Lists, product: int, keys: Span[i32]) -> Span[i32]:
    lists.tokens.resize(max(len(lists.tokens), product + 1))
    tokens, unused = lists.tokens[product], lists.unused
    unused.clear()
    for token in tokens:
        if token.place != _REPEAT:
            _leave(lists, token)
            unused.append(token.key)
    tokens.free()
    tokens.reserve(len(keys))
    for key in keys:
        _join(lists, product, key)
    count = 0
    for key in unused:
        unused[count] = key
        count += len(lists.holders[key].products) == 0
    return unused[:count]


@entry
def _products_with(lists: Lists, key: int) -> Span[i32]:
    return lists.holders[key].products[:]


@kernel
def _scatter(products: Span[i32], bitmap: Span[int]) -> None:
    for product in products:
        bitmap[product >> 6] |= 1 << (product & 63)


@kernel(inline=True)
def _is_rare(lists: Lists, holders: Holders) -> bool:
    return len(holders.products) * _COMMON < len(lists.tokens)


@kernel
def _own_bitmap(holders: Holders, blocks: int) -> Span[int]:
    is_stale = len(holders.bitmap) == 0
    holders.bitmap.resize(blocks)
    if is_stale:
        _scatter(holders.products, holders.bitmap)
    return holders.bitmap[:]


@kernel
def mark_products(lists: Lists, key: int, bitmap: Span[int]) -> None:
    """Sets the bits of the products that have the key."""
    holders = lists.holders[key]
    if _is_rare(lists, holders):
        _scatter(holders.products, bitmap)
        return
    own = _own_bitmap(holders, len(bitmap))
    for block in range(len(own)):
        bitmap[block] |= own[block]


@kernel
def mark_shared_products(
    lists: Lists, key: int, other_key: int, bitmap: Span[int], spare: Span[int]
) -> None:
    """Sets the bits of the products that have both keys."""
    fewer, more = lists.holders[key], lists.holders[other_key]
    if len(more.products) < len(fewer.products):
        fewer, more = more, fewer
    if _is_rare(lists, more):
        spare.fill(0)
        _scatter(more.products, spare)
    others = spare if _is_rare(lists, more) else _own_bitmap(more, len(bitmap))
    if _is_rare(lists, fewer):
        for product in fewer.products[:]:
            bitmap[product >> 6] |= others[product >> 6] & 1 << (product & 63)
        return
    own = _own_bitmap(fewer, len(bitmap))
    for block in range(len(own)):
        bitmap[block] |= own[block] & others[block]


class Postings:
    def __init__(self) -> None:
        self.lists = Lists()
        self.numbers: dict[str, int] = {}
        self.keys: list[str] = []  # by number
        self._free: list[int] = []

    def put(self, product: int, keys: Sequence[str]) -> tuple[list[int], list[tuple[int, str]]]:
        """Replaces a product's keys. Returns the keys that are new, and those that are gone."""
        numbers = self.numbers
        new = [self._enter(key) for key in keys if key not in numbers]
        unused = _put(self.lists, product, array("i", [numbers[key] for key in keys]))
        gone = [(number, self.keys[number]) for number in array("i", unused)]
        for number, key in gone:
            del numbers[key]
            self.keys[number] = ""
            self._free.append(number)
        return new, gone

    def products_with(self, key: str) -> bytes:
        number = self.numbers.get(key)
        return b"" if number is None else _products_with(self.lists, number)  # type: ignore[return-value]

    def _enter(self, key: str) -> int:
        if not self._free:
            self._free.append(len(self.keys))
            self.keys.append("")
        number = self.numbers[key] = self._free.pop()
        self.keys[number] = key
        return number
