// Runs the market's recent queries again under another floor, pricing rule or number of slots.
import { useState } from "preact/hooks";
import { Amount, Card, Field, Form, Loaded, Title, useDraft } from "../parts/controls.js";
import { html } from "../parts/html.js";
import { useLoad } from "../parts/loading.js";
import { post } from "../parts/server.js";
import { Table, amount, figure, text } from "../parts/table.js";
import { DASH, amountFor, capital, duration, money, number, percent, units } from "../parts/wording.js";
import { advertiserColumn } from "./advertisers.js";
import { PRICINGS } from "./trial.js";

const TIMEOUT_MS = 600_000;
const MEASURES = [
  ["revenue_micros", "Revenue", money],
  ["fill", "Queries with an ad", percent],
  ["clicks", "Clicks", number],
  ["sales_micros", "Sellers' sales", money],
  ["return_on_spend", "Sellers' return", (ratio) => number(ratio, 2)],
  ["budgets_used_up", "Budgets used up", number],
];

const signed = (word) => (value) => (value > 0 ? "+" : "") + word(value);

export function WhatIf() {
  const draft = useDraft({ floor: "", pricing: "", slots: "" });
  const [asked, ask] = useState(null);
  function submit() {
    const { floor, pricing, slots } = draft.values;
    const given = Object.entries({ floor: amountFor("Floor", floor), pricing, slots: Number(slots) }).filter(
      ([, value]) => value,
    );
    if (!given.length) throw new Error("Give a floor, a pricing rule or a number of slots to try.");
    ask({ changes: Object.fromEntries(given), at: Date.now() });
  }
  return html`<${Title} text="What if" about="Runs recent queries through the market as it is, and as it would be. Nothing is changed." />
    <${Card}>
      <${Form} run=${submit} class="line">
        <${Amount} label="Floor" placeholder="as it is" ...${draft.field("floor")} />
        <${Field} label="Pricing" size="narrow" options=${PRICINGS} ...${draft.field("pricing")} />
        <${Field} label="Slots" size="narrow" type="number" min="1" max="64" placeholder="as it is" ...${draft.field("slots")} />
        <button class="primary">Compare</button>
      <//>
    <//>
    ${asked && html`<${Comparison} key=${asked.at} changes=${asked.changes} />`}`;
}

function Comparison({ changes }) {
  const loaded = useLoad(() => post("v1/whatif", changes, TIMEOUT_MS), [], { costly: true });
  const title = `With ${Object.entries(changes)
    .map((change) => change.join(" "))
    .join(", ")}`;
  const view = ({ unknown, queries, hours, before, after, difference, gainers, losers, notes }) => {
    if (unknown) return html`<${Card} title=${title}><p class="empty">${capital(unknown.reason)}</p><//>`;
    const rows = MEASURES.map(([name, label, word]) => ({
      name,
      label,
      word,
      before: before[name],
      after: after[name],
      ...difference[name],
    }));
    const column = (heading, field, sign = (word) => word) => ({
      ...figure(heading, (row) =>
        row.name.endsWith("_micros") && row[field] != null ? Number(units(Math.round(row[field]))) : row[field],
      ),
      show: (row) => (row[field] == null ? DASH : sign(row.word)(row[field])),
    });
    const columns = [
      text("Measure", (row) => row.label),
      column("As it is", "before"),
      column("As it would be", "after"),
      column("Difference", "value", signed),
      column("95%: at least", "low", signed),
      column("95%: at most", "high", signed),
    ];
    return html`<${Card} title=${title} about="From ${number(queries)} queries, over ${duration(hours)}.">
        <${Table} name="What if" columns=${columns} rows=${rows} />
        ${notes.map((note) => html`<small>${note}</small>`)}
      <//>
      <div class="pair"><${Sellers} title="Who gains most" rows=${gainers} /><${Sellers} title="Who loses most" rows=${losers} /></div>`;
  };
  return html`<${Loaded} from=${loaded}>${view}<//>`;
}

const change = (name) => (row) => (row.after[name] == null ? null : row.after[name] - row.before[name]);
const SELLER_COLUMNS = [
  advertiserColumn((row) => row.advertiser),
  amount("Expected gain", (row) => row.gain_micros, signed(money)),
  figure("Clicks", change("clicks"), signed(number)),
  amount("Spend", change("spend_micros"), signed(money)),
  amount("Sales", change("sales_micros"), signed(money)),
];

const Sellers = ({ title, rows }) =>
  html`<${Card} title=${title} about="In what its ads are worth by its own bids, less their cost.">
    <${Table} name=${title} columns=${SELLER_COLUMNS} rows=${rows} empty="Nobody." />
  <//>`;
