"use strict";
// Ids, keywords and reasons are anyone's text. They reach the page only as text nodes, through `make`.
const DASH = "\u2013";
const HISTORY_SECONDS = 120;
const RATE_SECONDS = 10;
const ROWS_AT_ONCE = 100;
const $ = (selector) => document.querySelector(selector);

// Wording

const whole = (number) => (number ?? 0).toLocaleString("en");
const percent = (part, total) => (total ? `${((100 * part) / total).toFixed(1)}%` : DASH);
const milliseconds = (number) => (number == null ? DASH : `${number.toFixed(number < 10 ? 2 : 0)} ms`);
const clock = (seconds) => new Date(seconds * 1000).toLocaleTimeString("en-GB");
const moment = (seconds) => new Date(seconds * 1000).toLocaleString("en-GB");
const spaced = (name) => name.replaceAll("_", " ");

function money(micros, places = 2, useGrouping = true) {
  if (micros == null) return DASH;
  const digits = { minimumFractionDigits: 2, maximumFractionDigits: places, useGrouping };
  return (micros / 1e6).toLocaleString("en", digits);
}

const editable = (micros) => (micros == null ? "" : money(micros, 6, false));
const priced = (rows) => rows.map((r) => `${money(r.amount_micros ?? r.value_micros, 4)} on ${r.formula}`).join(", ");

// A rate that was sent lies over the declared chance. Of a list, slot 1 is shown.
function chance(owner, name) {
  const sent = owner.rates?.[name];
  const first = [sent ?? owner[name]].flat()[0];
  return first == null ? DASH : `${percent(first, 1)} ${sent == null ? "declared" : "rate"}`;
}

// Elements

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

const idOf = (text) => make("bdi", { className: "id", title: text }, text);
const openerOf = (id, className) => make("button", { type: "button", className, onclick: () => show(id) }, idOf(id));

// The first `left` columns hold words, and the others numbers.
function table(headings, left, rows) {
  const line = (tag, cells) =>
    make("tr", {}, ...cells.map((cell, at) => make(tag, { className: at < left ? "left" : "" }, cell)));
  const body = make("tbody", {}, ...rows.map((cells) => line("td", cells)));
  return make("table", {}, make("thead", {}, line("th", headings)), body);
}

function say(section, text, refused = false) {
  Object.assign($(`${section} .said`), { textContent: text, className: refused ? "said refused" : "said" });
}

// Runs a section's action, and says there why it failed.
async function attempt(section, action) {
  say(section, "");
  try {
    await action();
  } catch (error) {
    say(section, error.message, true);
  }
}

function onSubmit(form, section, action) {
  form.onsubmit = (event) => {
    event.preventDefault();
    attempt(section, () => action(form.elements));
  };
  return form;
}

// The server

class Locked extends Error {}

// Paths are relative, so that the console works behind a proxy's prefix too.
async function ask(path, message) {
  const key = sessionStorage.getItem("key");
  const headers = key ? { Authorization: `Bearer ${key}` } : {};
  const request = message
    ? { method: "POST", body: JSON.stringify(message), headers: { ...headers, "Content-Type": "application/json" } }
    : { headers };
  const response = await fetch(path, { ...request, signal: AbortSignal.timeout(30_000) }).catch(() => {
    throw new Error("The server does not answer.");
  });
  const reply = await response.json().catch(() => ({}));
  if (response.ok) return reply;
  const reason = reply.reason ?? `The server answered ${response.status}.`;
  throw [401, 403].includes(response.status) ? new Locked(reason) : new Error(reason);
}

// The market now

let readings = [];

function showMarket(now) {
  // The totals run from a server's start, so a restart begins the readings anew.
  readings = readings.filter((then) => then.started === now.started && now.time - then.time <= HISTORY_SECONDS);
  readings.push(now);
  const then = readings.find((past) => now.time - past.time <= RATE_SECONDS);
  const pace = (name, a = then, b = now) => (b.time > a.time ? (b[name] - a[name]) / (b.time - a.time) : 0);
  const recent = now.slots_offered > then.slots_offered;
  const slots = (name) => now[name] - (recent ? then[name] : 0);
  const texts = {
    since: `Totals since ${moment(now.started)}`,
    rate: pace("queries").toLocaleString("en", { maximumFractionDigits: 1 }),
    queries: `${whole(now.queries)} in all`,
    fill: percent(slots("slots_filled"), slots("slots_offered")),
    events: `${whole(now.events)} events`,
    latency: milliseconds(now.latency_ms?.median),
    p99: `99% within ${milliseconds(now.latency_ms?.p99)}`,
    spend: money(now.billed_micros),
    spending: `${money(60 * pace("billed_micros"))} a minute`,
    rejects: whole(now.rejects),
    shed: `${whole(now.shed)} requests shed`,
  };
  const points = readings.slice(1).map((past, at) => [past.time, pace("queries", readings[at], past)]);
  const highest = Math.max(1, ...points.map(([, rate]) => rate));
  const step = 10 ** Math.floor(Math.log10(highest)) / (highest < 10 ? 1 : 2);
  const peak = Math.ceil(highest / step) * step;
  const places = points.map(([time, rate]) => [100 - (100 * (now.time - time)) / HISTORY_SECONDS, 100 - (100 * rate) / peak]);
  $("path.first").setAttribute("d", places.length ? `M${places.join(" ")}` : "");
  $("path.area").setAttribute("d", places.length ? `M${places.join(" ")} 100,100 ${places[0][0]},100` : "");
  for (const [id, text] of Object.entries({ ...texts, peak: whole(peak) })) $(`#${id}`).textContent = text;

  const rejects = (now.recent_rejects ?? []).map((reject) => [clock(reject.time), reject.code, reject.reason]);
  const list = rejects.length ? table(["Time", "Code", "Reason"], 3, rejects) : make("p", {}, "Nothing was rejected.");
  // Drawing it again would drop what someone has selected to copy.
  if (list.textContent !== $("#recent").textContent) $("#recent").replaceChildren(list);
}

async function watch() {
  let trouble;
  try {
    const now = await ask("v1/market");
    showMarket(now);
    trouble = now.trouble;
    if ($("#open").hidden) search();
    [$("#locked").hidden, $("#open").hidden] = [true, false];
  } catch (error) {
    if (error instanceof Locked) return lock(error);
    trouble = error.message;
  }
  Object.assign($("#trouble"), { hidden: !trouble, textContent: trouble ?? "" });
  setTimeout(watch, 1000);
}

function lock(error) {
  say("#locked", sessionStorage.getItem("key") ? error.message : "", true);
  sessionStorage.removeItem("key");
  [$("#locked").hidden, $("#open").hidden, $("#trouble").hidden] = [false, true, true];
  $("#since").textContent = "Locked";
  $("#unlock").reset();
  $("#unlock").elements.key.focus();
}

onSubmit($("#unlock"), "#locked", ({ key }) => {
  if (!/^[ -~]+$/.test(key.value)) throw new Error("A key has only plain ASCII characters.");
  sessionStorage.setItem("key", key.value.trim());
  $("#locked").hidden = true;
  watch();
});

// Trying a query

function explained(why) {
  const facts = [
    why.keyword != null && `Keyword: ${why.keyword} (${why.match})`,
    why.category != null && `Category: ${why.category}`,
    why.product != null && `Product: ${why.product}`,
    why.bids?.length && `Bids ${priced(why.bids)}`,
    why.click && `Click chance ${percent(why.click[0], 1)} in slot 1 (${spaced(why.click_from)})`,
    why.budget_left_micros != null && `${money(why.budget_left_micros)} of its budget left`,
  ];
  const title = make("h3", {}, make("bdi", {}, why.advertiser), `: ${spaced(why.outcome)}`);
  return make("div", {}, title, make("div", {}, why.reason), make("small", {}, facts.filter(Boolean).join(" \u00b7 ")));
}

onSubmit($("#trial"), "#trying", async (fields) => {
  $("#page").replaceChildren();
  $("#why").replaceChildren();
  const query = {};
  for (const name of ["categories", "products"]) {
    const ids = fields[name].value.split(",").map((id) => id.trim()).filter(Boolean);
    if (ids.length) query[name] = ids;
  }
  if (fields.text.value || !Object.keys(query).length) query.text = fields.text.value;
  if (fields.slots.value) query.slots = Number(fields.slots.value);
  if (fields.floor.value) query.floor = fields.floor.value;
  if (fields.explain.value) query.explain = [fields.explain.value];
  const page = await ask("v1/trials", query);
  const ads = page.winners.map((ad) => [
    String(ad.slot),
    openerOf(ad.advertiser, "link"),
    ad.product == null ? DASH : idOf(ad.product),
    priced(ad.prices) || money(0),
    money(ad.expected_price * 1e9),
  ]);
  const headings = ["Slot", "Advertiser", "Product", "Pays", "Per 1,000 showings"];
  $("#page").append(ads.length ? table(headings, 3, ads) : "No ad is shown.");
  $("#why").append(...(page.explanations ?? []).map(explained));
});

// Advertisers

function search() {
  const part = $("#find").value;
  attempt("#finding", async () => {
    const { advertisers } = await ask(`v1/advertisers?limit=20&find=${encodeURIComponent(part)}`);
    if (part !== $("#find").value) return; // A later search has overtaken this one.
    const none = make("p", {}, part ? "No id holds that." : "There are no advertisers yet.");
    $("#found").replaceChildren(...(advertisers.length ? advertisers.map((id) => openerOf(id, "")) : [none]));
  });
}

let typing;
$("#find").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(search, 150);
};

// The advertiser on the page, with the rows fetched so far, and the one that was last asked for.
let advertiser, wanted;

function fetchRows(id, after) {
  const cursor = after == null ? "" : `&after=${encodeURIComponent(after)}`;
  return ask(`v1/advertisers/${encodeURIComponent(id)}?limit=${ROWS_AT_ONCE}${cursor}`);
}

async function load(id, leastRows = 0) {
  const fresh = await fetchRows((wanted = id));
  while (fresh.next != null && fresh.keywords.length < leastRows) {
    const more = await fetchRows(id, fresh.next);
    fresh.keywords.push(...more.keywords);
    fresh.next = more.next;
  }
  if (wanted === id) showAdvertiser((advertiser = fresh));
}

function show(id) {
  attempt("#finding", async () => {
    await load(id);
    say("#advertiser", "");
    $("#trial").elements.explain.value = id;
    $("#advertiser").scrollIntoView({ block: "nearest" });
  });
}

// `done` words the result, from the advertiser as it then stands.
async function change(fields, done) {
  const { id, keywords } = advertiser;
  const { rejects } = await ask("v1/advertisers", { type: "advertiser", id, ...fields });
  if (rejects.length) throw new Error(rejects[0].reason);
  await load(id, keywords.length);
  say("#advertiser", done(advertiser));
}

function bidForm(row) {
  const input = make("input", { name: "bid", inputMode: "decimal", ariaLabel: "Bid", required: true });
  input.value = editable(row.bid_micros ?? 0);
  const names = [...(row.text ? ["text", "match"] : []), "category", "product", "formula"];
  const key = Object.fromEntries(names.filter((name) => row[name]).map((name) => [name, row[name]]));
  const save = () => change({ set_keywords: [{ ...key, bid: input.value }] }, () => "The bid is saved.");
  return onSubmit(make("form", {}, input, make("button", {}, "Save")), "#advertiser", save);
}

const isOff = ({ status }) => status === "paused" || status === "removed";

function showAdvertiser(it) {
  $("#advertiser").hidden = false;
  $("#name").textContent = it.id;
  const bidding = it.strategy ? `bids by ${it.strategy}` : it.program ? "bids by its own program" : "fixed bids";
  $("#bidding").textContent = `${spaced(it.status)} \u00b7 ${bidding}`;
  $("#pause").textContent = isOff(it) ? "Resume" : "Pause";
  const behind = it.behind_pace_micros;
  const facts = {
    "Spent today": money(it.spent_today_micros ?? 0),
    "Spent in all": money(it.spent_micros ?? 0),
    "Budget left": money(it.budget_left_micros),
    Pace: behind == null ? DASH : `${money(Math.abs(behind))} ${behind < 0 ? "ahead" : "behind"}`,
    "Click chance": chance(it, "click"),
    "Purchase chance": chance(it, "purchase"),
    "Time zone": it.timezone ?? "UTC",
  };
  if (it.paced_bid_micros != null) facts["Paced bid"] = money(it.paced_bid_micros, 4);
  for (const [name, when] of [["Start", it.start], ["End", it.end]]) {
    if (when != null) facts[name] = typeof when === "number" ? moment(when) : when;
  }
  const fact = ([name, text]) => make("div", {}, make("dt", {}, name), make("dd", {}, text));
  $("#facts").replaceChildren(...Object.entries(facts).map(fact));
  for (const input of $("#budgets").querySelectorAll("input")) {
    input.value = input.defaultValue = editable(it[`${input.name}_micros`]);
  }
  const rows = it.keywords.map((row) => [
    idOf(row.text || row.category || DASH),
    row.text ? row.match : row.category ? "category" : "candidate",
    row.product == null ? DASH : idOf(row.product),
    idOf(row.formula ?? "Click"),
    bidForm(row),
    chance(row, "click"),
    ...[row.impressions, row.clicks, row.purchases].map(whole),
    money(row.spent_micros ?? 0),
    money(row.revenue_micros ?? 0),
  ]);
  const results = ["Impressions", "Clicks", "Purchases", "Spent", "Order revenue"];
  $("#rows").replaceChildren(table(["Target", "Match", "Product", "Pays on", "Bid", "Click chance", ...results], 4, rows));
  $("#shown").textContent = `${whole(rows.length)} of ${whole(it.rows)} rows`;
  $("#more").hidden = it.next == null;
}

onSubmit($("#budgets"), "#advertiser", () => {
  // Only what was edited is sent, so that another person's change to the other one stands.
  const edited = Array.from($("#budgets").querySelectorAll("input")).filter((i) => i.value !== i.defaultValue);
  const budgets = Object.fromEntries(edited.map((i) => [i.name, i.value.trim() || null]));
  return change(budgets, () => "The budgets are saved.");
});

const onClick = (id, action) => ($(id).onclick = () => attempt("#advertiser", action));
onClick("#refresh", () => load(advertiser.id, advertiser.keywords.length));
onClick("#more", () => load(advertiser.id, advertiser.keywords.length + 1));
onClick("#pause", () => {
  const status = isOff(advertiser) ? "active" : "paused";
  return change({ status }, (it) => `Its status is now: ${spaced(it.status)}.`);
});

watch();
