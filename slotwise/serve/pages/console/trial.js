// Tries a query, says why advertisers won or lost it, and what would change that.
import { useState } from "preact/hooks";
import { CLICKS_OF_ROOM, advise, follow } from "../parts/advice.js";
import { Action, Amount, Badge, Card, Facts, Field, Form, Loaded, Title, useDraft } from "../parts/controls.js";
import { html } from "../parts/html.js";
import { useLoad } from "../parts/loading.js";
import { post } from "../parts/server.js";
import { Table, amount, text } from "../parts/table.js";
import { MICROS, amountFor, exactMoney, money, percent, quoted, readIds, spaced } from "../parts/wording.js";
import { AdvertiserLink, advertiserColumn } from "./advertisers.js";

export const PRICINGS = [
  ["", "as it is"],
  ["gsp", "gsp"],
  ["vcg", "vcg"],
  ["first", "first"],
];

const priced = (rows) =>
  rows.map((row) => `${exactMoney(row.amount_micros ?? row.value_micros)} on ${row.formula}`).join(", ");
const whose = ({ level }) => (level.campaign ? `the campaign ${quoted(level.campaign)}` : "the advertiser");
const wins = ({ slot }) => (slot ? ` That wins slot ${slot}.` : "");
const ROOM = `, which covers ${CLICKS_OF_ROOM} more of its bids.`;
const STEPS = {
  resume: (step) => `Resume ${whose(step)}.`,
  restore: (step) => `Make ${whose(step)} active again.`,
  start: (step) => `Take away the start of ${whose(step)}.`,
  extend: (step) => `Take away the end of ${whose(step)}.`,
  unblock: (step) => `Take that negative from ${whose(step)}.`,
  add: ({ added }) => `Add a row for ${quoted(added.text ?? added.category ?? added.product)}.`,
  restock: () => "Mark the product as in stock.",
  unpace: () => "Wait for the plan to catch up, or use fixed bids in place of its strategy.",
  deposit: ({ micros }) => `Deposit ${money(micros)} in its wallet${ROOM}`,
  daily_budget: (step) => `Raise the daily budget of ${whose(step)} to ${money(step.micros)}${ROOM}`,
  budget: (step) => `Raise the total budget of ${whose(step)} to ${money(step.micros)}${ROOM}`,
  begin: ({ micros }) => `Give the row a bid, such as ${money(micros)}. A trial then says which bid wins.`,
  bid: (step) => `Bid ${priced(step.bids)}.${wins(step)}`,
  ceiling: ({ micros }) => `Raise the row's highest bid to ${exactMoney(micros)}, so that its strategy may bid enough.`,
  target: ({ target, isCapped, micros }) =>
    `Lower targetReturn to ${target}${isCapped ? `, and raise the row's highest bid to ${exactMoney(micros)}` : ""}.`,
  by_hand: (step) =>
    `Its bid is worked out for it, and cannot be set. Use fixed bids instead, with ${exactMoney(step.micros)} for this row.${wins(step)}`,
};

const COLUMNS = [
  text(
    "Slot",
    (ad) => ad.slot,
    (ad) => `Slot ${ad.slot}`,
  ),
  advertiserColumn((ad) => ad.advertiser),
  text("Campaign", (ad) => ad.campaign),
  text("Product", (ad) => ad.product),
  text("Pays", (ad) => priced(ad.prices) || money(0)),
  amount("Per 1,000 views", (ad) => Math.round(ad.expected_price * 1000 * MICROS)),
];

function queryOf({ text, slots, floor, pricing, gaps, ...lists }) {
  const query = { gaps };
  for (const [name, typed] of Object.entries(lists)) if (readIds(typed).length) query[name] = readIds(typed);
  if (text.trim() || !(query.categories || query.products)) query.text = text;
  if (slots) query.slots = Number(slots);
  if (floor.trim()) query.floor = amountFor("Floor", floor);
  if (pricing) query.pricing = pricing;
  return query;
}

export function Trial({ parameters: { explain = "" } }) {
  const draft = useDraft({
    text: "",
    categories: "",
    products: "",
    explain,
    slots: "",
    floor: "",
    pricing: "",
    gaps: true,
  });
  const [asked, ask] = useState(null);
  function submit() {
    const query = queryOf(draft.values);
    // An id that came with the address is whole, even if it holds a comma.
    if (explain && draft.values.explain === explain) query.explain = [explain];
    ask({ query, at: Date.now() });
  }
  return html`<${Title} text="Try a query" about="A trial bills nobody and moves no bid. Separate several ids with commas." />
    <${Card}>
      <${Form} run=${submit} class="stack">
        <div class="line">
          <${Field} label="Search" size="wide" ...${draft.field("text")} />
          <${Field} label="Categories" ...${draft.field("categories")} />
          <${Field} label="Products" ...${draft.field("products")} />
        </div>
        <div class="line">
          <${Field} label="Advertisers to explain" size="wide" ...${draft.field("explain")} />
          <${Field} label="Slots" size="narrow" type="number" min="1" max="64" ...${draft.field("slots")} />
          <${Amount} label="Floor" ...${draft.field("floor")} />
          <${Field} label="Pricing" size="narrow" options=${PRICINGS} ...${draft.field("pricing")} />
          <${Field} label="Allow gaps" ...${draft.box("gaps")} />
          <button class="primary">Try</button>
        </div>
      <//>
    <//>
    ${asked && html`<${Answer} key=${asked.at} query=${asked.query} />`}`;
}

function Answer({ query }) {
  const loaded = useLoad(async () => {
    const { winners, explanations = [] } = await post("v1/trials", query);
    return { winners, advice: await Promise.all(explanations.map((why) => advise(why, query))) };
  }, []);
  return html`<${Loaded} from=${loaded}>${({ winners, advice }) =>
    html`<${Card} title="The page"><${Table} name="Ads" columns=${COLUMNS} rows=${winners} empty="No ad is shown." /><//>
      ${advice.map((it) => html`<${Explained} key=${it.why.advertiser} ...${it} />`)}`}<//>`;
}

function Explained({ why, account, steps }) {
  const facts = {
    Campaign:
      why.campaign &&
      html`<${AdvertiserLink} id=${why.advertiser} campaign=${why.campaign}><bdi>${why.campaign}</bdi><//>`,
    Keyword: why.keyword && `${why.keyword} (${why.match})`,
    Category: why.category,
    Product: why.product,
    Bids: why.bids?.length ? priced(why.bids) : null,
    "Click chance in slot 1": why.click && `${percent(why.click[0])} (${spaced(why.click_from)})`,
    "Budget left": why.budget_left_micros == null ? null : money(why.budget_left_micros),
  };
  async function apply() {
    await follow({ account, steps });
    return `${quoted(why.advertiser)} is changed, and the query has been tried again.`;
  }
  const words = steps.map((step) => STEPS[step.kind](step));
  return html`<section class="card stack" aria-label="Why: ${why.advertiser}">
    <h2><${AdvertiserLink} id=${why.advertiser} /> <${Badge} tone=${why.outcome === "won" ? "good" : "bad"}>${spaced(why.outcome)}<//></h2>
    <p>${withoutAdvice(why.reason)}</p>
    <${Facts} of=${facts} />
    ${
      steps.length > 0 &&
      html`<h3>What would change it</h3>
      <ul>${words.map((text) => html`<li>${text}</li>`)}</ul>
      <div class="line"><${Action} run=${apply} confirm=${words.join(" ")}>Make this change<//></div>`
    }
  </section>`;
}

/** The server names the offer that would have won, which under a strategy is no bid that can be set. */
const withoutAdvice = (reason) => reason.replace(/ A bid of .*? would have won slot \d+[^.]*\./, "");
