"""From entries to campaigns: what keywords inherit, which are left out, and which are one.

The order of the rows and of the files does not matter, for settings are gathered before any keyword
is looked at. The engine has no ad groups, so theirs are flattened into the campaign. What an
advertiser has of its own is built as a campaign too.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date

from solver.inputs.limits import MAX_KEYWORD_ROWS
from solver.words.spelling import TIMES, links
from solver.words.terms import fold, query_terms, readings
from streams.errors import UserError
from streams.sheets.entries import Entry
from streams.sheets.notation import State
from streams.sheets.owners import Owner
from streams.sheets.summary import Summary
from streams.sheets.terms import Term

# Ads Editor wants a bid even where the strategy sets them all, and fills in the least there is.
_PLACEHOLDER_MICROS = 10_000
_BETWEEN = re.compile(rf"(?<=[0-9]) ?x(?= ?[0-9])|\band\b|[- &{TIMES}]")


@dataclass
class Campaign:
    """None stands for what the sheets do not speak of, which an update then leaves as it is."""

    owner: Owner
    state: State | None = None
    settings: dict[str, int | date] = field(default_factory=dict)
    keywords: list[Term] | None = None
    negatives: list[Term] | None = None


def build_campaign(
    owner: Owner, entries: list[Entry], bid_micros: int | None, summary: Summary
) -> Campaign:
    """`bid_micros` is for the keywords that have no bid and inherit none."""
    campaign = Campaign(owner, _state(entries), _settings(owner, entries))
    if any(entry.bids_automatically for entry in entries):
        _drop_placeholders(entries)
    default_bids = _default_bids(entries)
    for entry in entries:
        if entry.term and not entry.term.negative:
            _inherit_bid(entry, entry.term, default_bids)
    _count_found(entries, "target_return" in campaign.settings, summary)
    live = _live_terms(campaign, entries)
    kinds = {entry.term.negative for entry in entries if entry.term}
    keywords = [(entry, term) for entry, term in live if not term.negative]
    negatives = [(entry, term) for entry, term in live if term.negative]
    keywords = _with_products(keywords, entries)
    if "target_return" not in campaign.settings:
        keywords = list(_with_bids(keywords, bid_micros))
    if False in kinds:
        campaign.keywords = _merge(keywords)
        if len(campaign.keywords) > MAX_KEYWORD_ROWS:
            problem = f"has {len(campaign.keywords):,} keywords, over {MAX_KEYWORD_ROWS:,}"
            advice = f'split it, for instance with --column {owner.kind}="Ad group"'
            raise UserError(f"the campaign {owner.label} {problem}; {advice}")
    negatives += [(entry, word) for entry, term in keywords + negatives for word in term.minus]
    if negatives or True in kinds:
        campaign.negatives = _merge(_widened(negatives, keywords))
    return campaign


def _state(entries: list[Entry]) -> State | None:
    stating = [entry for entry in entries if "campaign" in entry.states]
    decisive = max(stating, key=lambda entry: entry.states["campaign"], default=None)
    if decisive and decisive.states["campaign"] == State.REMOVED:
        decisive.log.note(decisive.row, "its status removes its campaign or advertiser")
    return decisive.states["campaign"] if decisive else None


def _settings(owner: Owner, entries: list[Entry]) -> dict[str, int | date]:
    stated: dict[str, Entry] = {}
    for entry in entries:
        for name, value in entry.settings.items():
            first = stated.setdefault(name, entry)
            if first.settings[name] != value:
                there = f"row {first.row}" + (
                    "" if first.log is entry.log else f" of {first.log.name}"
                )
                problem = f"{owner.label} has another {name.replace('_', ' ')} in {there}"
                advice = f"if a column tells them apart, name it with --column {owner.kind}=..."
                raise entry.error(f"{problem}; each {owner.kind} can have only one, so {advice}")
    settings = {name: entry.settings[name] for name, entry in stated.items()}
    start, end = settings.get("start"), settings.get("end")
    if isinstance(start, date) and isinstance(end, date) and end < start:
        raise stated["end"].error(f"{owner.label} ends on {end}, before it starts on {start}")
    return settings


def _drop_placeholders(entries: list[Entry]) -> None:
    remark = "0.01 or less under an automatic bid strategy is a placeholder, and no bid"
    for entry in entries:
        if entry.default_bid_micros is not None and entry.default_bid_micros <= _PLACEHOLDER_MICROS:
            entry.default_bid_micros = None
            entry.log.note(entry.row, remark)
        if (
            (term := entry.term)
            and term.bid_micros is not None
            and term.bid_micros <= _PLACEHOLDER_MICROS
        ):
            term.bid_micros = None
            entry.log.note(entry.row, remark)


def _default_bids(entries: list[Entry]) -> dict[str, int]:
    """The bid of each ad group, and under the empty name the campaign's."""
    bids: dict[str, int] = {}
    for entry in entries:
        bid = entry.default_bid_micros
        if bid and bids.setdefault(entry.place.ad_group, bid) != bid:
            entry.log.note(entry.row, "a second default bid; the first one holds")
        elif bid == 0:
            entry.log.note(entry.row, "a default bid of 0 is no default")
    return bids


def _inherit_bid(entry: Entry, term: Term, default_bids: dict[str, int]) -> None:
    ad_group = entry.place.ad_group
    # Ads Editor writes 0.00 for a keyword that uses its ad group's bid.
    if not term.bid_micros and ad_group and ad_group in default_bids:
        term.bid_micros = default_bids[ad_group]
        term.assumed.append("the bid is the ad group's")
    elif term.bid_micros is None and "" in default_bids:
        term.bid_micros = default_bids[""]
        term.assumed.append("the bid is the campaign's")


def _count_found(entries: list[Entry], needs_no_bids: bool, summary: Summary) -> None:
    has_bid: dict[tuple[str, object], bool] = defaultdict(bool)
    for entry in entries:
        if (term := entry.term) and not term.negative:
            has_bid[entry.place.ad_group, _counted_as(term)] |= term.bid_micros is not None
    summary.keywords_per_ad_group += len(has_bid)
    summary.keywords_without_bid += 0 if needs_no_bids else list(has_bid.values()).count(False)
    summary.keywords_per_campaign += len({key for _, key in has_bid})


def _counted_as(term: Term) -> object:
    return term.target if term.text or term.category else term.product


def count_imported(campaign: Campaign, summary: Summary) -> None:
    keywords = campaign.keywords or []
    states = summary.campaigns if campaign.owner.campaign else summary.advertisers
    states[campaign.state or State.ACTIVE] += 1
    summary.keywords += len(set(map(_counted_as, keywords)))
    summary.products += len({term.product for term in keywords} - {""})
    summary.negatives += len(campaign.negatives or [])
    summary.click_estimates += len({_counted_as(term) for term in keywords if term.impressions})


def _live_terms(campaign: Campaign, entries: list[Entry]) -> list[tuple[Entry, Term]]:
    ad_groups: dict[str, State] = defaultdict(lambda: State.ACTIVE)
    for entry in entries:
        if (name := entry.place.ad_group) and "ad_group" in entry.states:
            ad_groups[name] = max(ad_groups[name], entry.states["ad_group"])
    live = []
    for entry in entries:
        if entry.term is None:
            continue
        if state := entry.states.get("keyword"):
            entry.log.skip(entry.row, f"the {entry.term.kind} is {state.name.lower()}")
        elif state := entry.states.get("ad_group") or ad_groups[entry.place.ad_group]:
            entry.log.skip(entry.row, f"the ad group is {state.name.lower()}")
        elif campaign.state == State.REMOVED:
            entry.log.skip(entry.row, "the campaign is removed")
        else:
            live.append((entry, entry.term))
    return live


def _with_products(
    keywords: list[tuple[Entry, Term]], entries: list[Entry]
) -> list[tuple[Entry, Term]]:
    """Each keyword once for each product that its ad group advertises, if it has such ads."""
    products: dict[str, dict[str, None]] = {}
    for entry in entries:
        if entry.product:
            advertised = products.setdefault(entry.place.ad_group, {})
            if state := entry.states.get("keyword"):
                entry.log.skip(entry.row, f"the product's ad is {state.name.lower()}")
            else:
                advertised[entry.product] = None
    served = {entry.place.ad_group for entry, _ in keywords}
    for entry in entries:
        if entry.product and not entry.states.get("keyword") and entry.place.ad_group not in served:
            entry.log.skip(entry.row, "a product whose ad group has no active keyword")
    rows = []
    for entry, term in keywords:
        if term.product or entry.place.ad_group not in products:
            rows.append((entry, term))
        elif advertised := products[entry.place.ad_group]:
            rows += [(entry, replace(term, product=product)) for product in advertised]
        else:
            entry.log.skip(entry.row, "the ad group has no active product")
    return rows


def _with_bids(
    keywords: list[tuple[Entry, Term]], bid_micros: int | None
) -> Iterator[tuple[Entry, Term]]:
    priced = {term.key for _, term in keywords if term.bid_micros is not None}
    for entry, term in keywords:
        if term.key in priced:
            yield entry, term
        elif bid_micros is None:
            lacking = "no target return, and no bid" if term.match == "auto" else "no bid"
            entry.log.skip(entry.row, f"{lacking} (--default-bid gives one)")
        else:
            term.bid_micros = bid_micros
            term.assumed.append("the bid is --default-bid")
            yield entry, term


def _widened(
    negatives: list[tuple[Entry, Term]], keywords: list[tuple[Entry, Term]]
) -> Iterable[tuple[Entry, Term]]:
    """The negatives that can hold for the whole campaign.

    An ad group's negative, or one written after a keyword, often only steers a query to a sister.
    Applied to the campaign, it would silence the sister's keyword.
    """
    by_term = defaultdict(list)
    for entry, keyword in keywords if negatives else ():
        searched = set(re.split(r" |\|\d", query_terms(keyword.spelling)))
        for term in searched:
            by_term[term].append((entry.place.ad_group, keyword, searched))
    for entry, negative in negatives:
        ad_group = entry.place.ad_group
        ways = [set(re.findall("[^ _]+", reading.terms)) for reading in readings(negative.spelling)]
        blocked = (
            group
            for terms in ways
            for group, keyword, searched in min((by_term[term] for term in terms), key=len)
            if terms <= searched and _in_order(negative, keyword)
        )
        if entry.term and negative is not entry.term and not entry.term.negative:
            if next(blocked, None) is not None:
                remark = "a keyword's negative is left out, for it would block another keyword"
                entry.log.note(entry.row, remark, negative.text)
                continue
            entry.log.note(entry.row, "a keyword's negative, now the whole campaign's")
        elif ad_group:
            if any(group != ad_group for group in blocked):
                reason = "an ad group's negative that would block another ad group's keyword"
                entry.log.skip(entry.row, reason, negative.text)
                continue
            entry.log.note(entry.row, "an ad group's negative, now the whole campaign's")
        yield entry, negative


def _in_order(negative: Term, keyword: Term) -> bool:
    """Whether the keyword, which has all the negative's words, has them as its match type needs."""
    ours, theirs = (_BETWEEN.sub("", fold(term.spelling)) for term in (negative, keyword))
    return {"broad": True, "phrase": ours in theirs, "exact": ours == theirs}[negative.match]


def _merge(terms: Iterable[tuple[Entry, Term]]) -> list[Term]:
    merged: dict[object, Term] = {}
    for entry, term in terms:
        for assumption in term.assumed:
            entry.log.note(entry.row, assumption)
        if term.bid_micros == 0:
            entry.log.note(entry.row, "a bid of 0, which wins nothing")
        first = merged.setdefault(term.key, term)
        if first is term:
            continue
        if links(term.spelling) > links(first.spelling):
            first.text, first.spelling = term.text, term.spelling  # It matches more.
        if term.negative:
            entry.log.note(entry.row, "a negative repeated in its campaign")
            continue
        entry.log.note(entry.row, "a keyword repeated in its campaign; the highest bid holds")
        if term.bid_micros is not None:
            first.bid_micros = max(first.bid_micros or 0, term.bid_micros)
        first.impressions += term.impressions
        first.clicks += term.clicks
    return list(merged.values())
