import { Field, Title, useDraft } from "../parts/controls.js";
import { html } from "../parts/html.js";
import { usePeriod } from "../parts/reports.js";
import { Results } from "../parts/results.js";

const SPLITS = ["advertiser", "campaign", "product", "keyword", "search"];

export const History = () =>
  html`<${Title} text="History" about="Each advertiser's days are in its own time zone. Choose a row to see only that." /><${HistoryOf} />`;

/** Of one account's advertiser, or of the whole market. */
export function HistoryOf({ account }) {
  const splits = SPLITS.slice(account ? 1 : 0);
  const [period, fields] = usePeriod(account?.timezone);
  const draft = useDraft({ split: splits[0] });
  const tools = html`<${Field} label="Split by" size="narrow" options=${splits.map((it) => [it, it])} ...${draft.field("split")} />${fields}`;
  const label = (split, row) =>
    (split === "campaign" && !account ? `${row.advertiser} / ` : "") + (row[split] || "(none)");
  return html`<${Results} advertiser=${account?.id} splits=${[draft.values.split]} ...${{ period, tools, label }} />`;
}
