// A table draws one page, however many rows it has. It sorts, and saves them all as CSV.
import { useMemo, useState } from "preact/hooks";
import { Action, Loaded, Search } from "./controls.js";
import { html } from "./html.js";
import { usePages } from "./loading.js";
import { everyPage, get } from "./server.js";
import { longDay, money, number, times, units } from "./wording.js";

export const PAGE_ROWS = 25;

// A column has a `name`. Its `value(row)` is what sorts and what a spreadsheet gets, and
// `show(row)` is what people see. One without a `value` holds controls.
export const text = (name, value, show = (row) => html`<bdi>${value(row)}</bdi>`) => ({ name, value, show });
export const figure = (name, value, word = number) => ({ name, value, show: (row) => word(value(row)), numeric: true });
export const amount = (name, value, word = money) => ({ ...figure(name, value, word), written: units });
export const ratio = (name, value) => ({ ...figure(name, value, times), written: (it) => it.toFixed(2) });
export const controls = (name, show) => ({ name, show });
export const DAY = text(
  "Day",
  (row) => row.day,
  (row) => longDay(row.day),
);

/** With a `pager` the rows are one page of the server's, and `all()` fetches the whole. Without, it finds rows itself. */
export function Table({
  name,
  columns,
  rows,
  rowKey,
  empty = "Nothing yet.",
  pager,
  all = () => rows,
  row: Row = Cells,
}) {
  const [order, setOrder] = useState(null);
  const [wanted, setPage] = useState(0);
  const [find, setFind] = useState("");
  const by = columns.find((column) => column.name === order?.name);
  const sorted = useMemo(() => sort(holding(rows, columns, find), by, order?.sign), [rows, order, find]);
  const last = Math.max(Math.ceil(sorted.length / PAGE_ROWS) - 1, 0);
  const page = Math.min(wanted, last);
  const paging = pager ?? {
    number: page + 1,
    of: last + 1,
    back: page > 0 ? () => setPage(page - 1) : null,
    forward: page < last ? () => setPage(page + 1) : null,
  };
  if (!rows.length && !paging.back && !paging.forward) return html`<p class="empty">${empty}</p>`;

  function heading(column) {
    const sign = order?.name === column.name ? order.sign : 0;
    const turn = () => {
      setOrder({ name: column.name, sign: -sign || (column.numeric ? -1 : 1) });
      setPage(0);
    };
    return html`<th scope="col" class=${classOf(column)} aria-sort=${["descending", undefined, "ascending"][sign + 1]}>
      ${column.value && !pager ? html`<button type="button" onClick=${turn}>${column.name}</button>` : column.name}
    </th>`;
  }
  const shown = pager ? rows : sorted.slice(page * PAGE_ROWS, (page + 1) * PAGE_ROWS);
  const isLong = !pager && (rows.length > PAGE_ROWS || find !== "");
  return html`${isLong && html`<${Search} label="Find in this table" value=${find} onText=${setFind} />`}
    <div class="scroll">
      <table aria-label=${name}>
        <thead><tr>${columns.map(heading)}</tr></thead>
        <tbody>${shown.map((row) => html`<${Row} key=${rowKey?.(row)} columns=${columns} row=${row} />`)}</tbody>
      </table>
      ${find && !sorted.length && html`<p class="empty">Nothing matches.</p>`}
    </div>
    <footer class="heading">
      <${Pager} ...${paging} />
      <${Action} class="link" aria-label="Download CSV: ${name}"
        run=${async () => download(`${name}.csv`, csv(columns, pager ? await all() : sorted))}>Download CSV<//>
    </footer>`;
}

/** The `Table` of a route that gives a `list` of its own name in pages. A download asks for `most` at a time. */
export function PagedTable({ list, parameters, most, ...table }) {
  const read = (limit) => (after) => get(`v1/${list}`, { ...parameters, after, limit });
  const page = usePages(read(PAGE_ROWS), [parameters]);
  const all = () => everyPage(read(most), list);
  return html`<${Loaded} from=${page}>${(reply) => html`<${Table} rows=${reply[list]} pager=${page.pager} all=${all} ...${table} />`}<//>`;
}

const classOf = (column) => (column.numeric ? "numeric" : column.value ? "" : "controls");

/** On a phone each row is a card, whose cells carry their columns' names. `extra` goes to `show`. */
export const Cells = ({ columns, row, extra }) =>
  html`<tr>${columns.map((it) => html`<td class=${classOf(it)} data-name=${it.name}>${it.show(row, extra)}</td>`)}</tr>`;

export const Pager = ({ number, of, back, forward }) =>
  html`<div class="line">
    ${
      (back || forward) &&
      html`<button type="button" aria-disabled=${!back} onClick=${back}>Previous</button>
      <span>Page ${number}${of && ` of ${of}`}</span>
      <button type="button" aria-disabled=${!forward} onClick=${forward}>Next</button>`
    }
  </div>`;

const collator = new Intl.Collator(undefined, { numeric: true });

function holding(rows, columns, text) {
  const part = text.trim().toLowerCase();
  const named = columns.filter((column) => column.value && !column.numeric);
  const holds = (row) =>
    named.some((column) =>
      String(column.value(row) ?? "")
        .toLowerCase()
        .includes(part),
    );
  return part ? rows.filter(holds) : rows;
}

function sort(rows, column, sign) {
  if (!column) return rows;
  const size = (row) => (Number.isFinite(column.value(row)) ? column.value(row) : -Number.MAX_VALUE);
  const compare = (a, b) => (column.numeric ? size(a) - size(b) : collator.compare(column.value(a), column.value(b)));
  return [...rows].sort((a, b) => sign * compare(a, b));
}

function csv(columns, rows) {
  const kept = columns.filter((column) => column.value);
  const cell = (column, value) => {
    if (!column.numeric) return asText(String(value ?? ""));
    return Number.isFinite(value) ? (column.written ?? String)(value) : "";
  };
  const lines = rows.map((row) => kept.map((column) => cell(column, column.value(row))));
  return [kept.map((column) => asText(column.name)), ...lines].map((cells) => `${cells.join(",")}\r\n`).join("");
}

/** An apostrophe keeps a spreadsheet from running the cell, as in the server's own CSV. */
function asText(text) {
  const guard = /^[=+\-@'\p{C}\p{Z}]/u.test(text.normalize("NFKC")) ? "'" : "";
  return `"${guard}${text.replaceAll('"', '""')}"`;
}

/** The mark at the start tells Excel that it is UTF-8. */
function download(name, text) {
  const href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
