import { Card, Title } from "../parts/controls.js";
import { html } from "../parts/html.js";
import { usePeriod } from "../parts/reports.js";
import { Results } from "../parts/results.js";
import { link } from "../parts/shell.js";
import { counted, money } from "../parts/wording.js";
import { THE_SHOP, accountTrouble, campaignName, standing } from "./standing.js";

export function Home({ seller }) {
  const [period, tools] = usePeriod(seller.timezone);
  const isNew = !seller.campaigns.length && !seller.rows && !seller.spent_micros;
  const running = seller.campaigns.filter((campaign) => standing(seller, campaign)[0] === "good").length;
  const summary = `${counted(running, "campaign")} running \u00b7 ${money(seller.spent_today_micros)} spent today`;
  const label = (split, row) =>
    split === "campaign" ? campaignName(seller, row.campaign) : row.product || "No product";
  return html`<${Title} text="Your ads" about=${!isNew && summary}>
      <${Balance} seller=${seller} />
      ${!isNew && html`<${NewCampaign} />`}
    <//>
    <${AccountTrouble} seller=${seller} />
    ${
      isNew
        ? html`<${Welcome} />`
        : html`<${Results} advertiser=${seller.id} splits=${["campaign", "product"]} ...${{ period, tools, label }} />`
    }`;
}

const Balance = ({ seller }) =>
  html`<p class="balance">
    ${seller.prepaid ? html`Balance <b>${money(seller.balance_micros)}</b>` : html`No balance needed <b>Billed by ${THE_SHOP}</b>`}
  </p>`;

export const NewCampaign = () => html`<a class="button primary" href=${link("campaign")}>New campaign</a>`;

export function AccountTrouble({ seller }) {
  const trouble = accountTrouble(seller);
  return trouble && html`<p class="warning"><b>Your ads cannot show.</b> ${trouble}</p>`;
}

export const Welcome = () =>
  html`<${Card}><div class="welcome stack">
    <h2>Put your products at the top of shoppers' searches</h2>
    <ol class="steps">
      <li><b>Pick products</b> We show them to shoppers who search for something like them.</li>
      <li><b>Set a daily budget</b> You never pay more than that in a day.</li>
      <li><b>Pay only for clicks</b> Being seen is free, and you can pause at any time.</li>
    </ol>
    <a class="button primary" href=${link("campaign")}>Create your first campaign</a>
  </div><//>`;
