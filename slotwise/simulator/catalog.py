"""The keywords of a department store, and how often people think of each.

A keyword is a product with up to two qualifiers before it. Popularity follows Zipf's law, and
shorter keywords are the more popular, so a long query also reaches the crowded book of its product.
"""

import itertools
import random

PRODUCTS = """
shoes boots sandals sneakers slippers socks gloves hat scarf belt coat jacket parka blazer dress
skirt jeans trousers shorts leggings shirt blouse sweater hoodie pajamas swimsuit tie wallet purse
backpack suitcase umbrella watch bracelet necklace earrings ring sunglasses sofa chair stool
bench desk table bookcase cabinet dresser wardrobe bed mattress pillow duvet blanket rug curtains
mirror lamp clock vase frame candle basket shelf towel kettle toaster blender mixer fridge oven
skillet saucepan knife plates bowls mugs glasses teapot thermos apron grill hammock tent lantern
cooler kayak bicycle scooter helmet skateboard skis racket dumbbells treadmill mat laptop tablet
phone monitor keyboard mouse printer router camera tripod headphones speaker charger television
projector drone guitar piano drums violin drill saw hammer ladder toolbox hose mower shovel planter
fence heater fan vacuum iron razor perfume shampoo stroller crib puzzle doll kite notebook pen
armchair easel aquarium leash birdhouse doormat
""".split()  # noqa: SIM905
QUALIFIERS = """
black white grey red blue green yellow pink purple brown beige navy silver gold orange leather
wool cotton linen silk denim suede velvet wooden oak walnut bamboo steel brass copper glass ceramic
marble rubber canvas small large tall wide slim mini compact oversized round square folding
portable adjustable stackable wireless electric smart digital manual waterproof insulated
lightweight heavy quiet soft sturdy vintage modern classic rustic retro luxury designer handmade
organic recycled striped floral plain printed mens womens kids baby travel outdoor indoor office
garden kitchen camping hiking running winter summer wedding
""".split()  # noqa: SIM905
TRADES = ("barn", "corner", "depot", "direct", "house", "market", "outlet", "works", "world")
BRANDS = """
Aldervik Bramwick Corvato Dunmarrow Elkhollow Fennika Galdry Halvoren Isolta Juniva Kestrow Lumetta
Marlowick Norvane Oakhurn Pellam Quillby Rovanna Sundrift Tarnwell Ulvik Verdano Wrenfold Yarrowby
""".split()  # noqa: SIM905
INTENTS = ["buy", "best", "sale", "online", "new", "deals", "delivery", "outlet"]
# Searches that rarely end in a sale, which advertisers list as negative keywords.
UNWANTED = ["free", "used", "cheap", "repair", "rental", "review"]


class Catalog:
    def __init__(self, size: int, chance: random.Random) -> None:
        singles = chance.sample(PRODUCTS, len(PRODUCTS))
        pairs = [f"{qualifier} {product}" for product in PRODUCTS for qualifier in QUALIFIERS]
        chance.shuffle(pairs)
        ranked = dict.fromkeys([*singles, *pairs][:size])
        while len(ranked) < size:
            ranked[" ".join([*chance.sample(QUALIFIERS, 2), chance.choice(PRODUCTS)])] = None
        self.keywords = list(ranked)
        self._popularity = list(itertools.accumulate(1 / rank for rank in range(1, size + 1)))

    def draw(self, chance: random.Random, count: int) -> list[str]:
        """`count` different keywords, by popularity."""
        drawn: dict[str, None] = {}
        while (missing := count - len(drawn)) > 0:
            more = chance.choices(self.keywords, cum_weights=self._popularity, k=missing)
            drawn.update(dict.fromkeys(more))
        return list(drawn)

    def search(self, chance: random.Random) -> str:
        """A query of one to five words: a keyword, half of the time with a word or two more."""
        (text,) = self.draw(chance, 1)
        for _ in range(chance.choice((0, 0, 0, 1, 1, 2))):
            word = chance.choice(chance.choice((QUALIFIERS, QUALIFIERS, INTENTS, UNWANTED)))
            text = f"{word} {text}" if chance.random() < 0.7 else f"{text} {word}"
        return text


def misspelt(text: str, chance: random.Random) -> str:
    """In its longest word a letter is dropped, doubled, or swapped with the next."""
    word = max(text.split(), key=len)
    at = chance.randrange(len(word) - 1)
    one, other = word[at], word[at + 1]
    slip = chance.choice((other, one + one + other, other + one))
    return text.replace(word, word[:at] + slip + word[at + 2 :], 1)
