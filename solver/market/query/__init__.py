"""One auction on one shard: `shortlist.hold_auction` is the way in.

    which books match    request, auto_rows, match_types, matched_books, product_books, negatives
    whom to read         sources, threshold, candidates, top_k
    what each offers     hits, leads, choice, entrants
    afterwards           loose_bounds, standings, other_campaigns, wants, trials

It owns the auction's scratch. Beyond that it counts the auction in its books, runs the programs of
those it reads, and lowers keys; it changes no spend, no history and no set of rows. What always
holds: an advertiser is read at most once, only `entrants` decides what it weighs, and nobody left
unread could have won a slot or set a price.
"""
