// "Why is my ad not showing?" for one search, and what would change it.
import { useState } from "preact/hooks";
import { nameOf, readAccount, readRows } from "../parts/accounts.js";
import { CLICKS_OF_ROOM, addRow, consult, follow } from "../parts/advice.js";
import { Action, Card, Field, Loaded, Title, useDraft } from "../parts/controls.js";
import { html } from "../parts/html.js";
import { useLoad } from "../parts/loading.js";
import { Product, lookUp, titleOf } from "../parts/products.js";
import { link } from "../parts/shell.js";
import { COIN_MICROS, capital, money, number, quoted } from "../parts/wording.js";
import { THE_SHOP, liveCampaigns } from "./standing.js";

const MOST_OFFERED = 500;

const CAUSES = {
  outbid: () => "Other sellers' ads take the places on this page.",
  under_floor: () => `Your bid is below the least that ${THE_SHOP} charges for a click.`,
  out_of_budget: (why) =>
    `${why.ran_out === "wallet" ? "Your balance" : "The budget that is left"} does not cover another click.`,
  paced: () => "Your campaign is saving its budget for later in the day. It will be back by itself.",
  no_bid: (why) =>
    why.missing?.length
      ? "This product has no price to work a bid out from."
      : "Your campaign has no bid for this search.",
  no_keyword: () => "None of the products in your campaigns fits this search.",
  negative_keyword: (why) => `The search ${quoted(why.keyword)} is blocked.`,
  unavailable: () => "The product that fits this search is out of stock.",
  not_seller: () => `${capital(THE_SHOP)} does not list the product that fits this search as yours.`,
  paused: () => "It is paused.",
  not_started: () => "Its first day has not come yet.",
  ended: () => "Its last day has passed.",
  removed: () => "The campaign for this search has ended.",
  unanswered: () => "We could not check just now. Please try again.",
};

const ROOM = `, enough for ${CLICKS_OF_ROOM} more clicks`;
const REMEDIES = {
  resume: () => "Resume the campaign.",
  start: () => "Start the campaign now.",
  extend: () => "Let the campaign go on, with no last day.",
  unblock: () => "Unblock that search.",
  unpace: () => "Stop spreading the budget over the day.",
  daily_budget: ({ micros }) => `Raise the daily budget to ${money(micros)}${ROOM}.`,
  budget: ({ micros }) => `Raise the campaign's total budget to ${money(micros)}${ROOM}.`,
  bid: ({ micros }) => `Raise your bid for this product to ${money(micros)}.`,
  begin: ({ micros }) => `Start bidding, at ${money(micros)} a click. We then tell you what it takes to be shown.`,
  ceiling: ({ micros }) => `Let your bid for this product rise to ${money(micros)}.`,
  target: ({ target, isCapped, micros }) =>
    `Lower your target return to ${number(target, 2)}${isCapped ? `, and let your bid rise to ${money(micros)}` : ""}.`,
  by_hand: ({ micros }) =>
    `Set your own bids in this campaign, with ${money(micros)} for this product. That is more than we would bid for you, so it may not pay.`,
};
// What a seller's key cannot do.
const REQUESTS = {
  deposit: ({ micros }) =>
    `Add money in your seller account at ${THE_SHOP}. ${money(micros)} covers ${CLICKS_OF_ROOM} more clicks.`,
  restock: () => "It shows again as soon as it is back in stock.",
  daily_budget: ({ micros }) => `Ask ${THE_SHOP} to raise your account's daily limit to ${money(micros)}.`,
  budget: ({ micros }) => `Ask ${THE_SHOP} to raise your account's limit to ${money(micros)}.`,
  bid: ({ micros }) => `Ask ${THE_SHOP} to raise the bid that they set for you to ${money(micros)}.`,
  resume: () => `Ask ${THE_SHOP} to switch your ads on.`,
};

export function Why({ seller }) {
  const draft = useDraft({ text: "" });
  const [asked, ask] = useState(null);
  const submit = (event) => {
    event.preventDefault();
    ask({ text: draft.values.text.trim(), at: Date.now() });
  };
  return html`<${Title} text="Why is my ad not showing?" about="Type what a shopper would. Checking is free, and changes nothing." />
    <${Card}>
      <form class="line" onSubmit=${submit}>
        <${Field} label="Search" size="wide" required maxlength="200" ...${draft.field("text")} />
        <button class="primary">Check</button>
      </form>
    <//>
    ${asked && html`<${Answer} key=${asked.at} seller=${seller} text=${asked.text} />`}`;
}

function Answer({ seller, text }) {
  const loaded = useLoad(() => consult(seller.id, { text }, COIN_MICROS), []);
  const view = (advice) => {
    const { why, product, account } = advice;
    const isShown = why.outcome === "won";
    const cause = isShown
      ? `It is in place ${why.slot} among the ads.`
      : (CAUSES[why.outcome]?.(why) ?? "It cannot take part just now.");
    const isUnmatched = why.outcome === "no_keyword" || (why.outcome === "removed" && seller.status !== "removed");
    return html`<div class="verdict ${isShown ? "good" : "bad"}" role="status">
        <b>Your ad is ${isShown ? "showing" : "not showing"} for ${quoted(text)}</b>
        <p>${cause}</p>
      </div>
      ${product && html`<${Product} product=${product} />`}
      ${why.campaign && html`<p>Campaign: <a href=${link("campaign", { id: why.campaign })}><bdi>${nameOf(account)}</bdi></a></p>`}
      ${
        !isShown &&
        why.outcome !== "unanswered" &&
        html`<h3>What would change it</h3>${isUnmatched ? html`<${NewKeyword} seller=${seller} text=${text} />` : html`<${Remedies} ...${advice} />`}`
      }`;
  };
  return html`<${Card}><${Loaded} from=${loaded}>${view}<//><//>`;
}

function Remedies({ account, steps }) {
  const isOwn = ({ message, row }) =>
    message.type === "campaign" && (!row || (row.formula === "Click" && !account.program));
  const own = steps.filter(isOwn);
  const words = steps.map(
    (step) => (isOwn(step) ? REMEDIES : REQUESTS)[step.kind]?.(step) ?? `Ask ${THE_SHOP} to change this for you.`,
  );
  async function apply() {
    await follow({ account, steps: own });
    return "Your campaign is changed, and we have checked again.";
  }
  return html`<ul>${(words.length ? words : [`Ask ${THE_SHOP} for help with this.`]).map((text) => html`<li>${text}</li>`)}</ul>
    ${own.length > 0 && html`<div class="line"><${Action} class="primary" run=${apply}>Make this change<//></div>`}`;
}

function NewKeyword({ seller, text }) {
  const campaigns = liveCampaigns(seller);
  if (!campaigns.length)
    return html`<p><a href=${link("campaign")}>Create a campaign</a> with a product that fits it.</p>`;
  return html`<p>If one of your products is right for this search, make the search a keyword for it.</p>
    <${KeywordForm} ...${{ seller, campaigns, text }} />`;
}

function KeywordForm({ seller, campaigns, text }) {
  const draft = useDraft({
    campaign: (campaigns.find((it) => it.status === "active") ?? campaigns[0]).id,
    product: "",
  });
  const loaded = useLoad(async () => {
    const account = await readAccount(seller.id, draft.values.campaign);
    const rows = new Map((await readRows(account)).filter((row) => row.product).map((row) => [row.product, row]));
    const ids = [...rows.keys()].slice(0, MOST_OFFERED);
    const known = await lookUp(ids);
    return { account, rows, options: ids.map((id) => [id, titleOf(known.get(id) ?? { id })]) };
  }, [draft.values.campaign]);
  const view = ({ account, rows, options }) => {
    const like = rows.get(draft.values.product) ?? rows.values().next().value;
    async function add() {
      const steps = like ? addRow(account, { text }, like) : [];
      if (!steps.length)
        throw new Error(like ? "A keyword needs a letter or a digit." : "This campaign has no products.");
      await follow({ account, steps });
      return `${quoted(text)} is now a keyword.`;
    }
    return html`<div class="line">
      <${Field} label="Campaign" options=${campaigns.map((it) => [it.id, nameOf(it)])} ...${draft.field("campaign")} />
      <${Field} label="Product" size="wide" options=${options} ...${draft.field("product")} value=${like?.product} />
      ${!loaded.loading && html`<${Action} class="primary" run=${add}>Make keyword<//>`}
    </div>`;
  };
  return html`<${Loaded} from=${loaded}>${view}<//>`;
}
