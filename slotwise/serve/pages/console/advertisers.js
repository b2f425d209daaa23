import { Card, Title, useSearch } from "../parts/controls.js";
import { html } from "../parts/html.js";
import { link } from "../parts/shell.js";
import { PagedTable, controls, text } from "../parts/table.js";

export const AdvertiserLink = ({ id, campaign, children = html`<bdi>${id}</bdi>` }) =>
  html`<a href=${link("advertiser", { id, campaign })}>${children}</a>`;

/** A column of ids, each of which opens its advertiser. */
export const advertiserColumn = (idOf) =>
  text("Advertiser", idOf, (row) => idOf(row) && html`<${AdvertiserLink} id=${idOf(row)} />`);

export function Advertisers() {
  const [find, search] = useSearch("Find by any part of the id");
  const parts = (id) =>
    ["Campaigns", "Wallet", "Charges", "History"].map(
      (name) => html`<a href=${link("advertiser", { id, part: name.toLowerCase() })}>${name}</a>`,
    );
  const columns = [advertiserColumn((id) => id), controls("Go to", parts)];
  return html`<${Title} text="Advertisers" />
    <${Card}>
      ${search}
      <${PagedTable} name="Advertisers" list="advertisers" parameters=${{ find }} most=${100} columns=${columns}
        empty=${find ? "No id holds that." : "There are no advertisers yet."} />
    <//>`;
}
