from collections import Counter

import pytest

from agents.options import changes, options_of
from agents.settings import Settings
from agents.watch import Delay, Silence


@pytest.mark.parametrize(
    ("story", "seconds"),
    [
        ("q q q q", 30),
        ("q - - - -", 0),
        ("q - q - - -", 20),
        ("q q qa q q", 10),
        ("qp qp qp", 0),
        ("qr qr qqrr", 0),
        ("qqr qqr qqr", 20),
        ("q q - - - - - - -", 0),
        ("q - - - - - - q q", 10),
    ],
)
def test_silence_lasts_while_queries_come_and_nothing_answers(story, seconds):
    """Each word is ten seconds' new records: queries, allocations, replies to probes, rejects."""
    topics = {"q": "queries", "a": "allocations", "p": "replies", "r": "rejects"}
    silence, written = Silence(), Counter(queries=500, allocations=3)
    for step, word in enumerate(["-", *story.split()]):
        written = written + Counter(topics[letter] for letter in word.strip("-"))
        silence.note(1000 + 10 * step, written)
    assert silence.seconds == seconds


def test_a_delay_is_the_age_of_the_oldest_record_that_waits():
    delay, seen = Delay(), []
    for step, (end, lag) in enumerate(
        [(5, 0), (9, 4), (20, 15), (30, 21), (30, 0), (40, 9), (3, 3)]
    ):
        delay.note(10 * step, end, lag)
        seen.append(delay.seconds)
    assert seen == [0, 0, 10, 10, 0, 0, 0]


def test_a_change_of_any_setting_is_named():
    other = {"clock": "message", "pricing": "first", "languages": ("en",)}
    usual = Settings()
    for name in set(Settings.__struct_fields__) - {"history"}:  # It changes no result.
        was = getattr(usual, name)
        value = other.get(name) or (True if was is False else was + 1)
        kafka = name != "learn"
        old, new = (options_of(s, kafka=kafka) for s in (usual, Settings(**{name: value})))
        assert len(changes(old, new)) == 1, name
    folder = options_of(Settings(floor_micros=2_500_000)) | {"tzdata": "1999a"}
    floor, zones = changes(folder, options_of(usual, kafka=True))
    assert floor == "--floor was 2.5 and is now 0"
    assert zones.startswith("tzdata was 1999a and is now 20")
