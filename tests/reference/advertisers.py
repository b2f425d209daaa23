"""An advertiser: a campaign without an id, which holds the others and the wallet."""

from tests.reference.campaigns import Campaign


class Advertiser(Campaign):
    def __init__(self, name, now_us, default=None, products=None):
        super().__init__(self, None, now_us)
        self.name = name
        self.default = {} if default is None else default  # the market's rates
        self.products = products
        self.rates = {}
        self.campaigns = {}
        self.deposit_ids = set()

    def every_campaign(self):
        """In the order that settles ties."""
        return [self, *(self.campaigns[name] for name in sorted(self.campaigns))]

    def campaign(self, name, now_us):
        """The one that has this id now, or else one that leaves no trace."""
        return self if name is None else self.campaigns.get(name) or Campaign(self, name, now_us)

    def update(self, message, now_us):
        zone = self.get("timezone")
        is_shared = message.keys() & {"status", "start", "end", "timezone"}
        affected = list(self.campaigns.values()) if is_shared else []
        for campaign in affected:
            campaign.before_update(message, now_us)
        super().update(message, now_us)
        for campaign in affected:
            campaign.fit_pace(zone, now_us)

    def rate(self, message):
        self.rates |= {name: message[name] for name in ("click", "purchase") if name in message}
        for campaign in self.every_campaign():
            campaign.rate_rows(message.get("keywords", ()))

    def sells(self):
        return super().sells() or any(each.sells() for each in self.campaigns.values())

    def pay(self, amount):
        if self.get("prepaid"):
            self.balance -= amount
