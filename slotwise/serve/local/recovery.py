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
from agents.history import History
from agents.history.tables import TOTALS
from agents.history.tally import storable
from slotwise import __version__
from slotwise.serve.local import databases, files, history, turns
from slotwise.serve.local.charges import Charges, Difference
from slotwise.serve.local.files import (
    ACKNOWLEDGED,
    DATABASE,
    FORMAT,
    HISTORY,
    WAL,
    Acknowledged,
    Checkpoint,
)
from slotwise.serve.local.outcomes import Outcomes
from slotwise.whatif import sample
from solver.inputs.limits import MICROS
from streams.errors import UserError
from streams.formats import DamagedError, NewerFormatError
from streams.messages import quote

# So that the time of a start does not grow for ever, it leaves older charges to their readers.
CHECKED_AT_START = 1_000_000
# It also checks all of a database up to this size.
WHOLLY_CHECKED_BYTES = 256 * 2**20

_CHECKPOINT = msgspec.msgpack.Decoder(Checkpoint)
_ACKNOWLEDGED = msgspec.msgpack.Decoder(Acknowledged)
_log = logging.getLogger(__name__)


class StoredMarket:
    """Nobody else can open the folder until it is closed. Its calls raise `UserError`.

    With `force`, it takes what is left of a market that has lost its last turns.
    """

    def __init__(self, path: Path, force: bool = False) -> None:
        self.path, self.force = path, force
        self.turn = self.charge_count = self.log_bytes = 0
        self.is_set_right = False  # whether spend has had to be set to the charges
        self.history_turn = 0  # the last whose entries the history has
        self.unwritten: history.Unwritten = []
        self.has_history = False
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
            if thoroughly or self._is_small(DATABASE):
                self._check_database()
            for _ in self.charges.since(unchecked):
                pass
            self._check_history(thoroughly)
            market = self.recover()
            # Version 1 has no checksums of charges, so their sums are all that can vouch for them.
            if self.force:
                self._set_right(market)
            elif (thoroughly or self.version == 1) and (wrong := self.charges.differences(market)):
                raise FORMAT.damaged(_in_words(wrong))
            if thoroughly and self.has_history:
                self._require_history_of_charges()
            if thoroughly and (self.path / files.QUERIES).exists():
                sample.Stored.read(self.path / files.QUERIES)
            return market

    def recover(self) -> Pipeline:
        """The market after the last turn, with the spend that its stored charges add up to."""
        start = self.checkpoint
        log = "SELECT turn, CAST(frame AS BLOB) FROM log ORDER BY turn"
        self.turn = max(self._one("SELECT max(turn) FROM log") or 0, start.turn)
        self.charge_count = self.charges.count()
        self._require_all_acknowledged()
        market, self.log_bytes = self._last_snapshot(), 0
        doubtful: list[list[str]] = []
        unwritten: history.Unwritten = []
        first = min(self._one("SELECT min(turn) FROM log") or start.turn + 1, start.turn + 1)
        for expected, (number, frame) in enumerate(self._db.execute(log), first):
            if number != expected:
                raise FORMAT.damaged(f"turn {expected} is missing from its log")
            turn = turns.read(frame or b"")
            if turn.entries and number > self.history_turn:
                unwritten.append((number, turn.entries))
            if number > start.turn:
                self.log_bytes += len(frame)
                if (auctions := turns.replay(market, turn)) is not None:
                    doubtful.append(auctions)
        # After a forced start the history may be ahead, and would take new turns for repeats.
        self.unwritten, self.turn = unwritten, max(self.turn, self.history_turn)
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
        files.require_market(self.path)

    def _open(self) -> None:
        database = self.path / DATABASE
        if not (database.exists() and database.stat().st_size):
            raise FORMAT.damaged(f"{DATABASE} is missing or empty")
        self._db = self._connection.enter_context(databases.reading(database))
        has_tables = self._one("SELECT count(*) FROM sqlite_master")
        frame = has_tables and self._one("SELECT (SELECT CAST(frame AS BLOB) FROM checkpoint)")
        if not frame:
            raise FORMAT.damaged(f"its checkpoint is missing from {DATABASE} and {WAL}")
        self.checkpoint = FORMAT.parse(_CHECKPOINT, FORMAT.body(frame))
        self.version = FORMAT.version_of(frame)
        if self.version > 1:
            databases.require_tables(self._db, DATABASE, databases.create_tables)
        self._use_tables()

    def _use_tables(self) -> None:
        self.charges, self.outcomes = Charges(self._db, self.version), Outcomes(self._db)

    def _is_small(self, name: str) -> bool:
        return (self.path / name).stat().st_size <= WHOLLY_CHECKED_BYTES

    def _check_database(self) -> None:
        databases.require_sound(self._db, DATABASE)
        for _ in self.outcomes.since(0) if self.version > 1 else ():
            pass

    def _check_history(self, thoroughly: bool) -> None:
        """One that is missing can be made of the charges, but only they are then in it."""
        file = self.path / HISTORY
        self.has_history = self.version > 1 and file.exists() and file.stat().st_size > 0
        if self.version == 1 or (self.force and not self.has_history):
            return
        try:
            if not self.has_history:
                raise DamagedError("it is missing or empty")
            with databases.reading(file) as connection:
                stored = History.on(connection, write=False)
                self.history_turn = stored.reached(history.SOURCE)
                databases.require_tables(connection, "it", History.on)
                if thoroughly or self._is_small(HISTORY):
                    databases.require_sound(connection, "it")
                    stored.verify()
            if self.history_turn < self.checkpoint.history_turn:
                raise DamagedError(f"with its WAL it lacks the turns after {self.history_turn}")
        except NewerFormatError:
            raise
        except (UserError, sqlite3.Error, ValueError, TypeError) as error:
            raise FORMAT.damaged(
                f"{HISTORY}: {error}. Restore a backup, or else move {HISTORY}* away and use "
                "--force-recovery, which makes a history of spend alone"
            ) from None

    def _require_history_of_charges(self) -> None:
        with databases.reading(self.path / HISTORY) as connection:
            spend = Counter(History.on(connection, write=False).verify())
        for _, advertiser, *totals in next(history.tally_of(self.unwritten).tables())[1]:
            spend[advertiser] += totals[TOTALS.index("spend_micros")]
        for charge in self.charges.parsed():
            spend[storable(charge.advertiser)] -= charge.amount_micros
        if wrong := [advertiser for advertiser, micros in spend.items() if micros]:
            raise FORMAT.damaged(f"the history of {quote(wrong[0])} differs from its charges")

    def _require_all_acknowledged(self) -> None:
        try:
            known = self._read_acknowledged()
            lost, lost_charges = (
                max(known.turn, self.history_turn) - self.turn,
                known.charges - self.charge_count,
            )
            if lost > 0 or lost_charges > 0:
                cause = f"{DATABASE} and {WAL} lack the last {lost:,} turns that were acknowledged"
                after = f", with the {lost_charges:,} charges after number {self.charge_count}"
                raise FORMAT.damaged(cause + after * (lost_charges > 0))
        except UserError as error:
            if not self.force:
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
