-- Buy as much as possible while it returns targetReturn for every unit spent.
-- Bidding a click's worth / targetReturn is safe, so no bid is ever lower. Prices are below bids,
-- which leaves a surplus, and that raises the bid until dearer auctions use it up as fast as cheap
-- ones add to it. No bid is above the click's worth.

DECLARE targetReturn NUMBER;  -- value gained for each unit spent: 4 is 400%
DECLARE patience DEFAULT 10;  -- over about how many sales a surplus is spent

-- The second trigger sets these.
DECLARE gainedBefore DEFAULT 0;  -- the history from before the first revenue
DECLARE spentBefore DEFAULT 0;
DECLARE orderValue DEFAULT 0;    -- the revenue of the average sale
DECLARE forgotten DEFAULT 0;     -- the share of that history that is left out
DECLARE valueFactor DEFAULT 1;   -- revenue for each unit that `value` foretold
DECLARE byKeyword DEFAULT 0;     -- 1 if each keyword's own revenue can be trusted
DECLARE lift DEFAULT 0;          -- the share of a click's worth that the surplus adds to a bid

CREATE TRIGGER bid AFTER INSERT ON Query {
  IF orderValue = 0 THEN
    UPDATE Keywords
    SET bid = LEAST(
      value / targetReturn + GREATEST(gained / targetReturn - spent, 0) / patience, value, maxbid)
    WHERE relevance > 0;
  ELSE
    -- A click is worth its keyword's revenue for each one. Orders are rare, so the count starts
    -- from two imagined orders, and the clicks that those would be expected to take.
    UPDATE Keywords K
    SET bid = LEAST(
      maxbid,
      LEAST(1 / targetReturn + lift, 1) * (byKeyword * K.revenue + 2 * orderValue) / (
        byKeyword * CASE formula WHEN 'Click' THEN clicks WHEN 'Purchase' THEN purchases
                    ELSE gained / value END
        + 2 * orderValue / (value * valueFactor)))
    WHERE relevance > 0;
  ENDIF;
  UPDATE Bids SET value =
    (SELECT MAX(K.bid) FROM Keywords K WHERE K.formula = Bids.formula AND K.relevance > 0);
}

CREATE TRIGGER learn AFTER INSERT ON Click, Purchase {
  SET orderValue = (SELECT SUM(K.revenue) / SUM(K.purchases) FROM Keywords K WHERE K.revenue > 0);
  IF orderValue = 0 THEN
    SET gainedBefore = (SELECT SUM(K.gained) FROM Keywords K),
        spentBefore = (SELECT SUM(K.spent) FROM Keywords K);
  ELSE
    -- A long wait for the first revenue more likely means that orders were not being reported than
    -- that clicks are worthless. So no more of it counts than three orders should have taken.
    SET forgotten = GREATEST(1 - 3 * orderValue / gainedBefore, 0),
        valueFactor =
          (SELECT (SUM(K.revenue) + orderValue)
                  / (GREATEST(SUM(K.gained) - forgotten * gainedBefore, 0) + orderValue)
           FROM Keywords K),
        byKeyword =
          (SELECT CASE WHEN forgotten * gainedBefore < SUM(K.gained) / 5 THEN 1 ELSE 0 END
           FROM Keywords K),
        lift =
          (SELECT SUM(K.revenue) / targetReturn
                  - GREATEST(SUM(K.spent) - forgotten * spentBefore, 0)
           FROM Keywords K),
        lift = GREATEST(lift, 0) / (patience * orderValue);
  ENDIF;
}
