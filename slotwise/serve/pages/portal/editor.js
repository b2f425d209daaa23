// One screen makes a campaign, or changes one.
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { change, freshId, nameOf, readAccount, readRows, send, update } from "../parts/accounts.js";
import { Amount, Card, Field, Form, Loaded, Title, useDraft } from "../parts/controls.js";
import { html, shop } from "../parts/html.js";
import { useLoad } from "../parts/loading.js";
import { lookUp } from "../parts/products.js";
import { link } from "../parts/shell.js";
import { MICROS, money, quoted, readAmount } from "../parts/wording.js";
import { Forecast } from "./forecast.js";
import { Picker } from "./picker.js";
import { BLANK, defaultName, fieldsOf, middleBid, review, valuesOf } from "./plan.js";
import { THE_SHOP } from "./standing.js";

const IN_CURRENCY = shop.currency && ` (${shop.currency.toUpperCase()})`;

export function Editor({ seller, parameters: { id } }) {
  const loaded = useLoad(() => (id ? load(seller, id) : { rows: [], shown: [] }), [id], { costly: true });
  return html`<${Loaded} from=${loaded}>${(data) => html`<${Planner} seller=${seller} ...${data} />`}<//>`;
}

async function load(seller, id) {
  const campaign = await readAccount(seller.id, id);
  const rows = await readRows(campaign);
  const ids = [...new Set(rows.map((row) => row.product).filter(Boolean))];
  const known = await lookUp(ids);
  return { campaign, rows, shown: ids.map((id) => known.get(id) ?? { id }) };
}

function Planner({ seller, campaign, rows, shown }) {
  const saved = campaign ? valuesOf(campaign, rows) : BLANK;
  const draft = useDraft(saved);
  const [products, setProducts] = useState(shown);
  const plan = { ...draft, products, added: idsOnlyIn(products, shown), dropped: idsOnlyIn(shown, products) };
  const findings = review(plan, seller, campaign, rows);
  // It keeps its id from the first try on, so that saving again after a lost reply makes no second one.
  const newId = useRef();
  const isShown = useRef(true);
  useLayoutEffect(() => () => (isShown.current = false), []);

  async function save() {
    if (findings.mistakes.length) throw new Error(findings.mistakes[0]);
    const name = draft.values.name.trim() || (campaign ? nameOf(campaign) : defaultName(products));
    if (campaign) await change(campaign, async (now) => fieldsOf(plan, now, await readRows(now)));
    else await send(update({ id: seller.id, campaign: (newId.current ??= idFor(name)) }, fieldsOf(plan, null, [])));
    if (isShown.current) location.hash = link("campaigns");
    return `${quoted(name)} is saved${findings.stops.length ? ", but cannot run yet" : ""}.`;
  }

  const message =
    !findings.mistakes.length &&
    update(campaign ?? { id: seller.id, campaign: "not-yet-saved" }, fieldsOf(plan, campaign, rows));
  return html`<${Title} text=${campaign ? nameOf(campaign) : "New campaign"} about="You pay only when a shopper clicks on one of your ads." />
    <div class="editor">
      <${Card} title="1. Products" about="We show each one for the searches that it fits.">
        <${Picker} chosen=${products} onChange=${setProducts} />
      <//>
      <${Form} run=${save} novalidate>
        <${Card} title="2. Budget">
          <div class="line level">
            <${Amount} label="Daily budget${IN_CURRENCY}" size="" hint="You never pay more in a day." ...${draft.field("budget")} />
            <${Field} label="Last day" type="date" hint="Leave empty to keep going." ...${draft.field("end")} />
          </div>
        <//>
        <${Card} title="3. What to pay for a click"><${Bidding} ...${{ draft, saved, rows }} /><//>
        <${Forecast} message=${message} draft=${draft} />
        <${Card}>
          <${Field} label="Name" maxlength="100" placeholder=${defaultName(products)} hint="Only you and ${THE_SHOP} see it." ...${draft.field("name")} />
        <//>
        <${Findings} ...${findings} />
        <div class="line">
          <button class="primary">${campaign ? "Save changes" : "Start campaign"}</button>
          <a class="button" href=${link("campaigns")}>Cancel</a>
        </div>
      <//>
    </div>`;
}

function idsOnlyIn(products, others) {
  const theirs = new Set(others.map((product) => product.id));
  return products.map((product) => product.id).filter((id) => !theirs.has(id));
}

/** Reports go by the id once an ended campaign's name has been forgotten, so it is one that can be read. */
const idFor = (name) => [...(name.toLowerCase().match(/[\p{L}\p{N}]{1,20}/gu) ?? []).slice(0, 5), freshId(3)].join("-");

function Bidding({ draft, saved, rows }) {
  const { mode, target } = draft.values;
  const choice = (value, name, about) =>
    html`<label class="choice">
      <input type="radio" name="mode" checked=${mode === value} onChange=${() => draft.set("mode", value)} />
      <span><b>${name}</b> <small>${about}</small></span>
    </label>`;
  const targetHint =
    readAmount(target) > 0 &&
    `Aims for ${money(readAmount(target) * 10)} in sales for each ${money(10 * MICROS)} spent. A lower target wins more clicks.`;
  const bidsDiffer = saved.mode === "bid" && !saved.bid && rows.length > 0;
  const bidHint = bidsDiffer
    ? `Your bids differ by product and search, around ${money(middleBid(rows))}. Enter one to use it for all.`
    : "A higher bid wins more clicks. A click often costs less than your bid.";
  return html`<div class="choices" role="radiogroup" aria-label="What to pay for a click">
      ${choice("target", "Aim for a return", "We set your bids from your prices and sales.")}
      ${choice("bid", "Set my own bid", "You say the most that a click may cost.")}
      ${saved.mode === "shop" && choice("shop", "Leave as it is", `As ${THE_SHOP} set it up.`)}
    </div>
    ${mode === "target" && html`<${Amount} label="Target return" size="" hint=${targetHint} ...${draft.field("target")} />`}
    ${mode === "bid" && html`<${Amount} label="Most per click${IN_CURRENCY}" size="" hint=${bidHint} ...${draft.field("bid")} />`}`;
}

function Findings({ mistakes, stops, notes }) {
  const [tone, heading] = stops.length
    ? ["bad", "It cannot run like this"]
    : mistakes.length
      ? ["quiet", "Still to do"]
      : ["good", "Ready to run"];
  return html`<div class="verdict ${tone}" role="status">
    <b>${heading}</b>
    <ul>${[...stops, ...mistakes, ...notes].map((text) => html`<li>${text}</li>`)}</ul>
  </div>`;
}
