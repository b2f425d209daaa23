"""Why a solver refuses a query or an event, in the same words on Kafka and embedded."""

from solver.inputs.messages import Refusal
from streams.messages import quote


def duplicate_query(query_id: str) -> Refusal:
    reason = f"id: must not be repeated while its auction is open, got {quote(query_id)}"
    return Refusal("duplicate_query", reason)


def unknown_query(query_id: str) -> Refusal:
    reason = (
        f"query_id: must name an open auction, got {quote(query_id)}; "
        "there was no such query, or its window has closed"
    )
    return Refusal("unknown_query", reason)


def too_many_items(id: str, limit: int) -> Refusal:
    reason = (
        f"items: cannot wait, as {limit:,} items and returns are doing so already; "
        f"send {quote(id)} again later"
    )
    return Refusal("overloaded", reason)


def overloaded(query_id: str, limit: int) -> Refusal:
    reason = (
        f"query_id: has no auction yet, and {limit:,} events are already waiting for theirs, "
        f"got {quote(query_id)}; send the event again later"
    )
    return Refusal("overloaded", reason)
