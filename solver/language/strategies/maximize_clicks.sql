-- Buy the most clicks that the budget allows, which means the cheapest ones.
-- Every bid is held to one limit: a click that costs more on one keyword is a worse buy than the
-- next one on another. pacedBid finds the limit at which the budget just lasts.

CREATE TRIGGER bid AFTER INSERT ON Query {
  UPDATE Bids SET value =
    (SELECT MAX(K.bid) FROM Keywords K WHERE K.formula = Bids.formula AND K.relevance > 0);
  UPDATE Bids SET value = LEAST(pacedBid, budgetLeft, value) WHERE pacedBid IS NOT NULL;
}
