"""A random market's money, catalogue and shoppers, each drawn as a layer over its other messages.

`draw` is the market, whose generator they share. Some of these messages break a rule.
"""

from tests.reference.campaigns import row_key

CAMPAIGNS = ["b", "B", "a", "ab"]
USERS = ["ann", 7, "7"]
DAYS = ["2026-10-24", "2026-10-25", "2026-10-26"]
TITLES = ["boot", "Red boot", "red suede boot", "boot sale", "Hat, red", "boots", "sale"]
MISSPELT = ["bootz", "red suade boot", "fjell boot", "fjel"]
_ADVERTISERS_ALONE = {"timezone", "heavyweight"}


def with_campaigns(draw, messages):
    """A new advertiser gets a few, and they then take most of the updates."""
    rng, known = draw.rng, set()
    for message in messages:
        name = message.get("id")
        if message["type"] == "advertiser" and name not in known:
            known.add(name)
            yield from _founded(draw, message)
        elif message["type"] == "advertiser" and draw.chance(0.6):
            is_valid = not message.keys() & _ADVERTISERS_ALONE
            owner = "nobody" if is_valid and draw.chance(0.03) else name
            campaign = {"type": "campaign", "advertiser": owner, "id": rng.choice(CAMPAIGNS)}
            yield message | campaign if is_valid or draw.chance(0.2) else message
        elif message["type"] == "refund":
            optional = {"campaign": CAMPAIGNS, "day": DAYS, "product": ["p0", "other"]}
            yield message | {
                f: rng.choice(some) for f, some in optional.items() if draw.chance(0.4)
            }
        else:
            yield message


def _founded(draw, advertiser):
    name, fields = advertiser["id"], advertiser
    count = draw.rng.randint(1, len(CAMPAIGNS)) * draw.chance(draw.mix.campaigns)
    yield advertiser | {"keywords": []} if count and draw.chance(0.5) else advertiser
    for campaign in draw.rng.sample(CAMPAIGNS, count):
        if not (draw.mix.coarse and draw.chance(0.4)):
            fields = draw.advertiser()
        left_out = _ADVERTISERS_ALONE | {f for f in ("click", "purchase") if draw.chance(0.5)}
        own = {field: value for field, value in fields.items() if field not in left_out}
        yield own | {"type": "campaign", "advertiser": name, "id": campaign}
        rows = {row_key(row): row for row in [*draw.listed[name], *own["keywords"]]}
        draw.listed[name] = list(rows.values())


def with_wallets(draw, messages):
    """Deposits come twice, take money out, and go to those who are not prepaid."""
    rng, known = draw.rng, set()

    def deposit(name, sign):
        paid = {"type": "deposit", "id": f"d{rng.randrange(12)}", "advertiser": name}
        return paid | {"amount": sign * (0.01 + draw.number(24 if sign > 0 else 8))}

    for message in messages:
        if message["type"] == "advertiser" and message["id"] not in known:
            known.add(message["id"])
            if draw.chance(draw.mix.wallets):
                yield from (message | {"prepaid": True}, deposit(message["id"], 1))
                continue
        if message["type"] == "query" and draw.chance(0.5):
            name, time = rng.choice([*draw.ids, "nobody"]), {"time": message["time"]}
            yield deposit(name, rng.choice([1, 1, -1])) | (time if draw.chance(0.5) else {})
        yield message
        if message["type"] == "query" and draw.chance(0.1):
            prepaid = rng.choice([True, True, False, None])
            yield {"type": "advertiser", "id": rng.choice(draw.ids), "prepaid": prepaid}


def with_catalogue(draw, messages):
    """Products come before, between and after their rows, and change and go all the time."""
    rng, count = draw.rng, draw.mix.products
    for number in rng.sample(range(count), count * 2 // 3):
        yield _product(draw, f"p{number}", 0.8)
    for message in messages:
        if message["type"] == "query":
            for _ in range(rng.randrange(2 + count // 30)):
                yield _product(draw, draw.products(1)[0], 0.3)
            message = message | _narrowing(draw, message)
        yield message


def _product(draw, name, share):
    rng, product = draw.rng, {"type": "product", "id": name}
    if draw.chance(0.08):
        return product | {"status": "removed"}
    fields = {
        "title": rng.choice([*TITLES, None]),
        "brand": rng.choice(["Fjell", None]),
        "categories": rng.choice([None, ["shoes"], ["hats", "Shoes"]]),
        "price": rng.choice([None, 1 + draw.number(90)]),
        "available": rng.choice([None, True, True, False]),
        "advertiser": rng.choice([None, None, None, rng.choice(draw.ids)]),
        "parent": rng.choice([None, "family", *{*draw.products(1)} - {name}]),
    }
    return product | {field: value for field, value in fields.items() if draw.chance(share)}


def _narrowing(draw, query):
    if query["id"][-1] in "abcd":  # The queries of a rush are alike.
        return {}
    optional = {
        "text": (0.2, draw.rng.choice(MISSPELT)),
        "min_quality": (0.2, draw.number(1)),
        "only_products": (0.1, True),
    }
    return {field: value for field, (chance, value) in optional.items() if draw.chance(chance)}


def with_orders(draw, messages):
    rng = draw.rng
    for message in messages:
        if draw.chance({"query": 0.8, "click": 0.2}.get(message["type"], 0)):
            message |= {"user": rng.choice(USERS)}
        if message["type"] == "purchase" and draw.chance(0.7):
            message |= {"amount": draw.number(90)}
        yield message
        if message["type"] not in ("advertiser", "campaign") and draw.chance(0.2):
            products = draw.products(4) + draw.products(1)
            items = [{"product": each, "amount": draw.number(90)} for each in products]
            order = {"type": "order", "id": f"o{rng.randrange(40)}", "user": rng.choice(USERS)}
            yield order | {"items": items}


def with_returns(draw, messages):
    """Orders get odd items, sellers and a time of their own, and many come back, often in parts."""
    rng, orders, time = draw.rng, [], 0
    for message in messages:
        time = message["time"] if message["type"] == "query" else time
        if message["type"] == "order":
            message |= {"items": [_varied(draw, item) for item in message["items"]]}
            if draw.chance(0.3):
                message |= {"placed": max(time + rng.choice([-4000, -68, -61, -60, 0, 3]), 0)}
            orders.append(message)
        yield message
        if orders and draw.chance(0.2):
            yield _return(draw, rng.choice(orders[-rng.choice([1, 3, 30]) :]))


def _varied(draw, item):
    odd = [{"product": None}, {"product": ""}, {"product": 5}, {"amount": None}, {"amount": -1}]
    if draw.chance(0.15):
        return item | {"advertiser": draw.rng.choice(draw.ids)}
    if draw.chance(0.05):
        return dict([draw.rng.choice(list(item.items()))])
    return item | draw.rng.choice(odd) if draw.chance(0.15) else item


def _return(draw, order):
    rng = draw.rng
    user = rng.choice(USERS) if draw.chance(0.1) else order["user"]
    returned = {"type": "return", "id": f"r{rng.randrange(60)}", "order_id": order["id"]}
    if draw.chance(0.4):
        return returned | {"user": user}
    amounts = [{}, {"amount": draw.number(90)}, {"amount": draw.number(45)}]
    items = [
        {"product": each} | rng.choice(amounts) for each in draw.products(4) + draw.products(1)
    ]
    return returned | {"user": user, "items": items}
