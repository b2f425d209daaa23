// Chooses among a seller's products, by title and picture.
import { useState } from "preact/hooks";
import { Action, Loaded, useSearch } from "../parts/controls.js";
import { html } from "../parts/html.js";
import { usePages } from "../parts/loading.js";
import { Product, titleOf } from "../parts/products.js";
import { everyPage, get } from "../parts/server.js";
import { Pager } from "../parts/table.js";
import { counted, money, number, quoted } from "../parts/wording.js";
import { THE_SHOP } from "./standing.js";

const PAGE_PRODUCTS = 8;
const MOST_CHIPS = 6;
const MOST_PRODUCTS = 10_000;

/** `onChange` is given a function from the chosen products to the new ones. */
export function Picker({ chosen, onChange }) {
  const [showsAll, showAll] = useState(false);
  const [find, search] = useSearch("Find a product");
  const read = (limit) => (after) => get("v1/products", { find, after, limit });
  const page = usePages(read(PAGE_PRODUCTS), [find]);
  const add = (products) => onChange((old) => [...new Map([...old, ...products].map((it) => [it.id, it])).values()]);
  const drop = (product) => onChange((old) => old.filter((it) => it.id !== product.id));

  async function addAll() {
    const products = await everyPage(read(100), "products", MOST_PRODUCTS);
    if (products.length > MOST_PRODUCTS)
      throw new Error(`A campaign can have ${number(MOST_PRODUCTS)} products. Search for fewer.`);
    add(products);
  }

  const option = (product) =>
    html`<label class="choice" key=${product.id}>
      <input type="checkbox" checked=${chosen.some((it) => it.id === product.id)}
        onChange=${(event) => (event.target.checked ? add([product]) : drop(product))} />
      <${Product} product=${product} note=${noteOn(product)} />
    </label>`;
  const chip = (product) =>
    html`<button type="button" class="chip" key=${product.id} aria-label="Remove ${titleOf(product)}" onClick=${() => drop(product)}>
      <bdi>${titleOf(product)}</bdi> \u00d7</button>`;
  const none = find
    ? `None of your products matches ${quoted(find)}.`
    : `You have no products at ${THE_SHOP} yet. They appear here once they are listed.`;
  const hidden = showsAll ? 0 : chosen.length - MOST_CHIPS;
  return html`${search}
    <${Loaded} from=${page}>${({ products }) =>
      products.length
        ? html`<div class="choices">${products.map(option)}</div>
            <div class="heading"><${Pager} ...${page.pager} /><${Action} class="link" run=${addAll}>Pick all${find && " that match"}<//></div>`
        : html`<p class="empty">${none}</p>`}<//>
    ${
      chosen.length > 0 &&
      html`<div class="heading"><h3>${counted(chosen.length, "product")} picked</h3>
        <button type="button" class="link" onClick=${() => onChange(() => [])}>Clear</button></div>
      <div class="line">
        ${(showsAll ? chosen : chosen.slice(0, MOST_CHIPS)).map(chip)}
        ${hidden > 0 && html`<button type="button" class="link" onClick=${() => showAll(true)}>and ${number(hidden)} more</button>`}
      </div>`
    }`;
}

const noteOn = (product) =>
  [product.price_micros ? money(product.price_micros) : "No price", product.available === false && "Out of stock"]
    .filter(Boolean)
    .join(" \u00b7 ");
