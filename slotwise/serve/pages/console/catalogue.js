import { useState } from "preact/hooks";
import { send } from "../parts/accounts.js";
import { Action, Badge, Card, Loaded, Search, Title } from "../parts/controls.js";
import { html } from "../parts/html.js";
import { usePages, useSettled } from "../parts/loading.js";
import { Product, lookUp, titleOf } from "../parts/products.js";
import { Failure, everyPage, get } from "../parts/server.js";
import { PAGE_ROWS, Table, amount, controls, text } from "../parts/table.js";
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
  const [typed, setTyped] = useState("");
  const [typedSeller, setTypedSeller] = useState("");
  const wanted = { find: useSettled(typed), advertiser: useSettled(typedSeller) };
  const read = (limit) => (after) => get("v1/products", { ...wanted, after, limit });
  const page = usePages(read(PAGE_ROWS), [wanted]);
  return html`<${Title} text="Catalogue" />
    <${Card}>
      <div class="line">
        <${Search} label="Find by title or id" value=${typed} onText=${setTyped} />
        <${Search} label="Of one advertiser" value=${typedSeller} onText=${setTypedSeller} />
      </div>
      <${Loaded} from=${page}>${({ products }) =>
        html`<${Table} name="Products" columns=${COLUMNS} rows=${products} rowKey=${(it) => it.id} pager=${page.pager}
          all=${() => everyPage(read(100), "products")} empty=${wanted.find || wanted.advertiser ? "No product matches." : "The catalogue is empty."} />`}<//>
    <//>`;
}
