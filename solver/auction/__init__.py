"""One auction's rules: weights, the matching, heavyweight patterns and prices.

    explanations/              why a named advertiser won or lost
    decision, allocations      from shortlists to winners and prices, and their JSON
    prices, patterns, state    what a solver works out on the way
    shortlists/                what a shard tells a solver
    offers, matching           the weight of a bids table, and the best assignment of weights
    formulas/                  what can be bid on

It keeps nothing from one auction to the next, and changes only the working memory it is given.
What always holds: a shard and a solver weigh an offer with the same function, to the same bits, and
no result depends on the order in which offers come.
"""
