"""The strategies that an advertiser can name. Each is an ordinary program, in a file here.

Every one is indexed, fits an advertiser of any size, and fills Bids with the plain MAX or SUM of
its matched rows' bids, which it may then cap. Advertisers hold them by name, so a change to a file
changes how they all bid.
"""

import functools
from importlib import resources

from solver.inputs.messages import Refusal
from solver.language.syntax.errors import quote, suggest

NAMES = (
    "equalize_roi",
    "hold_slot",
    "maximize_clicks",
    "pace_budget",
    "ramp",
    "stay_above",
    "target_return",
)
# These offer their rows' bids as they are. The others work a bid out, up to the row's `maxbid`.
AT_THEIR_BIDS = frozenset({"maximize_clicks", "pace_budget"})


@functools.cache
def source(name: str) -> str:
    if name not in NAMES:
        hint = suggest(name, NAMES) or f"the strategies are {', '.join(NAMES)}"
        raise Refusal("invalid_field", f"strategy: is not known, got {quote(name)}; {hint}")
    return resources.files(__name__).joinpath(f"{name}.sql").read_text("utf-8")
