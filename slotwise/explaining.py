"""Why advertisers won or lost one query among many messages, in words.

The messages before the query are replayed, and the query is then sent with `explain` set. Ids and
keywords are other people's text, so they are printed as text and never as control codes.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import msgspec

from agents.embedded import Pipeline
from slotwise.cli.terminal import counted, money
from solver.auction.explanations.standings import Explanation
from solver.inputs.messages import Refusal
from streams.errors import UserError
from streams.formats import UNREADABLE
from streams.messages import Allocation, Output, Reject, Winner, decode, inbound, quote
from streams.messages.reasons import printable, suggest

Query = dict[str, Any]
_MOST_SUGGESTIBLE = 100_000
_PRODUCT_LABELS = {
    "unavailable": "unavailable",
    "not_seller": "not its own",
    "low_quality": "low quality",
    "excluded": "excluded",
    "own_product": "passed over",
}


class _Header(msgspec.Struct):
    type: str = ""
    id: str = ""
    text: object = None


class Inquiry:
    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._advertisers: dict[str, None] = {}

    def replay_up_to(self, wanted: str | None, messages: Iterable[bytes]) -> Query:
        """Apply all that is before the first query with this id, or else the last with this text.

        With neither, it is the last query of all.
        """
        # Any query may be the last, so it and what follows it wait until the next is seen.
        waiting: list[bytes] = []
        texts: set[str] = set()
        for raw in messages:
            header = _header(raw)
            text = _plain(header.text) if header.type == "query" else None
            if text is not None and (wanted in (None, header.id) or text == _plain(wanted) != ""):
                for earlier in waiting:
                    self._apply(earlier)
                waiting = [raw]
                if wanted == header.id:
                    break
            elif waiting:
                waiting.append(raw)
            else:
                self._apply(raw)
                if text and len(texts) < _MOST_SUGGESTIBLE:
                    texts.add(text)
        if not waiting and wanted is None:
            raise UserError("there is no query in the input")
        if not waiting:
            hint = _nearest(_plain(wanted), texts)
            raise UserError(f"there is no query with the id {quote(wanted)}, or that text{hint}")
        try:
            decode(waiting[0])
        except Refusal as refusal:
            raise UserError(f"the query is rejected: {refusal.reason}") from None
        return msgspec.json.decode(waiting[0], type=Query)

    def ask(self, query: Query, advertisers: Sequence[str] | None) -> bytes:
        """The allocation, explaining these advertisers, or those the query names, or everyone."""
        named = list(advertisers or query.get("explain") or self._advertisers)
        if len(named) > inbound.MAX_EXPLAINED:
            most = inbound.MAX_EXPLAINED
            raise UserError(f"too many advertisers to explain; name up to {most} with --advertiser")
        # Charges for the windows that its time closes come first, and its own answer last.
        asked = query | {"explain": named}
        line = self._pipeline.feed(msgspec.json.encode(asked))[-1]
        answer = msgspec.json.Decoder(Output).decode(line)
        if isinstance(answer, Reject):
            raise UserError(f"the query is rejected: {answer.reason}")
        return line

    def near_misses(self, allocation: bytes) -> Iterator[str]:
        """A line for each unknown advertiser whose id is close to a known one."""
        for explanation in msgspec.json.decode(allocation, type=Allocation).explanations:
            name = explanation.advertiser
            unknown = explanation.outcome == "unknown" and name not in self._advertisers
            if unknown and (hint := _nearest(name, self._advertisers)):
                yield f"There is no advertiser {quote(name)}{hint}"

    def _apply(self, raw: bytes) -> None:
        self._pipeline.feed(raw)
        if len(self._advertisers) < _MOST_SUGGESTIBLE:
            header = _header(raw)
            if header.type == "advertiser" and 0 < len(header.id) <= inbound.MAX_ID_CHARACTERS:
                self._advertisers[header.id] = None


def describe(query: Query, allocation: bytes) -> str:
    return "\n".join(_lines(query, msgspec.json.decode(allocation, type=Allocation)))


def _plain(text: object) -> str:
    return " ".join(text.casefold().split()) if isinstance(text, str) else ""


def _nearest(name: str, known: Collection[str]) -> str:
    """The end of a sentence that names what was misspelt, or typed only in part."""
    if hint := suggest(name, known):
        return hint
    longer = [whole for whole in known if name and name.casefold() in whole.casefold()]
    return f"; did you mean {quote(min(sorted(longer), key=len))}?" if longer else ""


def _header(raw: bytes) -> _Header:
    try:
        return msgspec.json.decode(raw, type=_Header)
    except UNREADABLE:
        return _Header()


def _asked(query: Query) -> Iterator[str]:
    if (words := query.get("keywords") or query.get("text")) is not None:
        yield quote(words)
    # A field of another type is one that the engine ignores.
    if isinstance(categories := query.get("categories"), list):
        yield f"in {quote(categories)}"
    for name, noun in (("products", "candidate"), ("exclude", "excluded product")):
        if isinstance(query.get(name), list | dict):
            yield counted(len(query[name]), noun)


def _ad(winner: Winner) -> str:
    campaign = f" / {winner.campaign}" if winner.campaign else ""
    return printable(
        winner.advertiser + campaign + (f" ({winner.product})" if winner.product else "")
    )


def _lines(query: Query, allocation: Allocation) -> Iterator[str]:
    page = f"{counted(allocation.slots, 'slot')}, {allocation.pricing} pricing"
    yield f"Query {printable(allocation.query_id)}: {', '.join([*_asked(query), page])}"
    yield ""
    if not allocation.winners:
        yield "No ad is shown."
    ads = list(map(_ad, allocation.winners))
    width = max(map(len, ads), default=0)
    for winner, ad in zip(allocation.winners, ads, strict=True):
        prices = ", ".join(f"{money(p.amount_micros)} if {p.formula}" for p in winner.prices)
        heavy = " (a heavyweight)" if winner.slot in allocation.heavy_slots else ""
        yield f"slot {winner.slot:<3}{ad:<{width}}  pays {prices}{heavy}"
    for explanation in allocation.explanations:
        yield ""
        yield from _account(explanation)


def _account(explanation: Explanation) -> Iterator[str]:
    yield f"{printable(explanation.advertiser)}: {explanation.outcome.replace('_', ' ')}"
    yield f"  {printable(explanation.reason)}"
    if explanation.campaign is not None:
        yield f"  {'campaign':<13}{quote(explanation.campaign)}"
    if explanation.keyword is not None:
        label = "negative" if explanation.outcome == "negative_keyword" else "keyword"
        yield f"  {label:<13}{quote(explanation.keyword)} ({explanation.match})"
    for label, id in (("category", explanation.category), ("product", explanation.product)):
        if id is not None:
            yield f"  {label:<13}{quote(id)}"
    for outcome, label in _PRODUCT_LABELS.items():
        if ids := [o.product for o in explanation.other_products if o.outcome == outcome]:
            yield f"  {label:<13}{', '.join(map(quote, ids))}"
    for label, rows in (("bids", explanation.bids), ("would win at", explanation.winning_bids)):
        if rows:
            bids = ", ".join(f"{money(row.value_micros)} if {row.formula}" for row in rows)
            yield f"  {label:<13}{bids}"
    for label, chances, source in (
        ("click", explanation.click, explanation.click_from),
        ("purchase", explanation.purchase, explanation.purchase_from),
    ):
        if chances and source:
            by_slot = ", ".join(f"{100 * chance:.3g}%" for chance in chances)
            yield f"  {label:<13}{by_slot} ({source.replace('_', ' ')})"
    if explanation.budget_left_micros is not None:
        yield f"  {'budget left':<13}{money(explanation.budget_left_micros)}"
