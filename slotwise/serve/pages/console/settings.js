// An account's spend, chances and dates, and its budgets.
import { change, quotedId } from "../parts/accounts.js";
import { Amount, Card, Facts, Form, useDraft } from "../parts/controls.js";
import { html } from "../parts/html.js";
import { DASH, amountFor, moment, money, percent, units } from "../parts/wording.js";

const BUDGETS = { daily_budget: "Daily budget", budget: "Total budget" };

/** A rate that was sent lies over the declared chance. Of a list, slot 1 is shown. */
export function chance(owner, name) {
  const sent = owner.rates?.[name];
  const first = [sent ?? owner[name]].flat()[0];
  return first == null ? DASH : `${percent(first)} ${sent == null ? "declared" : "rate"}`;
}

export function Settings({ account }) {
  const draft = useDraft({ daily_budget: units(account.daily_budget_micros), budget: units(account.budget_micros) });
  async function save() {
    const fields = Object.fromEntries(draft.edited.map((name) => [name, amountFor(BUDGETS[name], draft.values[name])]));
    await change(account, () => fields);
    return `The budgets of ${quotedId(account)} are saved.`;
  }
  const behind = account.behind_pace_micros;
  const when = (time) => (typeof time === "number" ? moment(time) : time);
  const facts = {
    "Spent today": money(account.spent_today_micros),
    "Spent in all": money(account.spent_micros),
    "Budget left": money(account.budget_left_micros),
    Balance: account.prepaid ? money(account.balance_micros) : null,
    Pace: behind == null ? null : `${money(Math.abs(behind))} ${behind < 0 ? "ahead" : "behind"}`,
    "Click chance": chance(account, "click"),
    "Purchase chance": chance(account, "purchase"),
    "Time zone": account.timezone,
    Start: when(account.start),
    End: when(account.end),
    Negatives: account.negative_keywords.map((it) => it.text).join(", ") || null,
  };
  return html`<${Card} title="Spend and budgets">
    <${Facts} of=${facts} />
    <${Form} run=${save} draft=${draft} class="line">
      ${Object.entries(BUDGETS).map(([name, label]) => html`<${Amount} label=${label} placeholder="none" ...${draft.field(name)} />`)}
      <button>Save budgets</button>
    <//>
  <//>`;
}
