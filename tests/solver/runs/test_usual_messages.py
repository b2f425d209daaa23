"""The kernel that reads usual queries and events, against the ordinary decoder."""

import random

from ops.fuzz.usual import check_usual

NUMBERS = ["1", "2", "0", "2.0", "2.5", "64", "65", "01", "1.", ".5", "-1", "1e2", '"1"', "null"]
NUMBERS += ["0.35", "0.0000005", "0.000001", "1000000000", "1000000000.000001", "true"]
NUMBERS += ["1790000000.123456", "1790000000.1234565", "32503679999.9999999", "32503680000"]
TEXTS = ["red boots", "5 mm", "5mm", "a4", "Red", "a  b", " a", "a ", "", "é", "a-b", 'a\\"b']
TEXTS += [" ".join("a" * count) for count in (64, 65)] + ["x" * size for size in (255, 256, 257)]
NAMES = [f'"{text}"' for text in TEXTS] + ["7", "null"]
VALUES = {
    "id": NAMES,
    "text": NAMES,
    "query_id": NAMES,
    "advertiser": NAMES,
    "pricing": ['"gsp"', '"vcg"', '"first"', '"GSP"', '""', "null"],
    "type": ['"query"', '"win"', '"click"', '"purchase"', '"order"'],
    **dict.fromkeys(["time", "slot", "slots", "floor", "amount", "user"], NUMBERS),
}
NEEDED = {"query": ["id", "text"], "win": ["query_id"]}


def spelt(rng):
    kind = rng.choice(["query", "win", "click", "purchase"])
    names = NEEDED.get(kind, ["query_id", rng.choice(["slot", "advertiser"])])
    names = names[rng.random() < 0.05 :] + rng.sample(list(VALUES), rng.randrange(3))
    values = [rng.choice(VALUES[name][: rng.choice([2, 99])]) for name in names]
    fields = [("type", f'"{kind}"'), *zip(names, values, strict=True)]
    rng.shuffle(fields)
    gap = rng.choice(["", " ", "\r\n\t"])
    text = "{" + f"{gap},{gap}".join(f'"{name}"{gap}:{gap}{value}' for name, value in fields) + "}"
    at = rng.randrange(len(text) + 1)
    damaged = text[:at] + rng.choice([*'{}[",:0e. \x00', ""]) + text[at + rng.randrange(2) :]
    return rng.choice([text, text, damaged, text[:at]]).encode()


def test_it_takes_nothing_that_the_decoder_would_refuse_or_read_otherwise():
    rng = random.Random(1)
    assert 4000 < sum(check_usual(spelt(rng)) for _ in range(60_000)) < 30_000


def test_times_and_amounts_are_rounded_as_the_decoder_rounds_them():
    rng, taken = random.Random(2), 0
    for _ in range(10_000):
        time = f"{rng.uniform(0, 4e9):.{rng.randrange(9)}f}"
        amount = f"{10 ** rng.uniform(-7, 9.1):.{rng.randrange(9)}f}"
        json = f'{{"type":"purchase","query_id":"q","slot":1,"time":{time},"amount":{amount}}}'
        taken += check_usual(json.encode())
    assert taken > 7000
