"""What the history adds up. A stored entry names its measure by number, so new ones go last."""

IMPRESSIONS, CLICKS, REPEAT_CLICKS, ORDERS = range(4)
# The rest are in micros. Credits are positive, and a return's revenue is negative.
REVENUE, CHARGES = range(4, 6)
CAP_CREDITS, REPEAT_CREDITS, RETURN_CREDITS, REFUNDS = range(6, 10)
DEPOSITS = 10
FROM_WALLET = 11
"""What charges less credits took off a balance."""
COUNT = 12
