import json

import pytest

from slotwise.cli import build, run
from slotwise.cli.market_options import NAMES

MESSAGES = [
    {"type": "advertiser", "id": "a", "keywords": [{"text": "boot", "bid": 3}]},
    {"type": "query", "id": "q", "text": "boots"},
]


@pytest.fixture
def price(kernels, tmp_path, capfd, monkeypatch):
    """What a lone ad pays, which is the floor."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.jsonl").write_text("\n".join(map(json.dumps, MESSAGES)))
    (tmp_path / "market.toml").write_text(
        'floor = 0.3\nlanguage = ["en"]\nheavy-slots = 2\nlearn = false\ndeadline_ms = 9\n'
    )

    def replay(*options):
        assert run(["replay", "in.jsonl", *options]) == 0
        [winner] = json.loads(capfd.readouterr().out)["winners"]
        return winner["prices"][0]["amount_micros"]

    return replay


def test_a_flag_beats_a_variable_which_beats_the_file(price, monkeypatch):
    assert price("--config=market.toml") == 300_000
    monkeypatch.setenv("SLOTWISE_CONFIG", "market.toml")
    assert price() == 300_000
    monkeypatch.setenv("SLOTWISE_FLOOR", "0.4")
    assert price() == 400_000
    assert price("--floor=0.5") == 500_000


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "flor = 1",
            'market.toml: "flor" is not one of the market\'s options; did you mean',
        ),
        ("floor = ", "market.toml: Invalid value (at"),
        ("slots = 2.5", "market.toml: Invalid value for '--slots'"),
        ("slots = [1]", "market.toml: Invalid value for '--slots'"),
        ("window = nan", "--window"),
        ('floor = "cheap"', "floor: must be a decimal amount"),
        (None, "market.toml: No such file"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(text, said, tmp_path, capsys):
    if text:
        (tmp_path / "market.toml").write_text(text)
    assert run(["replay", "-", "--config", str(tmp_path / "market.toml")]) in (1, 2)
    assert said in capsys.readouterr().err


def test_every_command_that_runs_a_market_takes_the_file():
    commands = {name: {p.name for p in each.params} for name, each in build().commands.items()}
    markets = {name for name, options in commands.items() if "heavy_slots" in options}
    assert markets >= {"replay", "explain", "serve", "worker"}
    assert all("config" in commands[name] for name in (*markets, "up"))
    assert commands["worker"] >= set(NAMES)
