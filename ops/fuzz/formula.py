"""Fuzz the formula parser.

    python -m ops.fuzz.formula -max_total_time=600

Whatever the text, the parser gives a short printable refusal, or a canonical text that reads back
as itself, with code that fits the kernels' stack and means what Python takes the text to mean.
"""

import re
import zlib

import atheris

from ops.fuzz.corpus import fuzz

with atheris.instrument_imports(include=["solver", "lark"]):
    from solver.auction.formulas import syntax
    from solver.inputs.limits import MAX_HEAVY_SLOTS
    from solver.inputs.messages import Refusal

_SAMPLES = [
    "Click",
    "click and(not Purchase) OR Shown",
    "NOT (Slot1 OR Slot02) AND 2 >= HeavyCount",
    "Slot2 AND NOT Heavy1 OR HeavyCount <> 1 AND (HeavyCount == 3 OR HeavyCount < 13)",
    "Above(nike)",
    "(" * 32 + "NOT " * 32 + "Heavy12" + ")" * 32,
    " or ".join(["HeavyCount>1"] * 120),
]


def facts(seed: int) -> dict[str, int]:
    """One page and outcome, drawn from the bits of a number."""
    heavy = {f"heavy{slot + 1}": seed >> slot & 1 for slot in range(MAX_HEAVY_SLOTS)}
    slots = {f"slot{slot + 1}": int(slot == seed >> 16 & 3) for slot in range(64)}
    events = {"shown": 1, "click": seed >> 20 & 1, "purchase": seed >> 21 & 1}
    return heavy | slots | events | {"heavycount": sum(heavy.values())}


def run(code: bytes, known: dict[str, int]) -> bool:
    names = {syntax.SHOWN: "shown", syntax.CLICK_ATOM: "click", syntax.PURCHASE_ATOM: "purchase"}
    stack: list[bool] = []
    for step in code:
        atom = step % syntax.NEGATED
        if step in (syntax.AND, syntax.OR):
            stack.append((all if step == syntax.AND else any)([stack.pop(), stack.pop()]))
            continue
        if atom < syntax.HEAVY:
            value = known[f"slot{atom + 1}"]
        elif atom < syntax.AT_LEAST:
            value = known[f"heavy{atom - syntax.HEAVY + 1}"]
        elif atom < syntax.SHOWN:
            value = known["heavycount"] >= atom - syntax.AT_LEAST
        else:
            value = known[names[atom]]
        stack.append(bool(value) != (step != atom))
        assert len(stack) <= syntax.MAX_STACK
    (result,) = stack
    return result


def as_python(text: str) -> str:
    spaced = " ".join(text.lower().split()).replace("<>", "!=")
    spaced = re.sub(r"(?<=\d)(?=[a-z])", " ", spaced)  # Python would take `0or` for octal
    return re.sub(r"(?<![<>!=])=(?!=)", "==", re.sub(r"(?<!\d)0+(?=\d)", "", spaced))


def check(data: bytes) -> None:
    text = data.decode(errors="replace")
    try:
        parsed = syntax.parse(text)
    except Refusal as refusal:
        assert refusal.reason.isprintable() and len(refusal.reason) < 600
        return
    assert parsed.text.isascii() and len(parsed.code) <= syntax.MAX_LENGTH
    assert syntax.parse(parsed.text).text == parsed.text
    known = facts(zlib.crc32(data))
    # Only text that the parser accepted gets here, so it holds nothing but known names.
    expected = bool(eval(as_python(text), {"__builtins__": {}}, known))
    assert run(parsed.code, known) == run(syntax.parse(parsed.text).code, known) == expected
    assert run(parsed.opposite, known) != expected


if __name__ == "__main__":
    fuzz(check, _SAMPLES)
