"""What the auction is told. Nothing here loads Numba, so that a router need not.

limits       units, and the most of each thing
messages     each message, once it has been validated
sharding     who holds an advertiser, a query or a user
time_zones   the zones that an advertiser may name
"""
