// The searches that brought clicks. Each can be made a keyword of its campaign, or blocked there.
import {
  change,
  isSameSearch,
  keywordRow,
  nameOf,
  negativesWithout,
  readAccount,
  readRows,
  removeRow,
  rowKey,
  rowsLike,
} from "../parts/accounts.js";
import { Action, Badge, Card, Loaded, Title } from "../parts/controls.js";
import { html } from "../parts/html.js";
import { useLoad } from "../parts/loading.js";
import { MOST_TITLES, lookUp } from "../parts/products.js";
import { report, sum, usePeriod } from "../parts/reports.js";
import { TOTAL_COLUMNS } from "../parts/results.js";
import { Table, controls, text } from "../parts/table.js";
import { quoted } from "../parts/wording.js";
import { campaignName, liveCampaigns } from "./standing.js";

export function Searches({ seller }) {
  const [period, tools] = usePeriod(seller.timezone);
  const ids = liveCampaigns(seller).map((campaign) => campaign.id);
  const searches = useLoad(() => readSearches(seller, period), [period], { costly: true });
  // One after the other, since a seller's key has a limit on its rate.
  const campaigns = useLoad(() => Array.fromAsync(ids, (id) => readCampaign(seller, id)), [ids]);
  const actions = (search) => {
    const campaign = campaigns.data?.find((it) => it.campaign === search.campaign);
    return campaign && html`<${Choices} campaign=${campaign} search=${search} />`;
  };
  const columns = [
    text("Search", (it) => it.search),
    text("Campaign", (it) => campaignName(seller, it.campaign)),
    ...TOTAL_COLUMNS.filter((column) => !["Views", "Sold"].includes(column.name)),
    controls("Actions", actions),
  ];
  return html`<${Title} text="Searches" about="Make a search a keyword to keep competing for it, or block it to stop paying for it." />
    <${Card} title="Searches that brought clicks" about="Ads on category and product pages are not listed here." tools=${tools}>
      <${Loaded} from=${searches}>${(rows) =>
        html`<${Table} name="Searches" columns=${columns} rows=${rows} rowKey=${(it) => it.key} empty="No search brought a click on these days." />`}<//>
    <//>
    <${Loaded} from=${campaigns}>${(all) => html`<div class="pair"><${Keywords} campaigns=${all} /><${Blocked} campaigns=${all} /></div>`}<//>`;
}

/** One for each search in each campaign, with the product that it was clicked for most. */
async function readSearches(seller, period) {
  const rows = await report(["campaign", "search", "product"], period, { advertiser: seller.id });
  const groups = Map.groupBy(
    rows.filter((row) => row.search),
    (row) => JSON.stringify([row.campaign, row.search]),
  );
  const searches = [...groups].map(([key, own]) => ({
    key,
    ...own.sort((a, b) => b.clicks - a.clicks)[0],
    ...sum(own),
  }));
  return searches.filter((search) => search.clicks).sort((a, b) => b.clicks - a.clicks);
}

async function readCampaign(seller, id) {
  const campaign = await readAccount(seller.id, id);
  const rows = campaign.next == null ? campaign.keywords : await readRows(campaign);
  const keywords = rows.filter((row) => row.text);
  const known = await lookUp(keywords.slice(0, MOST_TITLES).map((row) => row.product));
  return {
    ...campaign,
    keywords: keywords.map((row) => ({ ...row, title: known.get(row.product)?.title ?? row.product })),
  };
}

function Choices({ campaign, search: { search, product } }) {
  const isIt = (row) => row.match === "exact" && isSameSearch(row.text, search);
  const negative = campaign.negative_keywords.find(isIt);
  if (negative) return html`<${Badge} tone="bad">Blocked<//><${Unblock} campaign=${campaign} negative=${negative} />`;

  async function keep() {
    await change(campaign, async (now) => {
      const rows = await rowsLike(now, { product });
      const like = rows.find((row) => row.product === (product || null));
      if (!like) throw new Error("The product that this search showed is no longer in the campaign.");
      return { set_keywords: [keywordRow(search, like)] };
    });
    return `${quoted(search)} is now a keyword.`;
  }
  async function block() {
    const added = { text: search, match: "exact" };
    await change(campaign, (now) => ({ negative_keywords: [...negativesWithout(now, added), added] }));
    return `${quoted(search)} is blocked in ${quoted(nameOf(campaign))}.`;
  }
  return html`${campaign.keywords.some(isIt) ? html`<${Badge} tone="good">Keyword<//>` : html`<${Action} run=${keep}>Make keyword<//>`}
    <${Action} run=${block}>Block<//>`;
}

function Unblock({ campaign, negative }) {
  async function unblock() {
    await change(campaign, (now) => ({ negative_keywords: negativesWithout(now, negative) }));
    return `${quoted(negative.text)} is no longer blocked.`;
  }
  return html`<${Action} run=${unblock}>Unblock<//>`;
}

function Keywords({ campaigns }) {
  const remove =
    ({ campaign, row }) =>
    async () => {
      await removeRow(campaign, row);
      return `${quoted(row.text)} is no longer a keyword.`;
    };
  return html`<${Listed} title="Keywords" about="Your ad always competes for these." campaigns=${campaigns} list="keywords"
    action=${(it) => html`<${Action} run=${remove(it)}>Remove<//>`} />`;
}

const Blocked = ({ campaigns }) =>
  html`<${Listed} title="Blocked searches" about="The campaign never shows for these." campaigns=${campaigns} list="negative_keywords"
    action=${(it) => html`<${Unblock} campaign=${it.campaign} negative=${it.row} />`} />`;

function Listed({ title, about, campaigns, list, action }) {
  const rows = campaigns.flatMap((campaign) => campaign[list].map((row) => ({ campaign, row })));
  const columns = [
    text(
      "Search",
      (it) => it.row.text,
      ({ row }) => html`<bdi>${row.text}</bdi><small><bdi>${row.title}</bdi></small>`,
    ),
    text("Campaign", (it) => nameOf(it.campaign)),
    controls("Actions", action),
  ];
  return html`<${Card} title=${title} about=${about}>
    <${Table} name=${title} columns=${columns} rows=${rows} rowKey=${(it) => it.campaign.campaign + rowKey(it.row)} empty="None yet." />
  <//>`;
}
