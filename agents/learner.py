"""The learner: `outcome` records in, `rates` messages out. `solver.learning` has the model.

It is a function of its input. Its clock is the greatest `time` that it has read, and rounds fall
due by count. `feed` is on the hot path of `--learn`, so it only sorts out which outcomes count and
notes their ads; the arithmetic waits for `step`.
"""

from collections.abc import Iterable
from typing import Any, Generic, Self, TypeVar

import msgspec
import numpy as np
from msgspec import Struct, field
from msgspec.structs import astuple

from solver.learning.rounds import AD, Batch, Rounds
from solver.learning.table import packed
from streams.messages.learning import Ad, Outcome, read_outcome, write_rates
from streams.messages.values import to_time_us

MISSING_WINS = (
    "Clicks are coming without `win` events, so their ads seem always to be clicked. "
    "Nothing is learned from those clicks: send a `win` for every page that is shown."
)
LIMIT = 500_000
"""Of the rows held, and of the impressions and the clicks that are waiting."""

# A round is due after as many ads as there are rows, within these bounds.
_SHORTEST_ROUND, _LONGEST_ROUND = 64, 4096
# Each rate costs a shard an update, so a round sends only so many.
_FEWEST_RATES, _ADS_PER_RATE = 64, 64
_RECENT_CLICKS = 16
_BLOCK_BYTES = 2**22
_BOUGHT = -1.0
_pack = AD.pack

V = TypeVar("V")


class Tally(Struct):
    outcomes: int = 0
    repeats: int = 0
    impressions: int = 0
    clicks: int = 0
    predicted_clicks: float = 0.0
    """The sum of the chances that the auctions gave those impressions."""
    expected_clicks: float = 0.0
    """The same by the model's best guesses, which hold no optimism."""
    repeat_clicks: int = 0
    """Those of them that were taken back."""
    purchases: int = 0
    clicks_without_wins: int = 0
    clicks_before_wins: int = 0
    """Those of them that counted after all, because a win for their page came later."""
    rates: int = 0


class Recent(Struct, Generic[V]):
    """A map that keeps what was put into it since the last turn but one."""

    new: dict[str, V] = field(default_factory=dict)
    old: dict[str, V] = field(default_factory=dict)
    turned_at: float | None = None
    forgot_until: float | None = None

    def get(self, key: str) -> V | None:
        return self.new[key] if key in self.new else self.old.get(key)

    def pop(self, key: str) -> V | None:
        return self.new.pop(key, self.old.pop(key, None))

    def turn(self, size: int, now: float) -> None:
        if len(self.new) >= size:
            self.old, self.new = self.new, {}
            self.forgot_until, self.turned_at = self.turned_at, now


class State(Struct):
    rounds: Rounds = field(default_factory=Rounds)
    batch: Batch = field(default_factory=Batch)
    now: float = 0.0
    ads: int = 0
    """In the outcomes since the last round."""
    ids: Recent[bool] = field(default_factory=Recent)
    shown_at: Recent[float] = field(default_factory=Recent)
    """By query."""
    clicked_at: Recent[float] = field(default_factory=Recent)
    """By slot and query."""
    unreported: Recent[list[Outcome]] = field(default_factory=Recent)
    """The outcomes of pages for which no `win` event has come, by query."""
    unreported_share: float = 0.0
    """Of recent clicks."""
    early_repeats: Recent[bool] = field(default_factory=Recent)
    """By slot and query, the repeats whose click has not counted yet."""


class Learner:
    """Call `feed` with each outcome, and `step` whenever `due` is then true."""

    def __init__(self, optimism: float = 1.0, limit: int = LIMIT) -> None:
        self.tally = Tally()
        self.due = False
        self._optimism, self._limit = optimism, limit
        self._state = State()
        self._round_ads = self._next_round_ads()

    @property
    def rows(self) -> int:
        """How many rows and advertisers are held."""
        return len(self._state.rounds.table.numbers) - 1

    @property
    def missing_wins(self) -> bool:
        return self._state.unreported_share > 0.5

    def feed(self, raw: bytes) -> None:
        """Passes over repeats and other types of message. Raises `Refusal` for a bad one."""
        if (outcome := read_outcome(raw)) is None:
            return
        state, time = self._state, outcome.time
        if not (type(time) is float and 0 <= time < 1e10):
            time = 0.0 if time is None else to_time_us(time) / 1e6
        self.tally.outcomes += 1
        if (name := outcome.id) is not None:
            if name in state.ids.new or name in state.ids.old:
                self.tally.repeats += 1
                return
            state.ids.new[name] = True
        if time > state.now:
            state.now = time
        if outcome.kind in ("repeat_click", "return"):
            # A sale that is returned was a purchase all the same, and was billed as one.
            for ad in outcome.ads if outcome.kind == "repeat_click" else ():
                self._take_back(ad, f"{ad.slot} {outcome.query_id}")
            return
        self._take(outcome)
        state.ads += len(outcome.ads) or 1
        self.due = state.ads >= self._round_ads

    def step(self) -> list[tuple[str, bytes]]:
        """One round. Gives `rates` messages, each with its advertiser, or "" for the default."""
        state = self._state
        most = max(state.ads // _ADS_PER_RATE, _FEWEST_RATES)
        self._count()
        rates = write_rates(state.rounds.revise(state.now, self._optimism, most, self._limit))
        self._round_ads = self._next_round_ads()
        self.tally.rates += len(rates)
        return rates

    def finish(self) -> list[tuple[str, bytes]]:
        """Every rate, the market's default first."""
        self._count()
        return write_rates(self._state.rounds.settle(self._state.now, self._optimism))

    def resend(self) -> None:
        """Has the coming rounds send every rate again."""
        for counts in self._state.rounds.clicks, self._state.rounds.purchases:
            counts.sent[:] = 0

    def freeze(self) -> list[bytes]:
        whole = msgspec.msgpack.encode((self._round_ads, self._state), enc_hook=_from_array)
        return [whole[at : at + _BLOCK_BYTES] for at in range(0, len(whole), _BLOCK_BYTES)]

    @classmethod
    def restore(cls, blocks: Iterable[bytes], optimism: float = 1.0, limit: int = LIMIT) -> Self:
        """Raises `ValueError` unless these are the blocks that `freeze` gave."""
        learner = cls(optimism, limit)
        try:
            learner._round_ads, learner._state = msgspec.msgpack.decode(
                b"".join(blocks), type=tuple[int, State], dec_hook=_to_array
            )
        except msgspec.DecodeError as error:
            raise ValueError(f"the learner's state: {error}") from None
        learner.due = learner._state.ads >= learner._round_ads
        return learner

    def _next_round_ads(self) -> int:
        return min(max(self.rows, _SHORTEST_ROUND), _LONGEST_ROUND)

    def _count(self) -> None:
        state = self._state
        self.tally.expected_clicks += state.rounds.count(state.batch, state.now, self._limit)
        state.batch, state.ads, self.due = Batch(), 0, False
        for recent in state.ids, state.shown_at, state.clicked_at, state.early_repeats:
            recent.turn(self._limit // 5, state.now)
        state.unreported.turn(self._limit // 50, state.now)

    def _take(self, outcome: Outcome) -> None:
        state, query = self._state, outcome.query_id
        if outcome.kind == "win" and not outcome.implied:
            self._win(outcome)
            if state.unreported.new or state.unreported.old:
                for early in state.unreported.pop(query) or ():
                    self.tally.clicks_before_wins += len(early.ads) * (early.kind == "click")
                    self._take(early)
            return
        shown_at = state.shown_at.get(query)
        held = state.unreported.get(query)
        if shown_at is None and held is None and not outcome.implied:
            shown_at = state.shown_at.forgot_until  # Its win may have come before that.
        if outcome.kind == "click":
            state.unreported_share += ((shown_at is None) - state.unreported_share) / _RECENT_CLICKS
        if shown_at is None:
            self._hold(outcome, held or [])
        elif outcome.kind == "win":
            self._win(outcome)
        elif outcome.kind == "click":
            self._click(outcome, shown_at)
        else:
            self._purchase(outcome)

    def _hold(self, outcome: Outcome, held: list[Outcome]) -> None:
        """Only the clicked ads of such pages are ever heard of. But the win may be on its way."""
        self.tally.clicks_without_wins += len(outcome.ads) * (outcome.kind == "click")
        self._state.unreported.new[outcome.query_id] = [*held[-255:], outcome]

    def _win(self, outcome: Outcome) -> None:
        state, predicted = self._state, 0.0
        now, wins, known = state.now, state.batch.wins, state.rounds.table.numbers.get
        state.shown_at.new[outcome.query_id] = now
        for ad in outcome.ads:
            row = known(packed((ad.advertiser, ad.text, ad.match, ad.category, ad.product)))
            factor, chance = 1.0 if ad.factor is None else ad.factor, ad.click or 0.0
            wins += _pack(now, row or self._row(ad), ad.slot, factor, chance)
            predicted += chance
        self.tally.impressions += len(outcome.ads)
        self.tally.predicted_clicks += predicted

    def _click(self, outcome: Outcome, shown_at: float) -> None:
        state = self._state
        for ad in outcome.ads:
            click = f"{ad.slot} {outcome.query_id}"
            state.clicked_at.new[click] = state.now
            state.batch.clicks += _pack(state.now, self._row(ad), ad.slot, 1, state.now - shown_at)
            if state.early_repeats.pop(click):
                self._take_back(ad, click)
        self.tally.clicks += len(outcome.ads)

    def _take_back(self, ad: Ad, click: str) -> None:
        """The impression stands, and so does a purchase: it followed the user's real click too."""
        state = self._state
        if state.clicked_at.get(click) is None:  # A shard's record can outrun a solver's.
            state.early_repeats.new[click] = True
        else:
            state.batch.repeats += _pack(state.now, self._row(ad), ad.slot, -1, 0)
            self.tally.repeat_clicks += 1

    def _purchase(self, outcome: Outcome) -> None:
        """The rate is the chance that a click leads to any purchase, so only the first counts."""
        state = self._state
        for ad in outcome.ads:
            click = f"{ad.slot} {outcome.query_id}"
            clicked_at = state.clicked_at.get(click)
            if clicked_at is None and state.shown_at.get(outcome.query_id) is None:
                clicked_at = state.clicked_at.forgot_until
            if clicked_at is not None and clicked_at != _BOUGHT:
                state.clicked_at.new[click] = _BOUGHT
                delay = state.now - clicked_at
                state.batch.purchases += _pack(state.now, self._row(ad), ad.slot, 1, delay)
                self.tally.purchases += 1

    def _row(self, ad: Ad) -> int:
        table = self._state.rounds.table
        match = (ad.match or "broad") if ad.text or ad.match == "auto" else "broad"
        key = ad.advertiser, ad.text or None, match, ad.category, ad.product
        return table.numbers.get(packed(key)) or table.add(key)


class LogLearner(Learner):
    """For a whole log at once: it holds everything, and fits only in `finish`.

    A log from elsewhere may not mark its implied wins. They show all the same, as a stretch in
    which every win is of one ad and is followed at once by its click.
    """

    def __init__(self, optimism: float = 1.0) -> None:
        super().__init__(optimism, limit=2**62)
        self._last_win: str | None = None
        self._pairs = 0

    def feed(self, raw: bytes) -> None:
        super().feed(raw)
        if self.due:
            self._count()
            self._round_ads = self._next_round_ads()

    def _next_round_ads(self) -> int:
        return max(super()._next_round_ads(), 512)

    def _take(self, outcome: Outcome) -> None:
        self._pairs += outcome.kind == "click" and outcome.query_id == self._last_win
        alone = outcome.kind == "win" and len(outcome.ads) == 1 and not outcome.implied
        self._last_win = outcome.query_id if alone else None
        super()._take(outcome)

    def _count(self) -> None:
        state, tally = self._state, self.tally
        wins, clicks, purchases, repeats = (len(log) // AD.size for log in astuple(state.batch))
        if self._pairs >= max(0.95 * wins, 10 if tally.impressions > wins else 2):
            state.batch, state.unreported_share = Batch(), 1.0
            tally.impressions -= wins
            tally.clicks -= clicks
            tally.repeat_clicks -= repeats
            tally.purchases -= purchases
            tally.clicks_without_wins += clicks
        self._pairs = 0
        super()._count()


def _from_array(array: Any) -> object:
    return array.dtype.str, array.shape, array.tobytes()


def _to_array(_: type, stored: Any) -> object:
    kind, shape, data = stored
    return np.frombuffer(data, kind).reshape(shape).copy()
