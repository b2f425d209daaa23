// Reading and changing advertisers and campaigns. An *account* is either, as the server gives it:
// it has the advertiser's `id`, and a campaign's has `campaign` too.
import { Failure, everyPage, get, post } from "./server.js";
import { quoted, units } from "./wording.js";

const ROWS_A_PAGE = 1000;
const ROWS_A_MESSAGE = 250;

export const readAccount = (id, campaign, parameters = { limit: 1 }) =>
  get(`v1/advertisers/${encodeURIComponent(id)}`, { campaign, ...parameters });

export const readRows = ({ id, campaign }, find) =>
  everyPage((after) => readAccount(id, campaign, { find, after, limit: ROWS_A_PAGE }), "keywords");

export const nameOf = (campaign) => campaign.name || campaign.campaign || campaign.id;

export const quotedId = (account) => quoted(account.campaign ?? account.id);

/** The message that sets these fields of an account. */
export const update = ({ id, campaign }, fields) =>
  campaign ? { type: "campaign", advertiser: id, id: campaign, ...fields } : { type: "advertiser", id, ...fields };

/** Long lists of rows follow in messages of their own, each small enough for a seller's key. */
export async function send({ remove_keywords = [], set_keywords = [], ...fields }) {
  const { type, advertiser, id } = fields;
  do {
    const removed = remove_keywords.slice(0, ROWS_A_MESSAGE);
    const set = set_keywords.slice(0, ROWS_A_MESSAGE - removed.length);
    const lists = removed.length + set.length ? { remove_keywords: removed, set_keywords: set } : {};
    const [reject] = (await post("v1/advertisers", { ...fields, ...lists })).rejects;
    if (reject) throw new Failure(reject.reason, reject.code, 400);
    [remove_keywords, set_keywords] = [remove_keywords.slice(removed.length), set_keywords.slice(set.length)];
    fields = { type, advertiser, id };
  } while (remove_keywords.length + set_keywords.length);
}

/**
 * Sends the fields that `fieldsFor` makes of the account as it stands now. A list is replaced whole,
 * and an update creates whatever it names, so neither may be built from what a page loaded long ago.
 */
export async function change(account, fieldsFor) {
  const now = await readAccount(account.id, account.campaign);
  if (now.status === "removed" && account.status !== "removed") throw stale("This was ended in the meantime");
  await send(update(account, await fieldsFor(now)));
}

const stale = (what) => new Failure(`${what}, so nothing was saved.`, "stale", 409);

export const given = (fields) => Object.fromEntries(Object.entries(fields).filter(([, value]) => value != null));

/** The columns that name a row in a message. */
export const identity = ({ text, category, product, match, formula }) =>
  given({ text, category, product, match: text || match === "auto" ? match : null, formula });

export const rowKey = (row) => JSON.stringify(identity(row));

/** The rows that could be this one, among others. */
export const rowsLike = (account, row) => readRows(account, (row.product ?? row.category ?? row.text)?.slice(0, 100));

export async function requireRow(account, row) {
  const stands = (await rowsLike(account, row)).some((other) => rowKey(other) === rowKey(row));
  if (!stands) throw stale("That row has been deleted in the meantime");
}

/** A removal that names no product would take the row's twins that have one, and their history. */
export async function removeRow(account, row) {
  const named = identity(row);
  const stays = (other) => rowKey(other) !== rowKey(row);
  const isTwin = (other) => stays(other) && Object.keys(named).every((name) => other[name] === named[name]);
  const whole = ({ roi, click, purchase, ...it }) => given({ ...identity(it), ...amountsOf(it), roi, click, purchase });
  await change(account, async () =>
    (await rowsLike(account, row)).some(isTwin)
      ? { keywords: (await readRows(account)).filter(stays).map(whole) }
      : { remove_keywords: [named] },
  );
}

/** A row for just this search, which shows the product of the row `like`, and bids as that does. */
export const keywordRow = (text, like = {}) => ({
  ...identity({ text, match: "exact", product: like.product, formula: like.formula }),
  ...amountsOf(like),
});

const amountsOf = (row) =>
  Object.fromEntries(["bid", "maxbid", "value"].map((name) => [name, units(row[`${name}_micros`] ?? 0)]));

/** The market keeps a keyword without its case, accents and most signs, and a search with the last two. */
export const isSameSearch = (a, b) => a != null && collator.compare(words(a), words(b)) === 0;
const collator = new Intl.Collator("en", { sensitivity: "base" });
const words = (text) => text.match(/[\p{L}\p{M}\p{N}]+[+#]*/gu)?.join(" ") ?? "";

export const negativesWithout = (account, { text, match }) =>
  account.negative_keywords.filter((other) => !(isSameSearch(other.text, text) && other.match === match));

/** An id that nothing else has had. */
export const freshId = (bytes) =>
  Array.from(crypto.getRandomValues(new Uint8Array(bytes)), (byte) => byte.toString(16).padStart(2, "0")).join("");
