"""A shard's money: the only code that writes an account.

    ledger     what a booking bills, and the credits for what passes a cap and for a return
    repeats    repeated clicks, and their credits
    refunds    refund messages, and `deposits` those for a wallet: their rules, and their ids
    entries    what all of those add to the history
    notes      what is remembered of clicks and charges, for as long as a window lasts
    accounts   every change to an account, with what must hold after it
    pacing     the state behind `behindPace` and `pacedBid`

What always holds, on the replica that owns the money: a booking takes no spend past a cap, no
balance or spend falls below 0, and a charge's credits never add up to more than the charge.
Nothing here keeps the lists true. `solver.market.booking` does that around each change.
"""
