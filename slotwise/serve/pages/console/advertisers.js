import { useState } from "preact/hooks";
import { Card, Loaded, Search, Title } from "../parts/controls.js";
import { html } from "../parts/html.js";
import { usePages, useSettled } from "../parts/loading.js";
import { everyPage, get } from "../parts/server.js";
import { link } from "../parts/shell.js";
import { PAGE_ROWS, Table, controls, text } from "../parts/table.js";

export const AdvertiserLink = ({ id, campaign, children = html`<bdi>${id}</bdi>` }) =>
  html`<a href=${link("advertiser", { id, campaign })}>${children}</a>`;

/** A column of ids, each of which opens its advertiser. */
export const advertiserColumn = (idOf) =>
  text("Advertiser", idOf, (row) => idOf(row) && html`<${AdvertiserLink} id=${idOf(row)} />`);

export function Advertisers() {
  const [typed, setTyped] = useState("");
  const find = useSettled(typed);
  const read = (limit) => (after) => get("v1/advertisers", { find, after, limit });
  const page = usePages(read(PAGE_ROWS), [find]);
  const parts = (id) =>
    ["Campaigns", "Wallet", "Charges", "History"].map(
      (name) => html`<a href=${link("advertiser", { id, part: name.toLowerCase() })}>${name}</a>`,
    );
  const columns = [advertiserColumn((id) => id), controls("Go to", parts)];
  return html`<${Title} text="Advertisers" />
    <${Card}>
      <${Search} label="Find by any part of the id" value=${typed} onText=${setTyped} />
      <${Loaded} from=${page}>${({ advertisers }) =>
        html`<${Table} name="Advertisers" columns=${columns} rows=${advertisers} pager=${page.pager} all=${() => everyPage(read(100), "advertisers")}
          empty=${find ? "No id holds that." : "There are no advertisers yet."} />`}<//>
    <//>`;
}
