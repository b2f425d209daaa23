"""A shard's advertisers to and from the form in which they are stored.

It owns that form. Freezing catches bids up and changes nothing else; restoring is an update,
followed by the history. What always holds: the stored form has no number, bound or plan in it, so
it suits any layout of memory and any number of shards, and a restored shard gives the same bytes.
"""
