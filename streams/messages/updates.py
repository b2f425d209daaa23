"""Reads the messages of the `advertisers` topic, once their types have been checked."""

from msgspec import UNSET, UnsetType

from solver.inputs.messages import (
    Deposit,
    Keyword,
    Moment,
    Negative,
    Product,
    Refund,
    Refusal,
    Removal,
    RowMatch,
    Rule,
    Update,
)
from streams.messages import inbound
from streams.messages.reasons import invalid
from streams.messages.values import (
    check_timezone,
    is_normal,
    to_date,
    to_micros,
    to_moment,
    to_time_us,
    to_words,
)


def read_advertiser(advertiser: inbound.Advertiser) -> Update:
    update = _update(advertiser.id, advertiser)
    if advertiser.timezone:
        check_timezone(advertiser.timezone)
    update.timezone, update.heavyweight = advertiser.timezone, advertiser.heavyweight
    update.prepaid, update.key_version = advertiser.prepaid, advertiser.key_version
    return update


def read_campaign(campaign: inbound.Campaign) -> Update:
    update = _update(campaign.advertiser, campaign)
    update.campaign, update.name = campaign.id, campaign.name
    update.trusted = campaign.trusted is not False
    return update


def read_product(product: inbound.Product) -> Product:
    price_micros = _amount(product.price, "price")
    if product.status == "removed":
        return Product(product.id, removed=True)
    return Product(
        product.id,
        title=product.title,
        brand=product.brand,
        categories=product.categories and list(dict.fromkeys(product.categories)),
        price_micros=price_micros,
        available=product.available,
        advertiser=product.advertiser,
        parent=product.parent,
        image=product.image,
    )


def read_rates(rates: inbound.Rates) -> Update:
    if rates.keywords and not rates.advertiser:
        raise Refusal("missing_field", "advertiser: is required with keywords")
    rows: list[Keyword] = []
    try:
        for row in rates.keywords or ():
            keyword = Keyword(_target(row), _match(row), row.formula or "")
            keyword.product, keyword.category = row.product, row.category
            keyword.click_rate, keyword.purchase_rate = row.click, row.purchase
            rows.append(keyword)
    except Refusal as refusal:
        raise Refusal(refusal.code, f"keywords[{len(rows)}].{refusal.reason}") from None
    update = Update(rates.advertiser or "", set_keywords=rows, only_rates=True)
    update.click_rate, update.purchase_rate = rates.click, rates.purchase
    return update


def read_deposit(deposit: inbound.Deposit) -> Deposit:
    return Deposit(deposit.id, deposit.advertiser, to_micros(deposit.amount, "amount", signed=True))


def read_refund(refund: inbound.Refund) -> Refund:
    amount_micros = to_micros(refund.amount, "amount")
    if not amount_micros:
        raise invalid("amount", "must be above 0", refund.amount)
    day, charged = refund.day, refund.charge_time
    if day is not None and charged is not None:
        raise invalid("day", "must not be sent with charge_time", day)
    return Refund(
        refund.id,
        refund.advertiser,
        amount_micros,
        refund.query_id,
        None if refund.slot is None else int(refund.slot),
        refund.reason,
        campaign=refund.campaign or "",
        product=refund.product,
        day=None if day is None else to_date(day, "day"),
        charge=refund.charge,
        charged_us=None if charged is None else to_time_us(charged, "charge_time"),
    )


def _update(advertiser: str, message: inbound.Bidder) -> Update:
    update = Update(
        advertiser,
        status=message.status,
        budget_micros=_budget(message.budget, "budget"),
        daily_budget_micros=_budget(message.daily_budget, "daily_budget"),
        click=message.click,
        purchase=message.purchase,
        purchase_without_click=message.purchase_without_click,
        click_when=_rules(message.click_when),
        purchase_when=_rules(message.purchase_when),
        program=message.program,
        strategy=message.strategy,
        params=_params(message.params),
    )
    if not (message.start is message.end is UNSET):
        update.start, update.end = _moment(message.start, "start"), _moment(message.end, "end")
    if message.program and message.strategy:
        raise invalid("strategy", "must not be sent with a program", message.strategy)
    if message.keywords is not UNSET:
        rows = message.keywords
        update.keywords = None if rows is None else _keywords(rows, "keywords")
    if message.set_keywords:
        update.set_keywords = _keywords(message.set_keywords, "set_keywords")
    if message.remove_keywords:
        update.remove_keywords = _removals(message.remove_keywords)
    if message.negative_keywords is not UNSET:
        update.negative_keywords = _negatives(message.negative_keywords)
    return update


def _keywords(rows: list[inbound.Keyword], field: str) -> list[Keyword]:
    keywords: list[Keyword] = []
    try:
        for row in rows:
            text = row.text
            keyword = Keyword(
                text if text and is_normal(text) and not row.category else _target(row),
                _match(row),
                row.formula or "Click",
                _amount(row.bid, "bid"),
                UNSET if row.maxbid is UNSET else _amount(row.maxbid, "maxbid"),
                UNSET if row.value is UNSET else _amount(row.value, "value"),
                row.roi,
                row.click,
                row.purchase,
                row.product,
                row.category,
            )
            keywords.append(keyword)
    except Refusal as refusal:
        # The path is put together only now, since building it for every row would be slow.
        raise Refusal(refusal.code, f"{field}[{len(keywords)}].{refusal.reason}") from None
    return keywords


def _removals(rows: list[inbound.Removal]) -> list[Removal]:
    removals: list[Removal] = []
    try:
        for row in rows:
            removals.append(
                Removal(
                    _target(row),
                    _match(row) if row.match == "auto" else row.match,
                    row.formula,
                    row.product,
                    row.category,
                )
            )
    except Refusal as refusal:
        raise Refusal(refusal.code, f"remove_keywords[{len(removals)}].{refusal.reason}") from None
    return removals


def _target(row: inbound.Keyword | inbound.KeywordRates | inbound.Removal) -> str:
    """The spelling of its text, or "" if its category or product is what it is for."""
    if row.text is None:
        if not (row.category or row.product):
            raise Refusal(
                "missing_field", "text: is required, unless there is a category or product"
            )
        return ""
    if row.category:
        raise invalid("category", "must not be sent with text", row.category, "; send two rows")
    return to_words(row.text, "text")


def _match(row: inbound.Keyword | inbound.KeywordRates | inbound.Removal) -> RowMatch:
    """But for "auto", it means nothing without a text."""
    if row.match != "auto":
        return (row.text and row.match) or "broad"
    if row.text is not None or row.category:
        reason = 'match: must not be "auto" with a text or category; give only a product'
        raise Refusal("invalid_field", reason)
    return "auto"


def _moment(moment: float | str | UnsetType | None, field: str) -> Moment | UnsetType | None:
    return moment if moment is UNSET or moment is None else to_moment(moment, field)


def _budget(amount: float | str | UnsetType | None, field: str) -> int | UnsetType | None:
    if isinstance(amount, str) or (isinstance(amount, float) and amount > inbound.MAX_AMOUNT):
        return to_micros(amount, field, inbound.MAX_BUDGET)
    return _amount(amount, field)


def _amount(amount: float | str | UnsetType | None, field: str) -> int | UnsetType | None:
    if type(amount) is float:
        # Within the limit, a float tells all amounts of six decimals apart, so this is exact.
        micros = round(amount * 1e6)
        if micros / 1e6 == amount:
            return micros
    return amount if amount is UNSET or amount is None else to_micros(amount, field)


def _negatives(rows: list[inbound.Negative] | None) -> list[Negative] | None:
    if rows is None:
        return None
    return [
        Negative(to_words(row.text, f"negative_keywords[{at}].text"), row.match or "broad")
        for at, row in enumerate(rows)
    ]


def _rules(rules: list[inbound.Rule] | UnsetType | None) -> list[Rule] | UnsetType | None:
    if rules is UNSET or rules is None:
        return rules
    return [Rule(rule.when, rule.factor) for rule in rules]


def _params(
    params: inbound.Params | UnsetType | None,
) -> dict[str, float | str | None] | UnsetType | None:
    if params is UNSET or params is None:
        return params
    if isinstance(params, list):
        return {}
    return {name: float(value) if type(value) is bool else value for name, value in params.items()}
