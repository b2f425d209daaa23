"""What the HTTP routes need of a market, whether it runs in this process or on Kafka.

Every call is made on the server's event loop, and must not hold it up for long. Messages are the
JSON that the input topics carry, not yet validated, and their `time` is never read. A call that
raises `Unavailable` may or may not have taken effect; making it again bills nothing twice.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol

from prometheus_client.core import Metric

from slotwise.serve.exchange import Download
from slotwise.serve.limits import MESSAGE_BYTES, PIECE_BYTES
from slotwise.serve.tasks import Tasks
from solver.inputs.messages import Refusal
from streams.clock import Clock

if TYPE_CHECKING:
    from slotwise.whatif.baseline import Baseline
    from solver.catalogue.products import StoredProduct
    from solver.market.snapshot.accounts import Account


class Unavailable(Exception):
    """The market cannot answer now. The text says why, to whoever holds any key."""


def no_sample() -> Refusal:
    return Refusal("not_found", "this server makes no forecasts: it runs with --sample-queries 0")


def trouble_of(backend: "Backend") -> str | None:
    """Why the server is not ready. Requests may be served all the same."""
    return backend.trouble() or backend.tasks.trouble()


def pieces(messages: Iterable[bytes]) -> Iterator[list[bytes]]:
    """A long list is worked on in pieces, so that auctions get their turns in between."""
    piece: list[bytes] = []
    size = 0
    for message in messages:
        cost = len(message) + MESSAGE_BYTES
        if piece and size + cost > PIECE_BYTES:
            yield piece
            piece, size = [], 0
        piece.append(message)
        size += cost
    if piece:
        yield piece


def with_answers(messages: Iterable[object], answers: Iterable[Any]) -> list[Refusal | None]:
    """Those that are refusals already stand, and each of the others gives way to its answer."""
    following = iter(answers)
    return [each if isinstance(each, Refusal) else next(following) for each in messages]


class Backend(Protocol):
    secret: bytes | None
    """One that is kept with the market, to sign tokens where no key is set."""
    window_us: int | None
    """How long a new auction stays open, if that is known for sure."""
    ignored_fields: Counter[str]
    """Those that had another type, unless workers count them."""
    clock: Clock
    tasks: Tasks
    """The server repeats its own here too. `stop` cancels them all first."""

    async def start(self) -> None:
        """Raises `UserError` for what waiting cannot mend. It does not wait for Kafka."""

    async def stop(self) -> None:
        """Called once no request is in flight."""

    def trouble(self) -> str | None:
        """Why requests cannot be served now, or None if they can."""

    def metrics(self) -> Iterable[Metric]:
        """Those that only this kind of market has."""

    async def baseline_reader(self) -> Callable[[], "Baseline"]:
        """For another process to call. Raises `Refusal` if queries are not to be sampled."""

    async def backup(self) -> Download:
        """All that the market holds, as of now. Raises `Refusal` if it has no folder."""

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

    async def account(
        self, advertiser: str, after: int, limit: int, campaign: str = "", find: str = ""
    ) -> "Account | None":
        """With up to `limit` rows past `after` (-1 at first) that have `find` in them."""

    async def products(
        self, find: str, advertiser: str, after: str | None, limit: int, ids: Sequence[str]
    ) -> "list[StoredProduct]":
        """See `Catalogue.page`."""

    async def key_version(self, advertiser: str) -> str | None:
        """That of its seller keys, as any finished `submit` left it. None if it is not known."""

    async def find(self, part: str, limit: int, after: str | None = None) -> list[str]:
        """The first ids past `after` that have this in them. Without it, the very id leads."""

    async def charges(
        self, after: str | None, limit: int, advertiser: str | None = None
    ) -> tuple[list[bytes], str]:
        """Up to `limit` charges and credits, each id once, and the cursor that follows them.

        A cursor is safe in a URL. Raises `Refusal` for one that this market did not give.
        """

    async def charges_cursor(self, since: int) -> str:
        """The cursor before the charges that were written from this Unix second on."""

    async def outcomes(self, after: str | None, limit: int) -> tuple[list[bytes], str]:
        """Like `charges`, but a page may pass `limit`. Raises `Refusal` if none are kept here."""

    async def charge_records(self, advertiser: str, charge: str) -> list[bytes]:
        """A charge that can still be refunded, and its credits, perhaps among other records.

        Whatever a finished `submit` wrote is among them.
        """
