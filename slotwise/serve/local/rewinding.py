"""The way back for a market that followed a wrong clock."""

from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from agents import stored_markets
from agents.embedded import Pipeline
from slotwise.serve.local.folder import Folder
from solver.inputs.time_zones import day_of
from solver.market.snapshot.stored_form import AdvertiserState
from streams.clock import LEAP_US, moment
from streams.errors import UserError


def rewind(folder: Folder, now_us: int) -> int:
    """Sets the market's time back to `now_us`, and returns what it was.

    Advertisers and their money come along. Auctions, clicks and the learner's counts are kept in
    order of time, so they cannot: open windows close, with the charges that this makes due.
    """
    old = folder.load()
    if old.now_us - now_us <= LEAP_US:
        times = f"its time is {moment(old.now_us)}, and the host's is {moment(now_us)}"
        raise UserError(f"{folder.path}: the market is not ahead by over an hour: {times}")
    folder.begin_writing(old)
    with folder.naming_errors():
        records = old.finish()
        new = Pipeline(old.settings)
        new.now_us, new.attribution.families = now_us, old.attribution.families
        blocks, states = stored_markets.freeze(old.markets)
        rewound = _rewound(states, old.now_us - now_us, now_us)
        stored_markets.restore(new.markets, blocks, rewound, now_us)
        folder.save(folder.turn + 1, new.snapshot())
        folder.mark(replace(folder.checkpoint, turn=folder.turn + 1), records, old.take_history())
        folder.write_history()
    return old.now_us


def _rewound(
    states: Iterable[AdvertiserState], by_us: int, now_us: int
) -> Iterator[AdvertiserState]:
    """The spend of the market's last day becomes today's, so that no daily budget is passed."""
    zones: dict[str, str] = {}  # An advertiser comes before its campaigns, which go by its zone.
    for state in states:
        zone = zones.setdefault(state.id, state.update.timezone or "UTC")
        last_day, today = day_of(now_us + by_us, zone), day_of(now_us, zone)
        yield replace(
            state,
            first_seen_us=min(state.first_seen_us, now_us),
            day=today if state.day >= last_day else 0,
            forget_us=state.forget_us and state.forget_us - by_us,
            kept_until_us=max(state.kept_until_us - by_us, 0),
            pace=None,
            steps_owed=0,
            steps_second=0,
        )
