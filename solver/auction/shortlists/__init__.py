"""What a shard tells a solver of its entrants: the format, and how one is drafted.

It owns the stored format, and changes no offer. What always holds: a shortlist decides the page and
its prices as all of the shard's entrants would, whatever the other shards offer.
"""
