"""From entries to campaigns: what keywords inherit, which are left out, and which are one.

The order of the rows and of the files does not matter, for settings are gathered before any keyword
is looked at. An advertiser has no ad groups, so theirs are flattened into the campaign.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date

from solver.inputs.limits import MAX_KEYWORD_ROWS
from solver.words.terms import fold, query_terms, readings
from streams.errors import UserError
from streams.messages import quote
from streams.sheets.entries import Entry
from streams.sheets.notation import State, key_of
from streams.sheets.summary import Summary
from streams.sheets.terms import Term

# Ads Editor wants a bid even where the strategy sets them all, and fills in the least there is.
_PLACEHOLDER_MICROS = 10_000


@dataclass
class Campaign:
    """None stands for what the sheets do not speak of, which an update then leaves as it is."""

    id: str
    state: State | None = None
    settings: dict[str, int | date] = field(default_factory=dict)
    keywords: list[Term] | None = None
    negatives: list[Term] | None = None


def gather(entries: Iterable[Entry]) -> dict[str, list[Entry]]:
    """The entries of each advertiser id: the campaign's name, after its account's if it must be."""
    by_name = defaultdict(list)
    for entry in entries:
        by_name[entry.place.campaign].append(entry)
    by_id = defaultdict(list)
    for name, named in by_name.items():
        shared = len({entry.place.account for entry in named} - {""}) > 1
        for entry in named:
            account = entry.place.account
            by_id[f"{account}/{name}" if shared and account else str(name)].append(entry)
    return by_id


def check_spellings(by_id: dict[str, list[Entry]]) -> None:
    """Stops if a budget or a pause misses its keywords, for their name is spelt another way."""
    bidding: dict[tuple[str, str], set[tuple[str, str]]] = defaultdict(set)
    guards = []
    for id, entries in by_id.items():
        for group in {entry.place.ad_group for entry in entries if entry.term}:
            bidding[key_of(id), key_of(group)].add((id, group))
            bidding[key_of(id), ""].add((id, ""))
        guards += [
            (id, e) for e in entries if not e.term and (e.settings or any(e.states.values()))
        ]
    for id, entry in guards:
        group = entry.place.ad_group if entry.states.get("ad_group") else ""
        spellings = bidding.get((key_of(id), key_of(group)))
        if spellings and (id, group) not in spellings:
            ours, theirs = (quote("/".join(filter(None, n))) for n in ((id, group), min(spellings)))
            problem = f"{ours} has no keywords, but {theirs} has; spell them alike"
            raise UserError(f"{entry.log.name}, row {entry.row}: {problem}")


def build_campaign(
    id: str, entries: list[Entry], bid_micros: int | None, summary: Summary
) -> Campaign:
    """`bid_micros` is for the keywords that have no bid and inherit none."""
    states = [entry.states["campaign"] for entry in entries if "campaign" in entry.states]
    campaign = Campaign(id, max(states, default=None), _settings(id, entries))
    if any(entry.bids_automatically for entry in entries):
        _drop_placeholders(entries)
    default_bids = _default_bids(entries)
    for entry in entries:
        if entry.term and not entry.term.negative:
            _inherit_bid(entry, entry.term, default_bids)
    _count_found(entries, summary)
    live = _live_terms(campaign, entries)
    kinds = {entry.term.negative for entry in entries if entry.term}
    keywords = [(entry, term) for entry, term in live if not term.negative]
    negatives = [(entry, term) for entry, term in live if term.negative]
    keywords = list(_with_bids(_with_products(keywords, entries), bid_micros))
    if False in kinds:
        campaign.keywords = _merge(keywords)
        if len(campaign.keywords) > MAX_KEYWORD_ROWS:
            problem = f"has {len(campaign.keywords):,} keywords, over {MAX_KEYWORD_ROWS:,}"
            advice = 'split it, for instance with --column advertiser="Ad group"'
            raise UserError(f"the campaign {quote(id)} {problem}; {advice}")
    negatives += [(entry, word) for entry, term in keywords + negatives for word in term.minus]
    if negatives or True in kinds:
        campaign.negatives = _merge(_widened(negatives, keywords))
    return campaign


def _settings(id: str, entries: list[Entry]) -> dict[str, int | date]:
    stated: dict[str, Entry] = {}
    for entry in entries:
        for name, value in entry.settings.items():
            first = stated.setdefault(name, entry)
            if first.settings[name] != value:
                there = f"row {first.row}" + (
                    "" if first.log is entry.log else f" of {first.log.name}"
                )
                problem = f"{quote(id)} has another {name.replace('_', ' ')} in {there}"
                advice = "if a column tells them apart, name it with --column advertiser=..."
                raise UserError(
                    f"{entry.log.name}, row {entry.row}: {problem}; "
                    f"an advertiser can have only one, so {advice}"
                )
    settings = {name: entry.settings[name] for name, entry in stated.items()}
    start, end = settings.get("start"), settings.get("end")
    if isinstance(start, date) and isinstance(end, date) and end < start:
        where = f"{stated['end'].log.name}, row {stated['end'].row}"
        raise UserError(f"{where}: {quote(id)} ends on {end}, before it starts on {start}")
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


def _count_found(entries: list[Entry], summary: Summary) -> None:
    has_bid: dict[tuple[str, object], bool] = defaultdict(bool)
    for entry in entries:
        if (term := entry.term) and not term.negative:
            has_bid[entry.place.ad_group, _counted_as(term)] |= term.bid_micros is not None
    summary.keywords_per_ad_group += len(has_bid)
    summary.keywords_without_bid += list(has_bid.values()).count(False)
    summary.keywords_per_campaign += len({key for _, key in has_bid})


def _counted_as(term: Term) -> object:
    return term.target if term.text or term.category else term.product


def count_imported(campaign: Campaign, summary: Summary) -> None:
    keywords = campaign.keywords or []
    summary.advertisers += 1
    summary.paused += campaign.state == State.PAUSED
    summary.removed += campaign.state == State.REMOVED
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
            entry.log.skip(entry.row, f"the keyword is {state.name.lower()}")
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
            entry.log.skip(entry.row, "no bid (--default-bid gives one)")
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
    ours, theirs = (re.sub("[ -]", "", fold(term.spelling)) for term in (negative, keyword))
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
        if term.spelling.count("-") > first.spelling.count("-"):
            first.text, first.spelling = term.text, term.spelling  # With hyphens it matches more.
        if term.negative:
            entry.log.note(entry.row, "a negative repeated in its campaign")
            continue
        entry.log.note(entry.row, "a keyword repeated in its campaign; the highest bid holds")
        first.bid_micros = max(first.bid_micros or 0, term.bid_micros or 0)
        first.impressions += term.impressions
        first.clicks += term.clicks
    return list(merged.values())
