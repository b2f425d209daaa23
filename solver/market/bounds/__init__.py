"""The upper bounds by which posting lists rank advertisers, and the plans that keep them true.

It owns the rows' ceilings and steps, the lists' keys, the trigger queues, and the paces and
allowances that programs run under. It writes a bid only to catch it up with auctions that have been
held, and it never touches money. What always holds:

- No key is below the weight that its rows could have in their book's next auction, unless a trigger
  is due that will raise it first. A key that is too high costs a read and changes no result.
- Whatever changes an advertiser calls `plans.settle` before, and `plans.replan` after.
"""
