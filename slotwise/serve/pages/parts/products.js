// Products by title and picture. One that is not in the catalogue goes by its id.
import { useState } from "preact/hooks";
import { html } from "./html.js";
import { get } from "./server.js";

/** Past so many rows of a table, products go by their ids. */
export const MOST_TITLES = 1000;
const IDS_AT_ONCE = 100;
const CHARACTERS_AT_ONCE = 4000;

/** A map from id to product, of those that the catalogue has. */
export async function lookUp(ids) {
  const batches = [];
  for (const id of new Set(ids.filter(Boolean))) {
    const last = batches.at(-1);
    const fits = last?.length < IDS_AT_ONCE && encodeURIComponent(last.join()).length < CHARACTERS_AT_ONCE;
    fits ? last.push(id) : batches.push([id]);
  }
  const found = new Map();
  for (const id of batches) {
    for (const product of (await get("v1/products", { id, limit: IDS_AT_ONCE })).products)
      found.set(product.id, product);
  }
  return found;
}

export const titleOf = (product) => product.title || product.id;

function Picture({ product }) {
  const [broken, setBroken] = useState(null);
  if (product.image && product.image !== broken) {
    return html`<img class="picture" alt="" loading="lazy" src=${product.image} onError=${() => setBroken(product.image)} />`;
  }
  return html`<span class="picture"></span>`;
}

export const Product = ({ product, note }) =>
  html`<span class="product">
    <${Picture} product=${product} />
    <span><bdi>${titleOf(product)}</bdi>${note && html`<small>${note}</small>`}</span>
  </span>`;
