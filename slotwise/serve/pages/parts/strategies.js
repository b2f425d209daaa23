// What governs an account's bids: its rows, a strategy and its params, or a program of its own.

// `columns` are those of a row that it reads and leaves alone. `params` have their defaults.
export const WAYS = {
  "": { name: "Fixed bids", columns: ["bid"], about: "Each row offers its bid." },
  pace_budget: {
    columns: ["bid"],
    about: "Each row offers its bid, but not while spend is ahead of the budget's plan.",
  },
  maximize_clicks: { columns: ["bid"], about: "Each row offers its bid, up to one limit that makes the budget last." },
  target_return: {
    columns: ["value", "maxbid"],
    params: { targetReturn: null, patience: 10, saleChance: 0.05, orderDays: 2 },
    about:
      "A row bids its value over the target, and more from a surplus, up to its highest bid. Without those two it goes by its product's price.",
  },
  equalize_roi: {
    columns: ["value", "maxbid"],
    params: { targetSpendRate: null, step: 1 },
    about: "Bids step up or down to hold a rate of spend, each up to its row's highest bid.",
  },
  ramp: {
    columns: ["maxbid"],
    params: { startBid: null, risePerDay: null },
    about: "The bid rises through the day, up to each row's highest bid.",
  },
  hold_slot: {
    columns: ["maxbid"],
    params: { targetSlot: null, fromHour: 0, toHour: 24, step: 0.05, offBid: 0 },
    about: "Bids step up until they hold the slot, each up to its row's highest bid.",
  },
  stay_above: {
    columns: ["maxbid"],
    params: { rival: null, step: 0.05 },
    about: "Bids step up until they pass the rival, each up to its row's highest bid.",
  },
  program: {
    name: "Its own program",
    about: "The program makes the offer. Only the columns that it reads and does not set can be edited.",
  },
};

export const wayOf = (account) => (account.program ? "program" : (account.strategy ?? ""));

const subqueryOf = (statement) => statement.match(/\bSELECT\b.*/is)?.[0] ?? "";

/** The columns of its rows that make a difference to what it bids. */
export function governingColumns(account) {
  if (!account.program) return WAYS[wayOf(account)].columns;
  // A `value` counts only as a row's: Bids has a column of that name too.
  const code = account.program.replace(/--.*|'[^']*'/g, "").replace(/\bUPDATE\s+Bids\b[^;]*/gi, subqueryOf);
  const names = (pattern) => (name) => new RegExp(pattern.replace("NAME", name), "i").test(code);
  const [isRead, isSet] = [names("\\bNAME\\b"), names("(\\bSET|,)\\s*NAME\\s*=")];
  return ["bid", "value", "maxbid"].filter((name) => isRead(name) && !isSet(name));
}

/** Whether what it offers is its rows' `bid`. Otherwise a program works the bid out. */
export const usesBids = (account) => !account.program && WAYS[wayOf(account)].columns.includes("bid");

/** The fields that hand the bidding back to the rows. */
export const byHand = (account) => ({ strategy: null, params: {}, ...(account.program && { program: null }) });

/** The fields that aim at a return. What the strategy has learned stays without being sent. */
export function aimingAt(targetReturn, account) {
  const settings = Object.entries(account?.params ?? {}).filter(([name]) => name in WAYS.target_return.params);
  return { strategy: "target_return", params: { ...Object.fromEntries(settings), targetReturn } };
}
