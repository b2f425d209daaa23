"""The names that every program knows, and the types of their values.

Users write names in any case. Everywhere past the checker they are in lower case.
"""

from enum import Enum


class Type(Enum):
    NUMBER = "a number"
    TEXT = "text"
    CONDITION = "a condition"
    VALUE = "a number or text"  # which of the two is known only when the program runs
    NULL = "NULL"


# For each table, the name of a column as it is written and as the tree knows it.
TABLES = {
    "keywords": {
        name: name
        for name in (
            *("text", "formula", "relevance", "bid", "maxbid", "value", "roi"),
            *("spent", "gained", "revenue", "wins", "clicks", "purchases", "price"),
        )
    },
    "bids": {"formula": "bids_formula", "value": "bids_value"},
}
WRITABLE = {"keywords": ("bid", "maxbid"), "bids": ("value",)}
TEXT_COLUMNS = frozenset({"text", "formula", "bids_formula"})
MONEY_COLUMNS = frozenset({"bid", "maxbid", "value", "spent", "gained", "revenue"})

VARIABLES = {
    name.lower(): name
    for name in (
        *("time", "now", "hour", "weekday", "dayElapsed"),
        *("amtSpent", "spentToday", "budgetLeft", "dailyBudget", "behindPace", "pacedBid"),
        *("slots", "location", "device", "slot"),
    )
}
CONTEXT_VARIABLES = frozenset({"location", "device"})
# A param of one of these names hides the column or variable, since programs older than the name
# may have such a param. Every name that is added to the language belongs here.
HIDDEN_BY_PARAMS = frozenset({"revenue", "price", "behindpace", "pacedbid"})

# What moves, other than by a win or an update. The rest stays put while an advertiser loses.
PACE = frozenset({"behindpace", "pacedbid"})
CLOCK = PACE | {"time", "now", "dayelapsed"}
DAILY = PACE | {"weekday", "dayelapsed", "spenttoday", "budgetleft"}
BUDGET = frozenset({"budgetleft", "dailybudget"})  # a new cap or a deposit moves these
PER_QUERY = frozenset({"slots", "context", "relevance"})

AGGREGATES = ("min", "max", "sum", "avg", "count")
# The least and the most arguments of each function.
FUNCTIONS: dict[str, tuple[int, int | None]] = {
    "coalesce": (1, None),
    "least": (1, None),
    "greatest": (1, None),
    "abs": (1, 1),
    "round": (1, 2),
    "exp": (1, 1),
    "ln": (1, 1),
    "slot_of": (1, 1),
} | dict.fromkeys(AGGREGATES, (1, 1))
