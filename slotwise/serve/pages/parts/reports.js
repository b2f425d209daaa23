// Reading the history, and choosing the days to read.
import { useState } from "preact/hooks";
import { Field } from "./controls.js";
import { html } from "./html.js";
import { Failure, everyPage, get } from "./server.js";
import { daysAfter, number, today } from "./wording.js";

const MOST_ROWS = 50_000;
const TOTALS = ["impressions", "clicks", "spend_micros", "orders", "revenue_micros"];

/** Totals split `by` these, of the rows that agree with `only`. Those that spent most come first. */
export async function report(by, { from, to }, { advertiser, ...only }) {
  const parameters = { by: [...new Set([...by, ...Object.keys(only)])].join(), from, to, advertiser };
  const rows = await everyPage((after) => get("v1/reports", { ...parameters, after }), "rows", MOST_ROWS);
  if (rows.length > MOST_ROWS)
    throw new Failure(`That is over ${number(MOST_ROWS)} rows. Choose fewer days.`, "too_large", 413);
  const wanted = rows.filter((row) => Object.entries(only).every(([split, value]) => row[split] === value));
  return wanted.sort((a, b) => b.spend_micros - a.spend_micros || b.clicks - a.clicks);
}

export const sum = (rows) =>
  Object.fromEntries(TOTALS.map((name) => [name, rows.reduce((total, row) => total + row[name], 0)]));

export const returnOf = (row) => (row.spend_micros > 0 ? row.revenue_micros / row.spend_micros : null);

const firstOfMonth = (day) => `${day.slice(0, 8)}01`;
const lastDays = (count) => (day) => ({ from: daysAfter(day, 1 - count), to: day });
const PERIODS = {
  Today: lastDays(1),
  "Last 7 days": lastDays(7),
  "Last 30 days": lastDays(30),
  "Last 90 days": lastDays(90),
  "This month": (day) => ({ from: firstOfMonth(day), to: day }),
  "Last month": (day) => {
    const to = daysAfter(firstOfMonth(day), -1);
    return { from: firstOfMonth(to), to };
  },
};
const CUSTOM = "Choose dates";

/** The chosen days, and the fields that choose them. Without a `timeZone`, it is the browser's. */
export function usePeriod(timeZone) {
  const [name, setName] = useState("Last 30 days");
  const [custom, setCustom] = useState(null);
  const chosen = name === CUSTOM ? custom : PERIODS[name](today(timeZone));
  const [from, to] = [chosen.from, chosen.to].sort();
  const choose = (event) => {
    setCustom(chosen);
    setName(event.target.value);
  };
  // A year that is still being typed is not yet valid, and is left alone.
  const date = (label, end) =>
    html`<${Field} label=${label} type="date" size="narrow" required min="2000-01-01" max="2199-12-31" defaultValue=${chosen[end]}
      onChange=${({ target }) => target.validity.valid && setCustom({ ...chosen, [end]: target.value })} />`;
  const options = [...Object.keys(PERIODS), CUSTOM].map((each) => [each, each]);
  const fields = html`<${Field} label="Period" size="narrow" options=${options} value=${name} onChange=${choose} />
    ${name === CUSTOM && html`${date("From", "from")}${date("To", "to")}`}`;
  return [{ from, to }, fields];
}
