import random

from solver.inputs.messages import Update
from solver.market import Market
from solver.market.snapshot import search
from streams.inquiries import merge_found


def test_pages_of_ids_agree_with_sorting_them_all(monkeypatch):
    monkeypatch.setattr(search, "MOST_SEARCHED", 7)
    chance, shard = random.Random(0), Market()
    ids = sorted({"".join(chance.choices("aAbé", k=chance.randint(1, 4))) for _ in range(80)})
    for id in chance.sample(ids, len(ids)):
        shard.update(Update(id), 0)
    shard.update(Update(ids[0], campaign="ab"), 0)
    for _ in range(200):
        part, limit = chance.choice(["", "a", "Ab", "é", "z", *ids[:3]]), chance.randint(1, 9)
        after = chance.choice([None, "", chance.choice(ids)])
        others = [id for id in ids if part.lower() in id.lower() and id != part]
        wanted = [part] * (part in ids and after is None) + [
            id for id in others if id > (after or "")
        ]
        assert merge_found(part, shard.search(part, limit, after), limit) == wanted[:limit]
