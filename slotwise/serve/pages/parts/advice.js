// What would get an ad shown. The console and the portal word it differently, but both take it from here.
//
// Advice is a list of steps, which together remove the obstacle that a trial names. Another may lie
// behind it. A step has a `kind`, and the `message` that takes it. One with a `slot` wins that slot.
import {
  freshId,
  identity,
  keywordRow,
  negativesWithout,
  readAccount,
  requireRow,
  rowsLike,
  send,
  update,
} from "./accounts.js";
import { lookUp } from "./products.js";
import { post } from "./server.js";
import { aimingAt, byHand, usesBids } from "./strategies.js";
import { COIN_MICROS, MICROS, units } from "./wording.js";

/** A budget that covers just one more click is gone after it. */
export const CLICKS_OF_ROOM = 10;

/** Tries the query for one advertiser. Bids are advised in multiples of `grain` micros. */
export async function consult(advertiser, query, grain) {
  const { explanations } = await post("v1/trials", { ...query, explain: [advertiser] });
  return advise(explanations[0], query, grain);
}

export async function advise(why, query, grain = 1) {
  if (["unknown", "unanswered"].includes(why.outcome)) return { why, steps: [] };
  const seller = await readAccount(why.advertiser);
  const account = why.campaign ? await readAccount(why.advertiser, why.campaign) : seller;
  const rows = NEED_ROWS.includes(why.outcome) ? await leadRows(account, why) : [];
  const id = why.product ?? why.other_products?.find((other) => other.outcome === why.outcome)?.product;
  const product = id && (await lookUp([id])).get(id);
  const steps = STEPS[why.outcome]?.({ why, query, seller, account, rows, product, grain }) ?? [];
  return { why, account, product, steps };
}

export async function follow({ account, steps }) {
  for (const { row } of steps) if (row) await requireRow(account, row);
  for (const { message } of steps) await send(message);
}

/** Those with the target and product of the row that led, one for each formula. */
async function leadRows(account, { keyword = null, category = null, product = null, match }) {
  const lead = { text: keyword, category, product };
  const isLead = (row) =>
    Object.keys(lead).every((name) => row[name] === lead[name]) && (match ? row.match === match : row.match !== "auto");
  return (await rowsLike(account, lead)).filter(isLead);
}

const NEED_ROWS = ["out_of_budget", "no_bid", "outbid", "under_floor"];
const STEPS = {
  paused: lift("resume", { status: "active" }),
  removed: lift("restore", { status: "active" }),
  not_started: lift("start", { start: null }),
  ended: lift("extend", { end: null }),
  negative_keyword: unblock,
  no_keyword: ({ query, account }) => addRow(account, query),
  unavailable: ({ product }) => [{ kind: "restock", message: { type: "product", id: product.id, available: true } }],
  paced: ({ account }) => [{ kind: "unpace", message: update(account, byHand(account)) }],
  out_of_budget: (facts) =>
    fund(facts, Math.max(total(facts.why.bids), ...facts.rows.map((row) => row.bid_micros), COIN_MICROS)),
  no_bid: beginBidding,
  outbid: bidMore,
  under_floor: bidMore,
};

const levels = ({ seller, account }) => (account === seller ? [seller] : [seller, account]);
const total = (bids = []) => bids.reduce((sum, bid) => sum + bid.value_micros, 0);
const roundUp = (micros, grain) => Math.ceil(micros / grain) * grain;

function lift(kind, fields) {
  return (facts) =>
    levels(facts)
      .filter((level) => level.status === facts.why.outcome)
      .map((level) => ({ kind, level, message: update(level, fields) }));
}

function unblock(facts) {
  return levels(facts).flatMap((level) => {
    const kept = negativesWithout(level, { text: facts.why.keyword, match: facts.why.match });
    return kept.length < level.negative_keywords.length
      ? [{ kind: "unblock", level, message: update(level, { negative_keywords: kept }) }]
      : [];
  });
}

/** The step that makes the account match. The new row shows the product of `like`, at its bid. */
export function addRow(account, { text, categories, products }, like) {
  const row = /[\p{L}\p{N}]/u.test(text ?? "")
    ? keywordRow(text, like)
    : categories
      ? { category: categories[0] }
      : products && { product: products[0] };
  return row ? [{ kind: "add", added: row, message: update(account, { set_keywords: [row] }) }] : [];
}

/** Steps for the wallet and for each cap that leaves less than `needed`. */
function fund(facts, needed) {
  const { seller } = facts;
  const room = roundUp(CLICKS_OF_ROOM * needed, MICROS);
  const steps = [];
  if (seller.prepaid && seller.balance_micros < needed) {
    steps.push({
      kind: "deposit",
      micros: room,
      message: { type: "deposit", id: freshId(12), advertiser: seller.id, amount: units(room) },
    });
  }
  for (const level of levels(facts)) {
    for (const [kind, spent] of [
      ["daily_budget", level.spent_today_micros],
      ["budget", level.spent_micros],
    ]) {
      const [cap, micros] = [level[`${kind}_micros`], roundUp(spent, MICROS) + room];
      if (cap != null && cap - spent < needed)
        steps.push({ kind, level, micros, message: update(level, { [kind]: units(micros) }) });
    }
  }
  return steps;
}

/** Any bid will do for the next trial to say which one wins. */
function beginBidding({ why, account, rows: [row] }) {
  if (!row || why.bids?.length || (row.bid_micros && usesBids(account))) return [];
  const fields = {
    ...(usesBids(account) ? {} : byHand(account)),
    set_keywords: [{ ...identity(row), bid: units(COIN_MICROS) }],
  };
  return [
    { kind: usesBids(account) ? "begin" : "by_hand", micros: COIN_MICROS, row, message: update(account, fields) },
  ];
}

function bidMore(facts) {
  const { why, account, rows, grain } = facts;
  if (!why.winning_bids || !rows.length) return [];
  const bids = why.winning_bids.map((bid) => ({ ...bid, value_micros: roundUp(bid.value_micros, grain) }));
  const row = rows.find((row) => row.formula === bids[0].formula) ?? rows[0];
  const { fields, cost = total(bids), ...step } = raise(facts, row, bids);
  // A rounded bid may take another slot than the least one would.
  const slot = grain === 1 && ["bid", "by_hand"].includes(step.kind) ? why.slot : undefined;
  return [...fund(facts, cost), { micros: total(bids), bids, row, slot, ...step, message: update(account, fields) }];
}

/** How to get the offer up to `bids`, by whatever governs this account's bid. */
function raise({ why, account, product }, row, bids) {
  const [offered, needed] = [total(why.bids), total(bids)];
  const set_keywords = bids.map(({ formula, value_micros }) => ({
    ...identity({ ...row, formula }),
    bid: units(value_micros),
  }));
  const fixed = { kind: "by_hand", fields: { ...byHand(account), set_keywords } };
  if (usesBids(account))
    return needed <= (account.paced_bid_micros ?? Infinity) ? { kind: "bid", fields: { set_keywords } } : fixed;
  if (account.program || bids.length > 1) return fixed;

  // `target_return` goes by the price if the row's value is none, or just its highest bid.
  const isByPrice = product?.price_micros > 0 && [0, row.maxbid_micros].includes(row.value_micros);
  const isCapped = row.maxbid_micros > 0 && row.maxbid_micros < needed;
  const ceiling = isCapped && {
    set_keywords: [{ ...identity(row), maxbid: units(needed), ...(isByPrice && { value: 0 }) }],
  };
  if (isCapped && offered >= row.maxbid_micros) return { kind: "ceiling", fields: ceiling };
  if (account.strategy !== "target_return") return fixed;

  // It bids the share scale / target + lift of what a click is worth, and never more than all of that.
  const { targetReturn, markup = 1, lift: learned = 0, orderValue = 0 } = account.params;
  const [scale, lift] = isByPrice ? [markup, 0] : [1, orderValue ? learned : 0];
  const share = ((scale / targetReturn + lift) * (needed + 1)) / offered;
  if (share > 1 || (!isByPrice && !orderValue && row.value_micros < needed)) return fixed;
  const target = Math.floor((100 * scale) / (share - lift)) / 100;
  const cost = Math.ceil(((needed + 2) * (scale / target + lift)) / share);
  return { kind: "target", target, isCapped, cost, fields: { ...aimingAt(target, account), ...ceiling } };
}
