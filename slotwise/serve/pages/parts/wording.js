// Figures, dates and errors as people read them, and amounts as people type them.
import { shop } from "./html.js";

export const DASH = "\u2013";
export const MICROS = 1_000_000;

const formats = new Map();

function format(number, options) {
  if (number == null || !Number.isFinite(number)) return DASH;
  const name = JSON.stringify(options);
  if (!formats.has(name)) formats.set(name, new Intl.NumberFormat(undefined, options));
  return formats.get(name).format(number);
}

const CURRENCY = shop.currency ? { style: "currency", currency: shop.currency } : { minimumFractionDigits: 2 };

/** The places that the currency is written with, and its least coin. */
const PLACES = new Intl.NumberFormat("en", CURRENCY).resolvedOptions().minimumFractionDigits;
export const COIN_MICROS = MICROS / 10 ** PLACES;

export const money = (micros, places = PLACES) =>
  format(micros == null ? null : micros / MICROS, { ...CURRENCY, maximumFractionDigits: places });
export const exactMoney = (micros) => money(micros, 6);
export const number = (value, places = 0) => format(value, { maximumFractionDigits: places });
export const percent = (share) => format(share, { style: "percent", maximumFractionDigits: 1 });
export const times = (ratio) => (Number.isFinite(ratio) ? `${number(ratio, 1)}\u00d7` : DASH);
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
export const spaced = (name) => name.replaceAll("_", " ");
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const quoted = (text) => `\u201c${text}\u201d`;

/** In units, to the micro, as a field, a message or a spreadsheet takes it. */
export function units(micros) {
  if (micros == null) return "";
  const digits = String(Math.abs(micros)).padStart(7, "0");
  const fraction = digits.slice(-6).replace(/0+$/, "").padEnd(PLACES, "0");
  return `${micros < 0 ? "-" : ""}${digits.slice(0, -6)}${fraction && "."}${fraction}`;
}

/** Micros, null for nothing, or NaN. A comma may be the decimal mark, unless it could mark thousands. */
export function readAmount(typed) {
  const text = typed.trim().replace(/^(\d+),(\d\d?)$/, "$1.$2");
  if (!text) return null;
  return /^(\d{1,12}(\.\d{0,6})?|\.\d{1,6})$/.test(text) ? Math.round(Number(text) * MICROS) : NaN;
}

/** What was typed into the field `label`, for a message. */
export function amountFor(label, typed) {
  const micros = readAmount(typed);
  if (Number.isNaN(micros)) throw new Error(`${label} must be an amount such as 2.50, not ${quoted(typed)}.`);
  return micros == null ? null : units(micros);
}

/** Ids with commas between them. */
export const readIds = (typed) =>
  typed
    .split(",")
    .map((id) => id.trim())
    .filter(Boolean);

// A day is a date such as 2027-01-05, which belongs to no time zone. A moment is Unix seconds.

const inUtc = (day, options) => new Date(day).toLocaleDateString(undefined, { ...options, timeZone: "UTC" });
export const shortDay = (day) => inUtc(day, { day: "numeric", month: "short" });
export const longDay = (day) => inUtc(day, { dateStyle: "medium" });
export const longMonth = (month) => inUtc(month, { month: "long", year: "numeric" });
export const daysAfter = (day, days) => new Date(Date.parse(day) + days * 86_400_000).toISOString().slice(0, 10);
export const dayOf = (seconds, timeZone) => new Date(seconds * 1000).toLocaleDateString("sv", { timeZone });
export const today = (timeZone) => dayOf(Date.now() / 1000, timeZone);

export const duration = (hours) =>
  hours >= 1 ? counted(Math.round(hours), "hour") : counted(Math.ceil(60 * hours), "minute");

export function moment(seconds) {
  const parts = {
    year: "numeric",
    month: "short",
    day: "numeric",
    hour: "numeric",
    minute: "2-digit",
    second: "2-digit",
  };
  return new Date(seconds * 1000).toLocaleString(undefined, { ...parts, timeZoneName: "short" });
}

const FIELDS = { maxbid: "Highest bid", text: "Search", negative_keywords: "Blocked searches", budget: "Total budget" };

/** A refusal starts with a path such as `set_keywords[0].bid`. People know only the field's label. */
export function plainly(error) {
  const [, path, rule] = error.message.match(/^([a-z][\w.[\]]*): (.*)$/s) ?? [];
  const field = path
    ?.split(".")
    .at(-1)
    .replace(/\[\d+\]/, "");
  const subject = field && (FIELDS[field] ?? (field.endsWith("keywords") ? "The row" : spaced(field)));
  const text = field ? `${subject}${/^(must|is|has|needs|may|can)/.test(rule) ? "" : ":"} ${rule}` : error.message;
  return capital(text.replace(/\b(set_|remove_)?keywords\[\d+\]/g, "another row")).replace(/([^.?])$/, "$1.");
}
