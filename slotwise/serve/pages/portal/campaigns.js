import { change, nameOf } from "../parts/accounts.js";
import { Action, Badge, Card, Title } from "../parts/controls.js";
import { html } from "../parts/html.js";
import { link } from "../parts/shell.js";
import { Table, amount, controls, text } from "../parts/table.js";
import { quoted } from "../parts/wording.js";
import { AccountTrouble, NewCampaign, Welcome } from "./home.js";
import { standing } from "./standing.js";

export function Campaigns({ seller }) {
  const isEnded = (campaign) => campaign.status === "removed";
  const name = (it) =>
    isEnded(it)
      ? html`<bdi>${nameOf(it)}</bdi>`
      : html`<a href=${link("campaign", { id: it.id })}><bdi>${nameOf(it)}</bdi></a>`;
  const status = (campaign) => {
    const [tone, word, why] = standing(seller, campaign);
    return html`<${Badge} tone=${tone}>${word}<//>${why && html`<small>${why}</small>`}`;
  };
  const columns = [
    text("Campaign", nameOf, name),
    text("Status", (it) => standing(seller, it)[1], status),
    amount("Spent today", (it) => it.spent_today_micros),
    amount("Left to spend", (it) => (isEnded(it) ? null : it.budget_left_micros)),
    amount("Spent in all", (it) => it.spent_micros),
    controls("Actions", (it) => !isEnded(it) && html`<${Actions} seller=${seller} campaign=${it} />`),
  ];
  const rows = [...seller.campaigns].sort((a, b) => isEnded(a) - isEnded(b));
  return html`<${Title} text="Campaigns" about="A campaign is a set of products with a daily budget.">${rows.length > 0 && html`<${NewCampaign} />`}<//>
    <${AccountTrouble} seller=${seller} />
    ${rows.length ? html`<${Card}><${Table} name="Campaigns" columns=${columns} rows=${rows} rowKey=${(it) => it.id} /><//>` : html`<${Welcome} />`}`;
}

function Actions({ seller, campaign }) {
  const name = quoted(nameOf(campaign));
  const set = (status, done) => async () => {
    await change({ id: seller.id, campaign: campaign.id }, () => ({ status }));
    return `${name} ${done}.`;
  };
  const isPaused = campaign.status === "paused";
  return html`<a class="button" href=${link("campaign", { id: campaign.id })}>Edit</a>
    <${Action} run=${isPaused ? set("active", "is no longer paused") : set("paused", "is paused")}>${isPaused ? "Resume" : "Pause"}<//>
    <${Action} run=${set("removed", "has ended")} confirm="End ${name} for good? Its results stay on your home page.">End<//>`;
}
