"""Advertisers joining, changing and leaving: `roster.Roster` is the way in.

    roster -> spellings -> edits, removals -> staged_rows -> commit -> listing -> postings
                                           -> in_place, if only fixed rows' columns change
           -> terms, flights, departures   -> commit -> inheritance, for campaigns
    rates  -> in_place

It owns the update's scratch, the catalog and the reference counts, and it alone adds or removes an
advertiser, a campaign, a row, a book or a posting. What always holds:

- An update is applied whole or not at all. All that can refuse comes before `commit`.
- Each group of rows of an active advertiser has exactly one posting. So may those of a paused one
  with fixed bids, and the others have none.
- A book, formula or set of odds is counted once for each use, and goes with the last.
"""
