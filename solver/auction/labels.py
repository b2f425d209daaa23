"""A label names an ad's lead row in words, from its shard to its outcomes.

    label   the kind of target (a byte, as `keyword_index` numbers them), the keyword or category (a
            blob), and the formula (a blob, empty for Click)

Offers have one only where outcomes are written. `solver.encoding.binary` describes the pieces.
"""

from solver.encoding.binary import Reader, put_blob, require, take_blob, take_byte
from solver.encoding.json_text import put_text
from solver.native import Span, Vec, compare_bytes, kernel, literal, stack, u8

MAX_LABEL_BYTES = 20_000  # so that a receipt's winner stays within the 64 KiB that its size can say
_EXACT, _PHRASE, _BROAD, _CATEGORY, _PRODUCT, _AUTO = range(6)


@kernel
def make_label(out: Vec[u8], kind: int, target: Span[u8], formula: Span[u8]) -> Span[u8]:
    """It lasts until `out` is next written to. One that would be too long is empty."""
    out.clear()
    out.append(kind)
    put_blob(out, target[:0] if kind >= _PRODUCT else target)
    put_blob(out, formula if compare_bytes(formula, literal("Click")) else formula[:0])
    return out[: len(out) if len(out) <= MAX_LABEL_BYTES else 0]


@kernel
def read_label(label: Span[u8]) -> tuple[int, Span[u8], Span[u8]]:
    reader: Reader = stack(Reader, 1)[0]
    reader.rest = label
    kind = take_byte(reader)
    require(kind <= _AUTO)
    return kind, take_blob(reader, MAX_LABEL_BYTES), take_blob(reader, MAX_LABEL_BYTES)


@kernel
def put_label(out: Vec[u8], label: Span[u8]) -> None:
    """Its columns as JSON. Like `put_product`, it closes the open string and leaves one open."""
    if not len(label):
        return
    kind, target, formula = read_label(label)
    if kind == _CATEGORY:
        out.extend(literal('","category":"'))
        put_text(out, target)
    elif kind == _AUTO:
        out.extend(literal('","match":"auto'))
    elif kind != _PRODUCT:
        out.extend(literal('","text":"'))
        put_text(out, target)
        out.extend(literal('","match":"'))
        match = literal("exact") if kind == _EXACT else literal("phrase")
        out.extend(literal("broad") if kind == _BROAD else match)
    if len(formula):
        out.extend(literal('","formula":"'))
        put_text(out, formula)
