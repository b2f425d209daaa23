"""Each day's totals, in SQLite or PostgreSQL, and the reports and statements made from them.

Shards write entries (`streams.entries`). A `Tally` sums them in memory, and a `History` adds that
to its tables in the transaction that also records how far it has got. All totals are sums, so the
order of entries never matters. Users' text reaches SQL only as parameters.
"""

from agents.history.database import HistoryUnavailable, TooSlow
from agents.history.history import History, Taken
from agents.history.tally import Tally

__all__ = ["History", "HistoryUnavailable", "Taken", "Tally", "TooSlow"]
