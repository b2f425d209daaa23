-- Buy as much as possible while it returns targetReturn for every unit spent.
-- Bidding a click's worth / targetReturn is safe, so no bid is ever lower. Prices are below bids,
-- which leaves a surplus, and that raises the bid until dearer auctions use it up as fast as cheap
-- ones add to it. No bid is above the click's worth.
-- A row with a `value` starts from that. Without one, it goes by its product's price.

DECLARE targetReturn NUMBER;      -- value gained for each unit spent: 4 is 400%
DECLARE patience DEFAULT 10;      -- over about how many sales a surplus is spent
DECLARE saleChance DEFAULT 0.05;  -- of a click on a product, until orders say otherwise
DECLARE orderDays DEFAULT 2;      -- the usual time from a click to its order

-- The trigger `learn` sets these.
DECLARE gainedBefore DEFAULT 0;  -- the history from before the first revenue
DECLARE spentBefore DEFAULT 0;
DECLARE orderValue DEFAULT 0;    -- the revenue of the average sale
DECLARE forgotten DEFAULT 0;     -- the share of that history that is left out
DECLARE valueFactor DEFAULT 1;   -- revenue for each unit that `value` foretold
DECLARE byKeyword DEFAULT 0;     -- 1 if each keyword's own revenue can be trusted
DECLARE lift DEFAULT 0;          -- the share of a click's worth that the surplus adds to a bid

-- The trigger `reckon` sets these, from the rows of products that have a price.
DECLARE reckonedAt DEFAULT 0;
DECLARE allClicks DEFAULT 0;
DECLARE allSpent DEFAULT 0;
DECLARE newClicks DEFAULT 0;     -- these two are since it last ran: with replicas, several clicks
DECLARE newCost DEFAULT 0;
DECLARE leadBid DEFAULT 0;
DECLARE youngClicks DEFAULT 0;   -- those whose orders may be yet to come
DECLARE ripe DEFAULT 1;          -- the share of the others
DECLARE sales DEFAULT 0;         -- less returns
DECLARE luck DEFAULT 1;          -- the chance of a sale, over saleChance
DECLARE missed DEFAULT 0;        -- for each click, half the sales that should have come by now
DECLARE usualBid DEFAULT 0;      -- these two are of the last 50 clicks or so
DECLARE usualCost DEFAULT 0;
DECLARE markup DEFAULT 1;        -- how far above the safe bid it must bid, to pay that on average

CREATE TRIGGER bid AFTER INSERT ON Query {
  IF orderValue = 0 THEN
    -- What a product has `gained` without a sale is only a hope, and no surplus.
    UPDATE Keywords K
    SET bid = LEAST(
      value / targetReturn + CASE WHEN K.price IS NULL OR purchases > 0
                             THEN GREATEST(gained / targetReturn - spent, 0) / patience ELSE 0 END,
      value)
    WHERE relevance > 0;
  ELSE
    -- A click is worth its keyword's revenue for each one. Orders are rare, so the count starts
    -- from two imagined orders, and the clicks that those would be expected to take.
    UPDATE Keywords K
    SET bid = LEAST(1 / targetReturn + lift, 1) * (byKeyword * K.revenue + 2 * orderValue) / (
      byKeyword * CASE formula WHEN 'Click' THEN clicks WHEN 'Purchase' THEN purchases
                  ELSE gained / value END
      + 2 * orderValue / (value * valueFactor))
    WHERE relevance > 0;
  ENDIF;
  -- The chance of a sale is counted in the same way. But some products never sell, so one that has
  -- not is doubted more with each sale that it should have made.
  UPDATE Keywords K
  SET bid = LEAST(markup / targetReturn, 1) * K.price * CASE formula
    WHEN 'Purchase' THEN 1
    WHEN 'Click' THEN
      (LEAST(purchases, K.revenue / K.price) + 2) / (ripe * clicks + 2 / (saleChance * luck))
      * CASE WHEN purchases > 0 THEN 1
        ELSE 11 / (10 + (1 + clicks * missed) * (1 + clicks * missed)) END
    END
  WHERE relevance > 0 AND K.price > 0 AND value IN (0, maxbid);  -- `value` defaults to `maxbid`
  UPDATE Keywords K SET bid = LEAST(bid, maxbid)
  WHERE relevance > 0 AND (maxbid > 0 OR COALESCE(K.price, 0) = 0);
  UPDATE Bids SET value =
    (SELECT MAX(K.bid) FROM Keywords K WHERE K.formula = Bids.formula AND K.relevance > 0);
}

-- Real orders are too few and too late to steer by, so the markup follows what clicks cost. It
-- takes effect as sales come.
CREATE TRIGGER reckon AFTER INSERT ON Click, Purchase {
  IF (SELECT MAX(K.price) FROM Keywords K) > 0 THEN
    SET newClicks = (SELECT SUM(K.clicks) FROM Keywords K WHERE K.price > 0) - allClicks,
        newCost = (SELECT SUM(K.spent) FROM Keywords K WHERE K.price > 0) - allSpent,
        allClicks = allClicks + newClicks,
        allSpent = allSpent + newCost,
        youngClicks = youngClicks * EXP((reckonedAt - time) / (orderDays * 86400))
                      + LEAST(GREATEST(newClicks, 0), 16),
        reckonedAt = time,
        ripe = GREATEST(1 - youngClicks / allClicks, 2 / 3),
        sales = (SELECT SUM(LEAST(K.purchases, K.revenue / K.price)) FROM Keywords K),
        luck = (sales + 2) / (ripe * allClicks * saleChance + 2),
        missed = ripe * saleChance * luck / 2,
        leadBid = (SELECT MAX(K.bid) FROM Keywords K WHERE K.relevance > 0 AND K.formula = 'Click');
    IF newClicks > 0 AND leadBid > 0 THEN
      SET usualBid = leadBid + (usualBid - leadBid) * EXP(-newClicks / 50),
          usualCost = newCost / newClicks + (usualCost - newCost / newClicks) * EXP(-newClicks / 50);
    ENDIF;
    SET markup = 1 + LEAST(GREATEST(usualBid / (usualCost + 0.000001), 1) - 1, targetReturn)
                     * sales / (sales + 2);
  ENDIF;
}

CREATE TRIGGER learn AFTER INSERT ON Click, Purchase {
  SET orderValue = COALESCE(
    (SELECT SUM(K.revenue) / SUM(K.purchases) FROM Keywords K WHERE K.revenue > 0),
    -- All of it has been returned.
    CASE WHEN orderValue > 0 AND (SELECT SUM(K.purchases) FROM Keywords K) > 0 THEN orderValue END);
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
           FROM Keywords K WHERE K.value > 0),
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
