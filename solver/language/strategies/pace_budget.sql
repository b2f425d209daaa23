-- Spread the daily budget over the day, or the budget over the time until `end`, in step with the
-- traffic: sit auctions out while spending is ahead of that plan. The keywords' bids stay as they
-- are. With no budget to spread it always bids.

CREATE TRIGGER bid AFTER INSERT ON Query {
  IF behindPace IS NULL OR behindPace > 0 THEN
    UPDATE Bids SET value =
      (SELECT MAX(K.bid) FROM Keywords K WHERE K.formula = Bids.formula AND K.relevance > 0);
    -- An offer above what is left would be turned down, and the last of the budget go unspent.
    UPDATE Bids SET value = LEAST(value, budgetLeft) WHERE budgetLeft IS NOT NULL;
  ENDIF;
}
