import { send } from "../parts/accounts.js";
import { Action, Badge, Card, Title, useSearch } from "../parts/controls.js";
import { html } from "../parts/html.js";
import { Product, lookUp, titleOf } from "../parts/products.js";
import { Failure } from "../parts/server.js";
import { PagedTable, amount, controls, text } from "../parts/table.js";
import { quoted } from "../parts/wording.js";
import { advertiserColumn } from "./advertisers.js";

const stockOf = (product) => (product.available ? "in stock" : "out of stock");

const COLUMNS = [
  text("Product", titleOf, (it) => html`<${Product} product=${it} note=${it.brand} />`),
  text("Id", (it) => it.id),
  advertiserColumn((it) => it.advertiser),
  text("Categories", (it) => it.categories?.join(", ")),
  amount("Price", (it) => it.price_micros),
  text("Stock", stockOf, (it) => html`<${Badge} tone=${it.available ? "good" : "bad"}>${stockOf(it)}<//>`),
  controls(
    "Actions",
    (it) => html`<${Action} run=${() => turn(it)}>${it.available ? "Mark sold out" : "Mark in stock"}<//>`,
  ),
];

async function turn(product) {
  if (!(await lookUp([product.id])).size)
    throw new Failure("That product has been removed in the meantime.", "stale", 409);
  await send({ type: "product", id: product.id, available: !product.available });
  return `${quoted(titleOf(product))} is ${stockOf({ available: !product.available })}.`;
}

export function Catalogue() {
  const [find, search] = useSearch("Find by title or id");
  const [advertiser, sellerSearch] = useSearch("Of one advertiser");
  return html`<${Title} text="Catalogue" />
    <${Card}>
      <div class="line">${search}${sellerSearch}</div>
      <${PagedTable} name="Products" list="products" parameters=${{ find, advertiser }} most=${100} columns=${COLUMNS}
        rowKey=${(it) => it.id} empty=${find || advertiser ? "No product matches." : "The catalogue is empty."} />
    <//>`;
}
