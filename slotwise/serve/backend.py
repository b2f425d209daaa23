"""What the HTTP routes need of a market, whether it runs in this process or on Kafka.

Every call is made on the server's event loop, and must not hold it up for long. Messages are the
JSON that the input topics carry, not yet validated, and their `time` is never read. A call that
raises `Unavailable` may or may not have taken effect; making it again bills nothing twice.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Literal, Protocol

from solver.inputs.messages import Refusal
from solver.market.snapshot.accounts import Account


class Unavailable(Exception):
    """The market cannot answer now. The text says why, to whoever holds any key."""


class Backend(Protocol):
    secret: bytes | None
    """One that is kept with the market, to sign tokens where no key is set."""
    window_us: int | None
    """How long a new auction stays open, if that is known for sure."""
    ignored_fields: Counter[str]
    """Those that had another type, unless workers count them."""

    async def start(self) -> None:
        """Raises `UserError` for what waiting cannot mend. It does not wait for Kafka."""

    async def stop(self) -> None:
        """Called once no request is in flight."""

    def trouble(self) -> str | None:
        """Why requests cannot be served now, or None if they can."""

    def billed_micros(self) -> int:
        """The market's charges less its credits, since this server started."""

    def new_query_id(self) -> str:
        """An id that no other query has had: ASCII, with nothing that JSON escapes."""

    async def auction(self, query_id: str, query: bytes) -> bytes:
        """The allocation for a query that has this id, as the solver wrote it. Raises `Refusal`."""

    async def trial(self, query_id: str, query: bytes) -> bytes:
        """The same, but no auction opens and no bid moves."""

    async def submit(
        self, kind: Literal["advertiser", "event"], messages: Sequence[bytes]
    ) -> list[Refusal | None]:
        """Applies the messages in order, and says of each why it was refused, if it was."""

    async def account(self, advertiser: str, after: int, limit: int) -> Account | None:
        """With up to `limit` rows past `after` (-1 at first)."""

    async def find(self, part: str, limit: int) -> list[str]:
        """The ids of some advertisers that have this in them."""

    async def charges(self, after: str | None, limit: int) -> tuple[list[bytes], str]:
        """Up to `limit` charges and credits, each id once, and the cursor that follows them.

        A cursor is safe in a URL. Raises `Refusal` for one that this market did not give.
        """
