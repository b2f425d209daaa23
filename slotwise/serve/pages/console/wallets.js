// One advertiser's wallet, and everybody's statements.
import { useRef } from "preact/hooks";
import { change, freshId, send } from "../parts/accounts.js";
import { Action, Amount, Card, Form, Tile, Title, useDraft } from "../parts/controls.js";
import { html } from "../parts/html.js";
import { link } from "../parts/shell.js";
import { MONEY_COLUMNS, Statement, useMonth } from "../parts/statement.js";
import { PagedTable, amount, text } from "../parts/table.js";
import { amountFor, exactMoney, quoted, readAmount } from "../parts/wording.js";

export function Wallet({ account }) {
  const draft = useDraft({ amount: "" });
  // A payment keeps its id until it is known to have counted, so that trying again cannot pay twice.
  const ids = useRef({});
  async function pay() {
    const [, sign, typed] = draft.values.amount.trim().match(/^(-?)(.*)$/s);
    const amount = sign + amountFor("Amount", typed || sign);
    await send({ type: "deposit", id: (ids.current[amount] ??= freshId(12)), advertiser: account.id, amount });
    ids.current = {};
    return `${exactMoney(readAmount(typed))} is ${sign ? "taken out of" : "paid into"} the wallet of ${quoted(account.id)}.`;
  }
  async function turn() {
    await change(account, () => ({ prepaid: !account.prepaid }));
    return `${quoted(account.id)} is ${account.prepaid ? "no longer" : "now"} prepaid.`;
  }
  const question = account.prepaid
    ? "Let its ads run whatever its balance?"
    : "Stop its ads whenever its balance is used up?";
  const tools = html`<${Action} run=${turn} confirm=${question}>${account.prepaid ? "Bill afterwards" : "Make prepaid"}<//>`;
  return html`<${Card} title="Wallet" tools=${tools}>
      <div class="pair">
        <${Tile} label="Balance" value=${exactMoney(account.balance_micros)} note=${account.prepaid ? "Prepaid: charges come off it" : "Not prepaid: charges leave it alone"} />
        <${Form} run=${pay} draft=${draft} class="line">
          <${Amount} label="Amount (negative takes out)" size="" inputmode="text" required pattern=".*\\S.*" ...${draft.field("amount")} />
          <button class="primary">Deposit</button>
        <//>
      </div>
    <//>
    <${Statement} seller=${account} />`;
}

export function Wallets() {
  const [month, field] = useMonth();
  const columns = [
    text(
      "Advertiser",
      (it) => it.advertiser,
      (it) =>
        html`<a href=${link("advertiser", { id: it.advertiser, part: "wallet" })}><bdi>${it.advertiser}</bdi></a>`,
    ),
    ...MONEY_COLUMNS,
    amount("In wallet", (it) => it.wallet_micros),
    amount("Owed", (it) => it.owed_micros),
  ];
  return html`<${Title} text="Wallets" about="Every advertiser that has moved money. A closing balance is the wallet less what is owed." />
    <${Card} title="Statements" tools=${field}>
      <${PagedTable} name="Statements for ${month}" list="statements" parameters=${{ month }} columns=${columns}
        empty="No money had moved by then." />
    <//>`;
}
