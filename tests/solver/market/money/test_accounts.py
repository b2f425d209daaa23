import ast
import json
from pathlib import Path

import pytest

import solver
from agents.embedded import Pipeline
from agents.settings import Settings
from solver.inputs.limits import MICROS
from solver.market.booking import move_money
from solver.tables.account import Account

ROOT = Path(solver.__file__).parent.parent
FIELDS = {name for name, _ in Account._fields_}
DAY_US = 86_400 * MICROS


def account_writes(source):
    """The lines that assign to a field of what is named, typed or taken as an account."""
    for function in ast.walk(ast.parse(source)):
        if not isinstance(function, ast.FunctionDef):
            continue
        nodes, names = list(ast.walk(function)), {"account"}
        for node in nodes:
            if isinstance(node, ast.arg) and node.annotation:
                names |= {node.arg} if ast.unparse(node.annotation) == "Account" else set()
            elif isinstance(node, ast.Assign):
                sides = [getattr(side, "elts", [side]) for side in (node.targets[0], node.value)]
                pairs = [map(ast.unparse, pair) for pair in zip(*sides, strict=False)]
                names |= {name for name, value in pairs if value.endswith(".account")}
        for node in nodes:
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                if node.attr in FIELDS and ast.unparse(node.value).split(".")[-1] in names:
                    yield node.lineno
            elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("setattr", "zero"):
                yield from [node.lineno] * (ast.unparse(node.args[0]).split(".")[-1] in names)


def test_only_one_file_writes_an_account():
    paths = [path for top in ("solver", "agents") for path in (ROOT / top).rglob("*.py")]
    writers = [path for path in paths if any(account_writes(path.read_text(encoding="utf-8")))]
    assert writers == [ROOT / "solver/market/money/accounts.py"]


@pytest.mark.parametrize(
    "source",
    [
        "def f(it): it.account.spent_micros += 1",
        "def f(wallet: Account): wallet.prepaid = True",
        "def f(it):\n its, n = it.account, 1\n n, its.day = 0, 0",
        "def f(it): zero(it.account)",
    ],
)
def test_a_writer_would_be_noticed(source):
    assert any(account_writes(source))


def send(pipeline, *messages):
    lines = [line for each in messages for line in pipeline.feed(json.dumps(each).encode())]
    return [json.loads(line) for line in lines]


def click(name, user, **fields):
    query = {"type": "query", "id": name, "text": "tea", "pricing": "first", "user": user}
    return query | fields, {"type": "click", "query_id": name, "slot": 1}


@pytest.fixture
def shop():
    """Its one campaign has been billed 2 of a deposit of 10, on the second day."""
    pipeline = Pipeline(Settings(repeat_click_us=60 * MICROS, outcomes=True))
    row = {"text": "tea", "product": "T", "bid": 2, "value": 6}
    send(
        pipeline,
        {"type": "advertiser", "id": "a", "prepaid": True, "click": [1], "time": 86_400},
        {"type": "campaign", "advertiser": "a", "id": "c", "keywords": [row]},
        {"type": "deposit", "id": "d", "advertiser": "a", "amount": 10},
        *click("q", "u"),
    )
    return pipeline


def totals(pipeline):
    seller, campaign = pipeline.markets[0].freeze()
    spends = [(each.spent_micros, each.spent_on_day_micros) for each in (seller, campaign)]
    assert spends[0] == spends[1]
    return [micros / MICROS for micros in (*spends[0], seller.balance_micros)]


@pytest.mark.parametrize(
    ("units", "billed_us", "spent_today_balance"),
    [
        (1, DAY_US, [3, 3, 7]),
        (1, DAY_US - 1, [3, 2, 7]),
        (-1, DAY_US, [1, 1, 9]),
        (-5, 0, [0, 2, 10]),
        (20, DAY_US, [22, 22, 0]),
    ],
)
def test_the_books_can_be_corrected(shop, units, billed_us, spent_today_balance):
    shop.markets[0].correct("a", "c", units * MICROS, billed_us, DAY_US)
    shop.markets[0].correct("nobody", "", MICROS, billed_us, DAY_US)
    assert totals(shop) == spent_today_balance


@pytest.mark.parametrize(
    ("deposit", "billed", "cause"), [(-9, 0, "wallet"), (0, 9, "wallet"), (0, -3, "spend")]
)
def test_a_broken_invariant_stops_the_shard(shop, deposit, billed, cause):
    market = shop.markets[0]
    with pytest.raises(AssertionError, match=f"a {cause} would fall below 0"):
        move_money(market._store, market._ledger, 0, deposit * MICROS, billed * MICROS, 1, DAY_US)


def test_a_repeat_is_told_after_its_click_and_counts_as_a_win_alone(shop):
    records = send(shop, *click("again", "u"))[1:]
    assert [each["kind"] for each in records] == [
        "charge",
        "credit",
        "win",
        "click",
        "repeat_click",
    ]
    assert records[-1]["ads"] == records[-2]["ads"]
    [history] = list(shop.markets[0].freeze())[1].history
    assert (history.wins, history.clicks) == (2, 1)
    assert (history.spent_micros, history.gained_micros) == (2 * MICROS, 6 * MICROS)
    assert totals(shop) == [2, 2, 8]


def test_what_is_remembered_goes_when_its_window_has(shop):
    def notes():
        sections = shop.markets[0].sections
        blocks = [sections[name].freeze() for name in ("clicks", "repeats", "charges")]
        return [sum(len(block) - 1 for block in each) / 32 for each in blocks]

    counts = []
    for day in 1, 9, 10, 40:
        send(shop, *click(f"first{day}", "v", time=day * 86_400), *click(f"again{day}", "v"))
        send(shop, {"type": "deposit", "id": str(day), "advertiser": "a", "amount": 2})
        counts.append(notes())
    assert counts == [[2, 1, 1], [1, 2, 2], [1, 2, 3], [1, 1, 3]]
