// An account's keyword rows. The server finds them, and only one page is ever fetched or drawn.
import { useId } from "preact/hooks";
import { change, identity, quotedId, readAccount, readRows, removeRow, requireRow, rowKey } from "../parts/accounts.js";
import { Action, Amount, Card, Field, Form, Loaded, useDraft, useSearch } from "../parts/controls.js";
import { html } from "../parts/html.js";
import { usePages } from "../parts/loading.js";
import { link } from "../parts/shell.js";
import { governingColumns } from "../parts/strategies.js";
import { Cells, PAGE_ROWS, Table, amount, controls, figure, text } from "../parts/table.js";
import { amountFor, counted, exactMoney, quoted, units } from "../parts/wording.js";
import { chance } from "./settings.js";

const LABELS = { bid: "Bid", value: "Value", maxbid: "Highest bid" };

const targetOf = (row) => row.text ?? row.category ?? row.product;
const kindOf = (row) => (row.text || row.match === "auto" ? row.match : row.category ? "category" : "candidate");
const amountsOf = (names, values) =>
  Object.fromEntries(names.map((name) => [name, amountFor(LABELS[name], values[name])]));

export function Rows({ account }) {
  const [find, search] = useSearch("Find a row");
  const page = usePages(
    (after) => readAccount(account.id, account.campaign, { find, after, limit: PAGE_ROWS }),
    [find],
  );
  const editable = governingColumns(account);
  const input = (name) => ({
    ...amount(LABELS[name], (row) => row[`${name}_micros`]),
    show: (row, { draft, form }) =>
      html`<input form=${form} inputmode="decimal" aria-label="${LABELS[name]} for ${targetOf(row)}" ...${draft.field(name)} />`,
  });
  const columns = [
    text("Target", targetOf),
    text("Match", kindOf),
    text("Product", (row) => row.product),
    text("Pays on", (row) => row.formula),
    ...(editable.includes("bid") ? [] : [amount("Last bid", (row) => row.bid_micros, exactMoney)]),
    ...editable.map(input),
    controls("Actions", (row, extra) => html`<${RowActions} ...${{ account, row }} ...${extra} />`),
    text("Click chance", (row) => chance(row, "click")),
    figure("Views", (row) => row.impressions),
    figure("Clicks", (row) => row.clicks),
    figure("Purchases", (row) => row.purchases),
    amount("Spent", (row) => row.spent_micros),
    amount("Sales", (row) => row.revenue_micros),
  ];
  const none = account.campaigns.length
    ? html`It has no rows but those of <a href=${link("advertiser", { id: account.id, part: "campaigns" })}>its campaigns</a>.`
    : "It has no rows.";
  return html`<${Card} title="Rows" about=${counted(account.rows, "row")} tools=${search}>
    <${Loaded} from=${page}>${({ keywords }) =>
      html`<${Table} name="Rows" columns=${columns} rows=${keywords} row=${Row} rowKey=${rowKey} pager=${page.pager}
        all=${() => readRows(account, find)} empty=${find ? "No row holds that." : none} />`}<//>
    <details><summary>Add a row</summary><${NewRow} account=${account} editable=${editable} /></details>
  <//>`;
}

function Row({ columns, row }) {
  const draft = useDraft(Object.fromEntries(Object.keys(LABELS).map((name) => [name, units(row[`${name}_micros`])])));
  return html`<${Cells} columns=${columns} row=${row} extra=${{ draft, form: useId() }} />`;
}

function RowActions({ account, row, draft, form }) {
  const name = `${quoted(targetOf(row))} of ${quotedId(account)}`;
  async function save() {
    const amounts = amountsOf(draft.edited, draft.values);
    await requireRow(account, row);
    await change(account, () => ({ set_keywords: [{ ...identity(row), ...amounts }] }));
    return `The row ${name} is saved.`;
  }
  async function remove() {
    await removeRow(account, row);
    return `The row ${name} is deleted.`;
  }
  return html`<${Form} id=${form} run=${save} draft=${draft}><button class=${draft.edited.length ? "primary" : ""}>Save</button><//>
    <${Action} class="link" run=${remove} confirm="Delete the row ${name}?">Delete<//>`;
}

function NewRow({ account, editable }) {
  const draft = useDraft({ target: "", kind: "broad", product: "", bid: "", value: "", maxbid: "" });
  const { kind } = draft.values;
  const hasTarget = !["auto", "candidate"].includes(kind);
  async function add() {
    const [target, product] = [draft.values.target.trim(), draft.values.product.trim() || null];
    const named = kind === "category" ? { category: target } : { text: hasTarget ? target : null, match: kind };
    const amounts = amountsOf(
      editable.filter((name) => draft.values[name]),
      draft.values,
    );
    await change(account, () => ({ set_keywords: [{ ...identity({ ...named, product }), ...amounts }] }));
    return "The row is saved.";
  }
  const kinds = ["broad", "phrase", "exact", "category", "auto", "candidate"].map((it) => [it, it]);
  return html`<${Form} run=${add} draft=${draft} class="line">
    <${Field} label="Match" size="narrow" options=${kinds} ...${draft.field("kind")} />
    ${hasTarget && html`<${Field} label=${kind === "category" ? "Category" : "Keyword"} required ...${draft.field("target")} />`}
    <${Field} label="Product" required=${!hasTarget} ...${draft.field("product")} />
    ${editable.map((name) => html`<${Amount} label=${LABELS[name]} ...${draft.field(name)} />`)}
    <button>Add row</button>
  <//>`;
}
