import random

from solver.catalogue import products
from solver.inputs.messages import Product, Update
from solver.market import Market
from solver.market.snapshot import search
from streams.inquiries import merge_found


def test_pages_of_ids_agree_with_sorting_them_all(monkeypatch):
    monkeypatch.setattr(search, "MOST_SEARCHED", 7)
    chance, shard = random.Random(0), Market()
    ids = sorted({"".join(chance.choices("aAbéÉΣςßS", k=chance.randint(1, 4))) for _ in range(80)})
    for id in chance.sample(ids, len(ids)):
        shard.update(Update(id), 0)
    shard.update(Update(ids[0], campaign="ab"), 0)
    for _ in range(200):
        part, limit = (
            chance.choice(["", "a", "Ab", "é", "z", "Σ", "ss", *ids[:3]]),
            chance.randint(1, 9),
        )
        after = chance.choice([None, "", chance.choice(ids)])
        others = [id for id in ids if part.casefold() in id.casefold() and id != part]
        wanted = [part] * (part in ids and after is None) + [
            id for id in others if id > (after or "")
        ]
        assert merge_found(part, shard.search(part, limit, after), limit) == wanted[:limit]


def test_pages_of_products_agree_with_sorting_them_all(monkeypatch):
    monkeypatch.setattr(products, "_STEP", 3)
    chance, shard, held = random.Random(0), Market(), {}
    for _ in range(300):
        id, title = f"P{chance.randrange(30)}", chance.choice(["Ärmel", "Straße", ""])
        held[id] = Product(id, title=title, advertiser=chance.choice(["a", "b", None]))
        shard.stock(held[id], 0)
        if chance.random() < 0.2:
            shard.stock(Product(held.pop(id).id, removed=True), 0)
        part, seller = chance.choice(["", "är", "SS", "p1"]), chance.choice(["", "a"])
        after, ids = chance.choice([None, id]), chance.choice([[], ["P3", "P20", "none"]])
        wanted = [
            id
            for id, each in sorted(held.items())
            if id > (after or "") and seller in ("", each.advertiser) and id in (ids or held)
            if part.casefold() in f"{id} {each.title}".casefold()
        ]
        steps = shard.catalogue.page(part, seller, after, 4, ids)
        assert [each.id for step in steps for each in step] == wanted[:4]
