"""What a shard knows of each advertiser: the tables that programs read and books point into.

An `advertiser` and its rows are made of parts, and each part has one owner:

    terms     what an update sets                      written by `market.updates`
    account   caps, spend and the wallet               `market.money`
    history   what has happened, such as a row's wins  bookings, and the allowance
    plan      what the index works out from the rest   `market.bounds` and `market.updates`

Snapshots copy the first three whole, and read them by name. A plan is never stored.
"""
