"""Topsort's API, put into slotwise's messages. docs/http.md has the mapping.

Its clients stray from its specification, so only the fields that are used are checked at all.
"""

from slotwise.serve.topsort.interactions import EventsRequest, events
from slotwise.serve.topsort.listings import AuctionsRequest, Results, auctions
from slotwise.serve.topsort.mistakes import TopsortError, error, unsupported

__all__ = [
    "AuctionsRequest",
    "EventsRequest",
    "Results",
    "TopsortError",
    "auctions",
    "error",
    "events",
    "unsupported",
]
