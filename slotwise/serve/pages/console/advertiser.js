// One advertiser, or one of its campaigns.
import { useState } from "preact/hooks";
import { change, nameOf, quotedId, readAccount, send, update } from "../parts/accounts.js";
import { Action, Badge, Card, Field, Form, Loaded, Title, useDraft } from "../parts/controls.js";
import { html } from "../parts/html.js";
import { useLoad } from "../parts/loading.js";
import { post, remove } from "../parts/server.js";
import { Tabs, link } from "../parts/shell.js";
import { Table, amount, controls, figure, text } from "../parts/table.js";
import { moment, quoted, spaced } from "../parts/wording.js";
import { AdvertiserLink } from "./advertisers.js";
import { Bidding } from "./bidding.js";
import { Charges } from "./charges.js";
import { HistoryOf } from "./history.js";
import { Rows } from "./rows.js";
import { Settings } from "./settings.js";
import { Wallet } from "./wallets.js";

const Bids = ({ account }) =>
  html`<div class="pair"><${Settings} account=${account} /><${Bidding} account=${account} /></div><${Rows} account=${account} />`;

const PARTS = {
  "": ["Bids", Bids],
  campaigns: ["Campaigns", Campaigns],
  wallet: ["Wallet", Wallet],
  charges: ["Charges", Charges],
  history: ["History", HistoryOf],
};

export function Advertiser({ parameters: { id = "", campaign, part = "" } }) {
  const loaded = useLoad(() => readAccount(id, campaign), [], { everyMs: 10_000 });
  const [, View] = Object.hasOwn(PARTS, part) && !campaign ? PARTS[part] : PARTS[""];
  const tabs = Object.entries(PARTS).map(([to, [name]]) => [
    name,
    link("advertiser", { id, part: to }),
    to === (campaign ? "campaigns" : part),
  ]);
  const view = (account) =>
    html`<${Title} text=${campaign ? nameOf(account) : id}
        about=${html`<${Status} of=${account} /> ${campaign && html`Campaign <bdi>${quoted(campaign)}</bdi> of <${AdvertiserLink} id=${id} />`}`}>
        <a class="button" href=${link("trial", { explain: id })}>Explain</a>
        <${Pause} account=${account} />
        ${campaign ? html`<${End} account=${account} />` : html`<${Portal} id=${id} />`}
      <//>
      <${Tabs} label="Advertiser" tabs=${tabs} />
      <${View} account=${account} />`;
  return html`<${Loaded} from=${loaded}>${view}<//>`;
}

const Status = ({ of: { status } }) =>
  html`<${Badge} tone=${status === "active" ? "good" : "quiet"}>${spaced(status)}<//>`;

/** Says what the status then is, since its dates may keep it from being active. */
const setStatus = (account, status) => async () => {
  await change(account, () => ({ status }));
  const now = await readAccount(account.id, account.campaign);
  return `${quotedId(account)} is now ${spaced(now.status)}.`;
};

function Pause({ account }) {
  const isOff = ["paused", "removed"].includes(account.status);
  return html`<${Action} run=${setStatus(account, isOff ? "active" : "paused")}>${isOff ? "Resume" : "Pause"}<//>`;
}

const End = ({ account }) =>
  account.status !== "removed" &&
  html`<${Action} run=${setStatus(account, "removed")} confirm="Remove the campaign ${quoted(nameOf(account))}?">Remove<//>`;

/** The link stays on the page, in case the browser does not let it open by itself. */
function Portal({ id }) {
  const [made, setMade] = useState(null);
  async function open() {
    const { url, expires } = await post("v1/seller-keys", { advertiser: id });
    const href = `seller${new URL(url, location).hash}`;
    setMade({ href, expires });
    window.open(href, "_blank", "noopener");
  }
  async function endKeys() {
    await remove("v1/seller-keys", { advertiser: id });
    setMade(null);
    return `All links to the portal of ${quoted(id)} have ended.`;
  }
  return html`<${Action} run=${open}>Open portal<//>
    ${made && html`<a href=${made.href} target="_blank" rel="noopener" title="Until ${moment(made.expires)}">Link</a>`}
    <${Action} run=${endKeys} confirm="End all of the keys of ${quoted(id)}? Its open portals will close.">End its keys<//>`;
}

function Campaigns({ account: seller }) {
  const draft = useDraft({ id: "" });
  const accountOf = (it) => ({ id: seller.id, campaign: it.id, status: it.status });
  async function add() {
    const id = draft.values.id.trim();
    if (!id || seller.campaigns.some((it) => it.id === id))
      throw new Error("A new campaign needs an id that no other has.");
    await send(update({ id: seller.id, campaign: id }, {}));
    return `The campaign ${quoted(id)} is added. It has no rows yet.`;
  }
  const columns = [
    text(
      "Campaign",
      nameOf,
      (it) => html`<${AdvertiserLink} id=${seller.id} campaign=${it.id}><bdi>${nameOf(it)}</bdi><//>`,
    ),
    text("Id", (it) => it.id),
    text(
      "Status",
      (it) => it.status,
      (it) => html`<${Status} of=${it} />`,
    ),
    figure("Rows", (it) => it.rows),
    amount("Spent today", (it) => it.spent_today_micros),
    amount("Spent in all", (it) => it.spent_micros),
    amount("Budget left", (it) => it.budget_left_micros),
    controls("Actions", (it) => html`<${Pause} account=${accountOf(it)} />`),
  ];
  return html`<${Card} title="Campaigns">
    <${Table} name="Campaigns" columns=${columns} rows=${seller.campaigns} rowKey=${(it) => it.id} empty="It has no campaigns." />
    <${Form} run=${add} draft=${draft} class="line"><${Field} label="New campaign's id" required ...${draft.field("id")} /><button>Add campaign</button><//>
  <//>`;
}
