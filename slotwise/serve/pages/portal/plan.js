// A campaign as the editor shows it: how it is read, what is wrong with it, and how it is saved.
//
// A *plan* has the form's `values`, the names of those `edited`, the chosen `products`, and the ids
// of those `added` and `dropped`. Its `mode` is "target", "bid", or "shop" for any other way to bid.
import { identity } from "../parts/accounts.js";
import { titleOf } from "../parts/products.js";
import { aimingAt, byHand, usesBids } from "../parts/strategies.js";
import { MICROS, counted, exactMoney, quoted, readAmount, today, units } from "../parts/wording.js";
import { accountTrouble } from "./standing.js";

export const BLANK = { name: "", budget: "", mode: "target", target: "4", bid: "", end: "" };

export function valuesOf(campaign, rows) {
  const isPlain = rows.every((row) => row.formula === "Click");
  const mode = !isPlain
    ? "shop"
    : campaign.strategy === "target_return"
      ? "target"
      : usesBids(campaign)
        ? "bid"
        : "shop";
  const bids = new Set(rows.map((row) => row.bid_micros));
  return {
    name: campaign.name ?? "",
    budget: units(campaign.daily_budget_micros),
    mode,
    target: String(campaign.params.targetReturn ?? BLANK.target),
    bid: mode === "bid" && bids.size === 1 ? units(...bids) : "",
    end: typeof campaign.end === "string" ? campaign.end : "",
  };
}

/** `mistakes` must be mended before it is saved. With `stops` it is saved, but does not run. */
export function review(plan, seller, campaign, rows) {
  const { values, products, added } = plan;
  const [budget, bid, target] = [values.budget, values.bid, values.target].map(readAmount);
  const isChanged = changesIn(plan, campaign);
  const [byBid, byTarget] = [values.mode === "bid", values.mode === "target"];
  const inStock = products.filter((product) => product.available !== false);
  const unpriced = inStock.filter(
    (it) => !it.price_micros && (isChanged("mode") || !rows.some((row) => row.product === it.id && row.value_micros)),
  );
  const unlisted = products.filter((product) => !product.advertiser);
  const mistakes = [
    !products.length && !rows.some((row) => !row.product) && "Pick at least one product.",
    isChanged("budget") && !(budget > 0) && "Enter a daily budget, such as 10.",
    byBid &&
      (isChanged("mode", "bid") || !rows.length) &&
      !(bid > 0) &&
      "Enter the most that you will pay for a click, such as 0.50.",
    byTarget && isChanged("mode", "target") && !(target >= MICROS) && "Enter a target return of 1 or more, such as 4.",
    values.mode === "shop" && added.length > 0 && "To add products, choose a target return or your own bid.",
    unlisted.length > 0 &&
      isRebid(plan) &&
      `Remove ${quoted(unlisted[0].id)}, which is not listed as one of your products.`,
  ];
  const stops = [
    accountTrouble(seller),
    campaign?.status === "removed" && "It has been ended. Create a new campaign instead.",
    campaign?.status === "paused" && "It is paused. Resume it from your list of campaigns.",
    values.end && values.end < today(seller.timezone) && "Its last day has passed.",
    products.length > 0 && !inStock.length && "All of its products are out of stock.",
    byTarget &&
      inStock.length > 0 &&
      unpriced.length === inStock.length &&
      "A target return needs products that have a price. Set your own bid instead.",
    byBid &&
      budget > 0 &&
      bid > budget &&
      "One click could cost more than the daily budget. Raise the budget or lower the bid.",
    byBid &&
      seller.prepaid &&
      seller.balance_micros > 0 &&
      bid > seller.balance_micros &&
      "One click could cost more than your balance.",
    byBid &&
      bid > 0 &&
      bid < seller.floor_micros &&
      `The bid is too low: a click costs at least ${exactMoney(seller.floor_micros)}.`,
  ];
  const some = (list) => (list.length === 1 ? quoted(titleOf(list[0])) : counted(list.length, "product"));
  const soldOut = products.filter((product) => product.available === false);
  const notes = [
    budget > 0 && budget <= campaign?.spent_today_micros && "Today's budget is spent. Raise it to show again today.",
    soldOut.length > 0 && inStock.length > 0 && `${some(soldOut)} will not show until back in stock.`,
    byTarget &&
      unpriced.length > 0 &&
      unpriced.length < inStock.length &&
      `${some(unpriced)} will not show without a price.`,
  ];
  return { mistakes: mistakes.filter(Boolean), stops: stops.filter(Boolean), notes: notes.filter(Boolean) };
}

/** The fields that save it: only what was edited, so that others' changes to the rest stand. */
export function fieldsOf(plan, campaign, rows) {
  const { values, products, added, dropped } = plan;
  const isChanged = changesIn(plan, campaign);
  const amount = (name) => units(readAmount(values[name]));
  const fields = campaign ? {} : { keywords: [] };
  if (isChanged("name")) fields.name = values.name.trim() || defaultName(products);
  if (isChanged("budget")) fields.daily_budget = amount("budget");
  if (isChanged("end")) fields.end = values.end || null;

  const kept = rows.filter((row) => !dropped.includes(row.product));
  let amounts = {};
  if (values.mode === "target") {
    if (isChanged("mode", "target")) Object.assign(fields, aimingAt(Number(amount("target")), campaign));
    // What a row was made with would stand in for its product's price.
    if (campaign && isChanged("mode")) amounts = { bid: null, maxbid: null, value: null };
  } else if (values.mode === "bid") {
    if (campaign && isChanged("mode")) Object.assign(fields, byHand(campaign));
    amounts = { bid: values.bid ? amount("bid") : units(middleBid(rows)) };
  }
  const names = [...(isRebid(plan) ? kept.map(identity) : []), ...added.map((product) => ({ product, match: "auto" }))];
  const set_keywords = names.map((name) => ({ ...name, ...amounts }));
  return { ...fields, set_keywords, remove_keywords: dropped.map((product) => ({ product })) };
}

/** Tells whether any of the named fields is to be saved. All of a new campaign's are. */
function changesIn({ edited }, campaign) {
  return (...names) => !campaign || names.some((name) => edited.includes(name));
}

const isRebid = ({ values, edited }) => edited.includes("mode") || (values.mode === "bid" && edited.includes("bid"));

export const middleBid = (rows) => rows.map((row) => row.bid_micros).sort((a, b) => a - b)[Math.floor(rows.length / 2)];

export function defaultName([first, ...others]) {
  return first
    ? [...titleOf(first)].slice(0, 60).join("") + (others.length ? ` and ${others.length} more` : "")
    : "My campaign";
}
