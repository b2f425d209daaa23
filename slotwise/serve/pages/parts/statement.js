// A month of one seller's money.
import { useState } from "preact/hooks";
import { Card, Field, Loaded, Tile } from "./controls.js";
import { html } from "./html.js";
import { useLoad } from "./loading.js";
import { get } from "./server.js";
import { DAY, Table, amount } from "./table.js";
import { daysAfter, longMonth, money, today } from "./wording.js";

const MONTHS = 36;
const CREDITS = { cap: "over budget", repeat_click: "for repeated clicks", return: "for returns", refund: "refunded" };

export const MONEY_COLUMNS = [
  amount("Opening balance", (it) => it.opening_micros),
  amount("Paid in", (it) => it.deposits_micros),
  amount("Charged", (it) => it.charges_micros),
  amount("Given back", (it) => it.credits_micros),
  amount("Closing balance", (it) => it.closing_micros),
];

/** The chosen month, and the field that chooses it. */
export function useMonth(timeZone) {
  const months = [today(timeZone).slice(0, 7)];
  while (months.length < MONTHS) months.push(daysAfter(months.at(-1), -1).slice(0, 7));
  const [month, setMonth] = useState(months[0]);
  const options = months.map((each) => [each, longMonth(each)]);
  return [
    month,
    html`<${Field} label="Month" size="narrow" options=${options} value=${month} onChange=${(event) => setMonth(event.target.value)} />`,
  ];
}

export function Statement({ seller }) {
  const [month, field] = useMonth(seller.timezone);
  // The history follows a payment by a moment.
  const loaded = useLoad(() => get("v1/statements", { advertiser: seller.id, month }), [month], { everyMs: 10_000 });
  const view = (statement) => {
    const credits = Object.entries(statement.credits_by_reason).filter(([, micros]) => micros);
    const notes = {
      "Given back": credits.map(([reason, micros]) => `${money(micros)} ${CREDITS[reason]}`).join(", "),
      "Closing balance": statement.owed_micros
        ? `${money(statement.owed_micros)} of all charges so far is billed separately`
        : "",
    };
    return html`<div class="tiles">
        ${MONEY_COLUMNS.map(({ name, show }) => html`<${Tile} label=${name} value=${show(statement)} note=${notes[name]} />`)}
      </div>
      <${Table} name="Statement for ${statement.month}" rows=${statement.days} empty="No money moved in this month."
        columns=${[DAY, ...MONEY_COLUMNS]} />`;
  };
  return html`<${Card} title="Statement" about="Days are in ${seller.timezone} time. Amounts are rounded here, and exact in the CSV." tools=${field}>
    <${Loaded} from=${loaded}>${view}<//>
  <//>`;
}
