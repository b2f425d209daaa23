"""What a change would do, found by playing the same queries through the real engine twice.

    page        a comparison as HTML, and `summary` as the rows that it and the terminal show
    forecast    what a campaign that is not yet saved would get
    floors      the search for the best floor
    comparison  two runs side by side, with intervals
    run         one run, and what it adds up to
    shoppers    the simulator's, acting on the market's own chances
    kafka       a baseline from a market on Kafka
    baseline    the market as it is, and the queries to play
    sample      the recent queries that a server keeps

Nothing here decides an auction or a price. A run depends only on its baseline and its change.
"""
