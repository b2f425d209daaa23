"""An exact sponsored-search auction engine.

Only the names exported here are public. Each is imported when it is first used, so that the
command line starts at once and a program that only needs `Client` never loads the compiler.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from slotwise.client import Client
    from slotwise.engine import Engine
    from streams.errors import UserError
    from streams.messages import Allocation, Charge, Outcome, OutcomeAd, Price, Reject, Winner

__version__ = "0.3.0"
__all__ = [
    "Allocation",
    "Charge",
    "Client",
    "Engine",
    "Outcome",
    "OutcomeAd",
    "Price",
    "Reject",
    "UserError",
    "Winner",
]

_MODULES = {"Client": "slotwise.client", "Engine": "slotwise.engine", "UserError": "streams.errors"}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES.get(name, "streams.messages")), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
