// What a campaign would bring at a few budgets and bids, before it is saved.
import { useState } from "preact/hooks";
import { Badge, Card, Loaded } from "../parts/controls.js";
import { html } from "../parts/html.js";
import { useLoad } from "../parts/loading.js";
import { post } from "../parts/server.js";
import { Table, amount, controls, figure, ratio, text } from "../parts/table.js";
import { COIN_MICROS, duration, money, number, percent, units } from "../parts/wording.js";

const TIMEOUT_MS = 180_000;
const UNKNOWN = {
  too_little_traffic: "Too few shoppers have searched for these products lately to say what to expect.",
  no_chances: "We do not know yet how often shoppers click on ads like these.",
  too_large: "This campaign is too large to forecast.",
};

/** `message` would save the campaign, and is false while the form is not complete. */
export function Forecast({ message, draft }) {
  const [asked, ask] = useState(null);
  const isCurrent = JSON.stringify(message) === JSON.stringify(asked);
  const button = html`<button type="button" aria-disabled=${!message} onClick=${() => message && ask(message)}>
    ${asked ? "Update forecast" : "Show forecast"}</button>`;
  const about = !message
    ? "Finish the three steps to see a forecast."
    : asked && !isCurrent
      ? "You have made changes since this forecast."
      : "We try your campaign on shoppers' recent searches.";
  return html`<${Card} title="What to expect" about=${about} tools=${!isCurrent && button}>
    ${asked && html`<${Options} message=${asked} draft=${draft} />`}
  <//>`;
}

async function forecast(message) {
  try {
    return await post("v1/forecasts", message, TIMEOUT_MS);
  } catch (error) {
    if (error.code in UNKNOWN) return { unknown: error };
    throw error;
  }
}

function Options({ message, draft }) {
  const loaded = useLoad(() => forecast(message), [message], { costly: true });
  const view = ({ unknown, options, queries, hours }) => {
    if (unknown) return html`<p class="empty">${UNKNOWN[unknown.code] ?? unknown.reason} You can still start it.</p>`;
    const rows = worthShowing(options);
    return html`<p>In <b>${hours >= 24 ? "a day" : duration(hours)}</b>, going by ${number(queries)} recent searches.
        ${" "}These are estimates: other sellers change their ads too.</p>
      <${Table} name="Forecast" columns=${columnsFor(options[0], draft)} rows=${rows} />`;
  };
  return html`<${Loaded} from=${loaded}>${view}<//>`;
}

/** Another budget is shown only if it would bring something else than the one that was asked about. */
function worthShowing(options) {
  const budget = options.find((option) => option.asked).daily_budget_micros;
  const usual = (option) =>
    options.find((it) => it.bid_factor === option.bid_factor && it.daily_budget_micros === budget);
  return options.filter((option) => option === usual(option) || option.clicks !== usual(option).clicks);
}

function columnsFor(first, draft) {
  // What the form would hold for an option. Bids that differ from one another have no place in it.
  const entries = (option) => ({
    ...(option.daily_budget_micros && { budget: units(option.daily_budget_micros) }),
    ...(option.target_return && { target: String(Number(option.target_return.toFixed(2))) }),
    ...(option.bid_micros && {
      bid: units(option.asked ? option.bid_micros : Math.ceil(option.bid_micros / COIN_MICROS) * COIN_MICROS),
    }),
  });
  const choose = (option) => {
    const wanted = Object.entries(entries(option));
    if (!option.target_return && !option.bid_micros && option.bid_factor !== 1) return null;
    if (wanted.every(([name, value]) => Number(draft.values[name]) === Number(value)))
      return html`<${Badge} tone="good">Yours<//>`;
    return html`<button type="button" onClick=${() => wanted.forEach((entry) => draft.set(...entry))}>Use</button>`;
  };
  const bidding = first.target_return
    ? ratio("Target return", (it) => it.target_return)
    : first.bid_micros
      ? amount("Most per click", (it) => it.bid_micros)
      : figure("Of your bids", (it) => it.bid_factor, percent);
  return [
    text(
      "Daily budget",
      (it) => units(it.daily_budget_micros),
      (it) => (it.daily_budget_micros ? money(it.daily_budget_micros) : "No limit"),
    ),
    bidding,
    figure("Clicks", (it) => it.clicks),
    amount("Spend", (it) => it.spend_micros),
    amount("Sales", (it) => it.sales_micros),
    controls("Choose", choose),
  ];
}
