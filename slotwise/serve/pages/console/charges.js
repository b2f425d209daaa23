// An advertiser's recent charges, each of which can be refunded.
import { Action, Badge, Card, Field, Form, Loaded, useDraft } from "../parts/controls.js";
import { html } from "../parts/html.js";
import { useLoad } from "../parts/loading.js";
import { Failure, get, post } from "../parts/server.js";
import { Table, amount, controls, text } from "../parts/table.js";
import { exactMoney, moment, number, quoted, spaced } from "../parts/wording.js";

const MOST_CHARGES = 20_000;
const SPANS = [
  [3600, "The last hour"],
  [86_400, "The last day"],
  [604_800, "The last week"],
  [2_592_000, "The last 30 days"],
];

/** The newest first. A charge `stands` at what its credits, whose ids go on from its own, have left. */
async function readCharges(advertiser, seconds) {
  const records = [];
  let page = await get("v1/charges", { advertiser, since: Math.floor(Date.now() / 1000 - seconds) });
  for (let after; page.next !== after; page = await get("v1/charges", { advertiser, after })) {
    if (records.push(...page.charges) > MOST_CHARGES)
      throw new Failure(`That is over ${number(MOST_CHARGES)} charges. Choose a shorter time.`, "too_large", 413);
    if (after && page.charges.at(-1)?.time > Date.now() / 1000 - 1) break;
    after = page.next;
  }
  const byId = new Map(records.map((record) => [record.id, { ...record, stands: record.amount_micros }]));
  for (const credit of records.filter((record) => record.kind === "credit")) {
    const charge = byId.get(credit.id.replace(/-(credit|return|refund-\w+)$/, ""));
    if (charge) charge.stands += credit.amount_micros;
  }
  return [...byId.values()].reverse();
}

export function Charges({ account }) {
  const draft = useDraft({ seconds: "86400", charge: "", reason: "" });
  const loaded = useLoad(() => readCharges(account.id, draft.values.seconds), [draft.values.seconds]);
  const refund = (charge) => async () => {
    const { refunded_micros } = await post("v1/refunds", {
      charge,
      advertiser: account.id,
      reason: draft.values.reason.trim() || null,
    });
    return refunded_micros
      ? `${exactMoney(refunded_micros)} is refunded to ${quoted(account.id)}.`
      : "Nothing of that charge was left to refund.";
  };
  const action = ({ kind, id, stands }) => {
    if (kind !== "charge") return null;
    if (stands <= 0) return html`<${Badge}>given back<//>`;
    return html`<${Action} run=${refund(id)} confirm="Refund ${exactMoney(stands)} to ${quoted(account.id)}?">Refund<//>`;
  };
  const columns = [
    text(
      "Time",
      (it) => new Date(it.time * 1000).toISOString(),
      (it) => moment(it.time),
    ),
    text("For", (it) =>
      it.kind === "charge"
        ? it.formula
        : `credit: ${it.refund_id ? (it.reason ?? "refund") : spaced(it.reason ?? "over a cap")}`,
    ),
    text("Campaign", (it) => it.campaign),
    text("Product", (it) => it.product),
    text("Id", (it) => it.id),
    amount("Amount", (it) => it.amount_micros, exactMoney),
    controls("Actions", action),
  ];
  return html`<${Card} title="Charges" tools=${html`<${Field} label="Period" options=${SPANS} ...${draft.field("seconds")} />`}>
    <${Form} run=${refund(draft.values.charge.trim())} class="line">
      <${Field} label="Reason for a refund (optional)" ...${draft.field("reason")} />
      <${Field} label="A charge's id" required ...${draft.field("charge")} />
      <button>Refund by id</button>
    <//>
    <${Loaded} from=${loaded}>${(rows) => html`<${Table} name="Charges" columns=${columns} rows=${rows} rowKey=${(it) => it.id} empty="Nothing was billed in that time." />`}<//>
  <//>`;
}
