// What ads cost and brought: figures, a chart, and tables whose rows narrow all three.
import { useState } from "preact/hooks";
import { Chart } from "./chart.js";
import { Card, Loaded, Tile } from "./controls.js";
import { html } from "./html.js";
import { useLoad } from "./loading.js";
import { MOST_TITLES, Product, lookUp, titleOf } from "./products.js";
import { report, returnOf, sum } from "./reports.js";
import { DAY, Table, amount, figure, ratio, text } from "./table.js";
import {
  COIN_MICROS,
  MICROS,
  capital,
  counted,
  daysAfter,
  longDay,
  longMonth,
  money,
  number,
  shortDay,
  times,
} from "./wording.js";

const MOST_BARS = 100;

const MEASURES = {
  Spend: {
    of: (row) => row.spend_micros,
    word: money,
    leastStep: COIN_MICROS,
    note: (row) => (row.clicks ? `${money(row.spend_micros / row.clicks)} a click` : "What the ads cost"),
  },
  Clicks: { of: (row) => row.clicks, word: number, note: (row) => `From ${counted(row.impressions, "view")}` },
  Sales: {
    of: (row) => row.revenue_micros,
    word: money,
    leastStep: COIN_MICROS,
    note: (row) => counted(row.orders, "item") + " sold",
  },
  Return: {
    of: returnOf,
    word: times,
    leastStep: 0.1,
    note: (row) =>
      returnOf(row) == null
        ? "Sales divided by spend"
        : `${money(returnOf(row) * MICROS)} for each ${money(MICROS)} spent`,
  },
};

export const TOTAL_COLUMNS = [
  figure("Views", (row) => row.impressions),
  figure("Clicks", (row) => row.clicks),
  amount("Spend", (row) => row.spend_micros),
  figure("Sold", (row) => row.orders),
  amount("Sales", (row) => row.revenue_micros),
  ratio("Return", returnOf),
];

/** `splits` name the tables, and `label(split, row)` words a row. `tools` are the period's fields. */
export function Results({ advertiser, period, splits, label, tools }) {
  const [narrowed, setNarrowed] = useState({});
  const ids = Object.fromEntries(Object.entries(narrowed).map(([split, { id }]) => [split, id]));
  const only = { advertiser, ...ids };
  const narrow = (split) => (id, name) => {
    setNarrowed({ ...narrowed, [split]: { id, name } });
    scrollTo(0, 0);
  };
  const chips = Object.entries(narrowed).map(([split, { name }]) => {
    const { [split]: _, ...others } = narrowed;
    return html`<button type="button" class="chip" aria-label="Stop showing only ${name}" onClick=${() => setNarrowed(others)}>
      Only <bdi>${name}</bdi> \u00d7</button>`;
  });
  const days = useLoad(() => report(["day"], period, only), [period, only]);
  const columns = [DAY, ...TOTAL_COLUMNS];
  const byDay = (rows) => [...rows].sort((a, b) => b.day.localeCompare(a.day));
  return html`<${Card} title="Results" about="${longDay(period.from)} to ${longDay(period.to)}" tools=${html`${chips}${tools}`}>
      <${Loaded} from=${days}>${(rows) =>
        html`<${Overview} rows=${rows} period=${period} />
          <details><summary>Day by day</summary>
            <div class="stack"><${Table} name="Results by day" columns=${columns} rows=${byDay(rows)} /></div>
          </details>`}<//>
    <//>
    ${days.data && splits.map((split) => html`<${Split} key=${split} ...${{ split, period, only, label }} narrow=${narrow(split)} />`)}`;
}

function Overview({ rows, period }) {
  const [shown, show] = useState("Spend");
  const [total, { of, word, leastStep }] = [sum(rows), MEASURES[shown]];
  const tile = ([name, measure]) =>
    html`<${Tile} as="button" type="button" aria-pressed=${name === shown} onClick=${() => show(name)}
      label=${name} value=${measure.word(measure.of(total))} note=${measure.note(total)} />`;
  const points = bars(rows, period).map(([label, totals]) => ({ label, value: of(totals) }));
  return html`<div class="tiles">${Object.entries(MEASURES).map(tile)}</div>
    ${
      rows.length
        ? html`<${Chart} name=${shown} ...${{ points, word, leastStep }} />`
        : html`<p class="empty">No ad was shown on these days.</p>`
    }`;
}

/** One for each day, also the quiet ones, or for each month if that would be too many. */
function bars(rows, { from, to }) {
  const days = Array.from({ length: (Date.parse(to) - Date.parse(from)) / 86_400_000 + 1 }, (_, at) =>
    daysAfter(from, at),
  );
  const [length, word] = days.length > MOST_BARS ? [7, longMonth] : [10, shortDay];
  const starts = new Set(days.map((day) => day.slice(0, length)));
  return [...starts].map((start) => [word(start), sum(rows.filter((row) => row.day.startsWith(start)))]);
}

function Split({ split, period, only, label, narrow }) {
  const loaded = useLoad(async () => {
    // A campaign's id is only its advertiser's own.
    const rows = await report(split === "campaign" ? ["advertiser", split] : [split], period, only);
    return { rows, products: await lookUp(rows.slice(0, MOST_TITLES).map((row) => row.product)) };
  }, [period, only]);
  const table = ({ rows, products }) => {
    const name = (row) =>
      products.has(row.product) && split === "product" ? titleOf(products.get(row.product)) : label(split, row);
    const shown = (row) =>
      split === "product"
        ? html`<${Product} product=${products.get(row.product) ?? { id: name(row) }} />`
        : html`<bdi>${name(row)}</bdi>`;
    const cell = (row) =>
      html`<button type="button" class="link" onClick=${() => narrow(row[split], name(row))}>${shown(row)}</button>`;
    const columns = [text(capital(split), name, cell), ...TOTAL_COLUMNS];
    return html`<${Table} name="Results by ${split}" columns=${columns} rows=${rows} empty="Nothing on these days." />`;
  };
  return html`<${Card} title="By ${split}"><${Loaded} from=${loaded}>${table}<//><//>`;
}
