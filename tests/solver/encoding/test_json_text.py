import random
from decimal import Decimal

from solver.encoding.json_text import put_integer, put_seconds, put_units
from solver.native import Root, Span, Vec, entry, literal, u8


class Page(Root):
    out: Vec[u8]


@entry
def _write(page: Page, number: int, micros: float) -> Span[u8]:
    page.out.clear()
    put_integer(page.out, number)
    page.out.extend(literal(" "))
    put_seconds(page.out, number)
    page.out.extend(literal(" "))
    put_units(page.out, micros)
    return page.out


def test_numbers_are_written_exactly():
    rng, page = random.Random(0), Page()
    edges = [10**power + step for power in range(16) for step in (-1, 0, 1)]
    edges += [10_000 * high - step for high in range(1, 10_000, 7) for step in (0, 1)]
    for number in edges + [rng.randrange(10 ** rng.randint(1, 15)) for _ in range(5000)]:
        for signed in (number, -number):
            integer, seconds, units = _write(page, signed, number / 8).decode().split()
            assert integer == str(signed)
            assert Decimal(seconds) * 10**6 == signed
            assert Decimal(units) * 8 * 10**6 == number
            assert units.endswith(".0") or not units.endswith("0")
