"""Opens a folder, checks it and loads its market, without changing a byte of what it holds."""

import fcntl
import logging
import sqlite3
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Self

import msgspec

from agents import snapshot
from agents.embedded import Pipeline
from agents.history import History, Tally
from agents.history.tables import TOTALS
from agents.history.tally import storable
from slotwise import __version__
from slotwise.serve.local import files, turns
from slotwise.serve.local.charges import Charges, Difference
from slotwise.serve.local.files import (
    ACKNOWLEDGED,
    DATABASE,
    FORMAT,
    WAL,
    WAL_INDEX,
    Acknowledged,
    Checkpoint,
)
from slotwise.serve.local.outcomes import Outcomes
from solver.inputs.limits import MICROS
from streams.errors import UserError
from streams.formats import DamagedError
from streams.messages import quote

# So that the time of a start does not grow for ever, it leaves older charges to their readers.
CHECKED_AT_START = 1_000_000
# Up to this size it also checks the database's structure, the history and the outcomes.
WHOLLY_CHECKED_BYTES = 256 * 2**20
HISTORY_SOURCE = "folder"

_CHECKPOINT = msgspec.msgpack.Decoder(Checkpoint)
_ACKNOWLEDGED = msgspec.msgpack.Decoder(Acknowledged)
_log = logging.getLogger(__name__)


class StoredMarket:
    """Nobody else can open the folder until it is closed. Its calls raise `UserError`.

    With `force`, it takes what is left of a market that has lost its last turns.
    """

    def __init__(self, path: Path, force: bool = False) -> None:
        self.path, self._force = path, force
        self.turn = self.charge_count = self.log_bytes = 0
        self.is_set_right = False  # whether spend has had to be set to the charges
        self.unwritten = Tally()  # what the log holds for the history, and that does not yet
        self._connection = ExitStack()
        self._find()
        with ExitStack() as stack, self.naming_errors():
            lock = stack.enter_context((path / "lock").open("a"))
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise UserError("is in use by another slotwise; stop that one first") from None
            stack.enter_context(self._connection)
            self._open()
            self.close = stack.pop_all().close

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def state(self) -> Path | None:
        return self.path / files.state_name(self.checkpoint.turn) if self.checkpoint.turn else None

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeDecodeError) as error:
            raise UserError(f"{self.path / DATABASE}: {error}") from None
        except UserError as error:
            raise type(error)(f"{self.path}: {error}") from None

    def load(self, thoroughly: bool = False) -> Pipeline:
        """Checks the folder, and gives its market. `thoroughly` takes in every charge."""
        with self.naming_errors():
            unchecked = 0 if thoroughly else max(self.charges.count() - CHECKED_AT_START, 0)
            if thoroughly or (self.path / DATABASE).stat().st_size <= WHOLLY_CHECKED_BYTES:
                self._check_database()
            for _ in self.charges.since(unchecked):
                pass
            market = self.recover()
            # Version 1 has no checksums of charges, so their sums are all that can vouch for them.
            if self._force:
                self._set_right(market)
            elif (thoroughly or self.version == 1) and (wrong := self.charges.differences(market)):
                raise FORMAT.damaged(_in_words(wrong))
            if thoroughly and self.version > 1:
                self._require_history_of_charges()
            return market

    def recover(self) -> Pipeline:
        """The market after the last turn, with the spend that its stored charges add up to."""
        start = self.checkpoint
        log = "SELECT turn, CAST(frame AS BLOB) FROM log ORDER BY turn"
        self.turn = self._one("SELECT max(turn) FROM log") or start.turn
        self.charge_count = self.charges.count()
        self._require_all_acknowledged()
        market, self.log_bytes = self._last_snapshot(), 0
        doubtful: list[list[str]] = []
        written = self.history.reached(HISTORY_SOURCE) if self.version > 1 else 0
        self.unwritten = Tally()
        for expected, (number, frame) in enumerate(self._db.execute(log), start.turn + 1):
            if number != expected:
                raise FORMAT.damaged(f"turn {expected} is missing from its log")
            turn = turns.read(frame or b"")
            if (auctions := turns.replay(market, turn)) is not None:
                doubtful.append(auctions)
            if number > written:
                self.unwritten.add(turn.entries)
            self.log_bytes += len(frame)
        if doubtful:
            # The pages that were shown are not stored, and nobody may pay for one that was not.
            withdrawn = [id for auctions in doubtful for id in auctions]
            for id in withdrawn:
                market.withdraw(id)
            _log.warning(
                f"{self.path}: {len(doubtful):,} turns of the log, from slotwise {start.release}, "
                f"give other results in {__version__}. Their charges stand as they were written, "
                f"and their {len(withdrawn):,} auctions bill nothing more"
            )
            self._set_right(market)
        return market

    def _find(self) -> None:
        if not (self.path.is_dir() and files.holds_market(self.path)):
            raise UserError(f"{self.path}: is not a folder that `slotwise serve` wrote")

    def _open(self) -> None:
        """A connection that may write would, as it closed, drop a WAL that it could not read."""
        database = self.path / DATABASE
        if not (database.exists() and database.stat().st_size):
            raise FORMAT.damaged(f"{DATABASE} is missing or empty")
        # SQLite keeps an index of the WAL in a file, which is left as it is found too.
        if not (self.path / WAL).exists():
            self._connect("immutable=1")
        elif (self.path / WAL_INDEX).exists():
            self._connect("mode=ro&readonly_shm=1")
        else:
            self._connection.callback((self.path / WAL_INDEX).unlink, missing_ok=True)
            self._connect("mode=ro")
        has_tables = self._one("SELECT count(*) FROM sqlite_master")
        frame = has_tables and self._one("SELECT (SELECT CAST(frame AS BLOB) FROM checkpoint)")
        if not frame:
            raise FORMAT.damaged(f"its checkpoint is missing from {DATABASE} and {WAL}")
        self.checkpoint = FORMAT.parse(_CHECKPOINT, FORMAT.body(frame))
        self.version = FORMAT.version_of(frame)
        self._use_tables()

    def _use_tables(self) -> None:
        self.charges, self.outcomes = Charges(self._db, self.version), Outcomes(self._db)
        self.history = History.on(self._db, write=False)

    def _check_database(self) -> None:
        if (verdict := self._one("PRAGMA integrity_check(1)")) != "ok":
            raise FORMAT.damaged(f"{DATABASE}: {verdict.splitlines()[-1]}")
        if self.version > 1:
            self.history.verify()
            for _ in self.outcomes.since(0):
                pass

    def _require_history_of_charges(self) -> None:
        spend = Counter(self.history.verify())
        for _, advertiser, *totals in next(self.unwritten.tables())[1]:
            spend[advertiser] += totals[TOTALS.index("spend_micros")]
        for charge in self.charges.parsed():
            spend[storable(charge.advertiser)] -= charge.amount_micros
        if wrong := [advertiser for advertiser, micros in spend.items() if micros]:
            raise FORMAT.damaged(f"the history of {quote(wrong[0])} differs from its charges")

    def _connect(self, mode: str) -> sqlite3.Connection:
        uri = f"{(self.path / DATABASE).resolve().as_uri()}?{mode}"
        self._db = sqlite3.connect(
            uri, uri=True, timeout=0, isolation_level=None, check_same_thread=False
        )
        self._connection.callback(self._db.close)
        return self._db

    def _require_all_acknowledged(self) -> None:
        try:
            known = self._read_acknowledged()
            lost, lost_charges = known.turn - self.turn, known.charges - self.charge_count
            if lost > 0 or lost_charges > 0:
                cause = f"{DATABASE} and {WAL} lack the last {lost:,} turns that were acknowledged"
                after = f", with the {lost_charges:,} charges after number {self.charge_count}"
                raise FORMAT.damaged(cause + after * (lost_charges > 0))
        except UserError as error:
            if not self._force:
                advice = "Restore a backup, or use --force-recovery to go on with what is left"
                raise type(error)(f"{error}. {advice}") from None
            _log.warning("%s: %s. Going on, as it is forced", self.path, error)

    def _read_acknowledged(self) -> Acknowledged:
        if self.version == 1:
            return Acknowledged(max((turn for turn, _ in files.states(self.path)), default=0))
        try:
            return FORMAT.parse(_ACKNOWLEDGED, FORMAT.body((self.path / ACKNOWLEDGED).read_bytes()))
        except FileNotFoundError:
            raise FORMAT.damaged(f"{ACKNOWLEDGED} is missing") from None
        except UserError as error:
            raise DamagedError(f"{ACKNOWLEDGED}: {error}") from None

    def _last_snapshot(self) -> Pipeline:
        if self.state is None:
            return Pipeline(self.checkpoint.settings)
        if not self.state.exists():
            raise FORMAT.damaged(f"{self.state.name} is missing")
        try:
            return Pipeline.restore(snapshot.load(self.state), self.checkpoint.settings)
        except UserError as error:
            raise type(error)(f"{self.state.name}: {error}") from None

    def _set_right(self, market: Pipeline) -> None:
        """Charges may have been read and billed, so it is spend that gives way."""
        self.is_set_right, now_us = True, market.now_us
        # A campaign's correction is its advertiser's too, so the advertisers' come after.
        for campaigns in (True, False):
            for id, campaign, spent, charged in self.charges.differences(market):
                if bool(campaign) == campaigns:
                    market.market_of(id).correct(id, campaign, charged - spent, now_us, now_us)

    def _one(self, query: str) -> Any:
        return self._db.execute(query).fetchone()[0]


def _in_words(differences: list[Difference]) -> str:
    advertiser, campaign, spent, charged = differences[0]
    payer = quote(advertiser) + (f", campaign {quote(campaign)}," if campaign else "")
    return (
        f"{payer} has spent {spent / MICROS:f}, but its charges come to {charged / MICROS:f}, and "
        f"{len(differences) - 1:,} more differ. --force-recovery sets spend to the charges"
    )
