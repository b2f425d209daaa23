"""Whose each entry is: which advertiser's, and with `--campaigns` which of its campaigns'.

Names are told apart as they are written, so a cap or a pause under another spelling would miss its
keywords in silence. Spellings that only a typesetter tells apart are made one, and others stop.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from solver.inputs.limits import MAX_CAMPAIGNS
from streams.messages import quote
from streams.sheets.entries import Entry
from streams.sheets.notation import key_of
from streams.sheets.places import Place

_TYPED = str.maketrans(
    dict.fromkeys("`\xb4\u2018\u2019\u02bc", "'")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
)


class Owner(NamedTuple):
    """Without a campaign, it is the advertiser itself."""

    advertiser: str
    campaign: str = ""

    @property
    def kind(self) -> str:
        return "campaign" if self.campaign else "advertiser"

    @property
    def label(self) -> str:
        return quote("/".join(filter(None, self)))


Owned = dict[Owner, list[Entry]]


def gather(entries: list[Entry], as_campaigns: bool) -> Owned:
    """An advertiser comes before its campaigns."""
    _unify_names(entries)
    accounts: dict[str, set[str]] = defaultdict(set)
    for entry in entries:
        accounts[entry.place.campaign] |= {entry.place.account} - {""}
    owned = (_by_account if as_campaigns else _by_campaign)(entries, accounts)
    _check_guards(owned)
    _check_lookalikes(owned)
    return owned


def _by_campaign(entries: list[Entry], accounts: dict[str, set[str]]) -> Owned:
    """Each campaign is an advertiser, whose id starts with its account's name if it must."""
    by_name = defaultdict(list)
    for entry in entries:
        by_name[entry.place.campaign].append(entry)
        if (state := entry.states.pop("advertiser", None)) is not None:
            entry.states["campaign"] = max(state, entry.states.get("campaign", state))
    owned = defaultdict(list)
    for name, named in by_name.items():
        for entry in named:
            account = entry.place.account if len(accounts[name]) > 1 else ""
            owned[Owner(f"{account}/{name}" if account else str(name))].append(entry)
    return owned


def _by_account(entries: list[Entry], accounts: dict[str, set[str]]) -> Owned:
    by_account: dict[str, dict[str, list[Entry]]] = defaultdict(lambda: {"": []})
    for entry in entries:
        name = str(entry.place.campaign)
        account, *others = sorted({entry.place.account} - {""} or accounts[name]) or [""]
        if others:
            problem = f"{quote(account)} and {quote(others[0])} both have a campaign {quote(name)}"
            raise entry.error(f"{problem}; name the row's advertiser, or give --fill-down")
        if not account:
            entry.log.skip(entry.row, "no advertiser (--fill-down takes the one above)")
            continue
        campaigns = by_account[str(account)]
        campaigns.setdefault(name, []).append(entry)
        if len(campaigns) - 1 > MAX_CAMPAIGNS:
            raise entry.error(f"{quote(account)} has over {MAX_CAMPAIGNS:,} campaigns")
        if (state := entry.states.pop("advertiser", None)) is not None:
            own = Entry(entry.log, entry.row, Place(account, "", ""), {"campaign": state})
            campaigns[""].append(own)
    return {
        Owner(account, name): own
        for account, campaigns in by_account.items()
        for name, own in campaigns.items()
    }


def _as_typed(name: str) -> str:
    return re.sub(r"\s+", " ", unicodedata.normalize("NFKC", name.translate(_TYPED)))


def _unify_names(entries: list[Entry]) -> None:
    """The spelling that sorts first stands for all, so the order of the rows does not matter."""
    places = {entry.place for entry in entries}
    chosen = [_first_spellings(names) for names in zip(*places, strict=True)]
    unified = {place: Place(*map(dict.__getitem__, chosen, place)) for place in places}
    for entry in entries:
        if (place := unified[entry.place]) != entry.place:
            name = next(new for old, new in zip(entry.place, place, strict=True) if new != old)
            entry.log.note(entry.row, "a name with other quotes, dashes or spaces is one", name)
            entry.place = place


def _first_spellings(names: Iterable[str]) -> dict[str, str]:
    first: dict[str, str] = {}
    return {name: first.setdefault(_as_typed(name), name) for name in sorted(set(names))}


def _check_guards(owned: Owned) -> None:
    """Stops at a budget or a pause whose name has no keywords, if one that is like it has."""
    bidding: dict[tuple[str, ...], set[tuple[str, ...]]] = defaultdict(set)
    for owner, entries in owned.items():
        for group in {entry.place.ad_group for entry in entries if entry.term}:
            for names in (owner.advertiser, "", ""), (*owner, ""), (*owner, group):
                bidding[tuple(map(key_of, names))].add(names)
    for owner, entries in owned.items():
        for entry in entries:
            if entry.term or not (entry.settings or any(entry.states.values())):
                continue
            names = *owner, entry.place.ad_group if entry.states.get("ad_group") else ""
            spellings = bidding.get(tuple(map(key_of, names)))
            if spellings and names not in spellings:
                ours, theirs = (quote("/".join(filter(None, n))) for n in (names, min(spellings)))
                raise entry.error(f"{ours} has no keywords, but {theirs} has; spell them alike")


def _as_said(name: str) -> str:
    """Without capitals, accents, or punctuation at its end."""
    letters = unicodedata.normalize("NFD", _as_typed(name).casefold())
    return re.sub("[\u0300-\u036f]", "", letters).rstrip(" .,;:")


def _check_lookalikes(owned: Owned) -> None:
    """Two names that read alike stay two, but stop the import if only one of them has a guard."""
    seen: dict[tuple[str, ...], Owner] = {}
    in_campaigns = {owner.advertiser: entries for owner, entries in owned.items() if entries}
    for owner in owned:
        first = seen.setdefault(tuple(map(_as_said, owner)), owner)
        if first == owner:
            continue
        for ours, theirs in (owner, first), (first, owner):
            guards = _guards(owned[ours])
            if missing := sorted(guards.keys() - _guards(owned[theirs]).keys()):
                what = missing[0].replace("_", " ")
                problem = f"the {what} of {ours.label} misses {theirs.label}"
                raise guards[missing[0]].error(f"{problem}; spell them alike, or further apart")
        entry = (owned[owner] or in_campaigns[owner.advertiser])[0]
        entry.log.note(entry.row, f"{owner.label} and {first.label} are kept apart")


def _guards(entries: list[Entry]) -> dict[str, Entry]:
    """The first entry with each budget or date, and with a status that stops the campaign."""
    return {
        name: entry
        for entry in reversed(entries)
        for name in [*entry.settings, *["status"] * bool(entry.states.get("campaign"))]
    }
