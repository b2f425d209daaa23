"""Compares the kernels that read usual inbox items with the decoder."""

from typing import Any

from msgspec import Raw
from msgspec.structs import replace

from solver.encoding.binary import Reader
from solver.native import Root, Span, Vec, entry, stack, u8
from solver.runs.inbox_items import (
    Item,
    read_answer,
    read_ask,
    read_win,
    write_answer,
    write_ask,
    write_win,
)
from streams import inbox

_ASK, _NOTICE, _ANSWER = (
    kind.__struct_config__.tag for kind in (inbox.Ask, inbox.Notice, inbox.Answer)
)


class _Copy(Root):
    packed: Vec[u8]


@entry
def _copy(copy: _Copy, tag: int, packed: Span[u8], settings: Span[u8]) -> Span[u8]:
    """Empty unless a kernel takes it."""
    reader: Reader = stack(Reader, 1)[0]
    item: Item = stack(Item, 1)[0]
    reader.rest = packed
    if tag == _ASK and read_ask(reader, item):
        write_ask(copy.packed, item, False)
    elif tag == _NOTICE and read_win(reader, item):
        write_win(copy.packed, item)
    elif tag == _ANSWER and read_answer(reader, settings, item):
        write_answer(copy.packed, item, settings)
    assert len(copy.packed) == 0 or len(reader.rest) == 0, "a kernel took part of an item"
    return copy.packed


def check_item(packed: Any) -> None:
    """Raises `DamagedError` or `Damaged` if it is no item."""
    item = inbox.unpack(packed)
    is_answer = isinstance(item, inbox.Answer)
    settings = inbox.pack(item.settings) if is_answer else b""
    if copied := _copy(_Copy(), item.__struct_config__.tag, packed, settings):
        if isinstance(item, inbox.Notice):  # A router's run takes no win that has one.
            item.event = replace(item.event, allocation=None)
        elif is_answer:
            item.ask = item.ask.brief()
        assert inbox.unpack(Raw(copied)) == item
