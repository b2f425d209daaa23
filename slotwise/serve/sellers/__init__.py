"""What a seller may do with its key.

    keys     makes, checks and ends keys, and rations each seller's requests
    writing  which messages a seller may send
    reading  what it is told of its account and of a trial

Each names what is allowed, so a new route, message or field is closed until it is listed. The rules
that depend on the market's state are the market's: see `solver.market.updates.untrusted`.
"""

from slotwise.serve.sellers.keys import Sellers, Terms

__all__ = ["Sellers", "Terms"]
