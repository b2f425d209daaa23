// Views are Preact components, written as html`...`. Whatever is put into one stays text.
import htm from "htm";
import { h } from "preact";

export const html = htm.bind(h);

/** What `slotwise serve` was told of the marketplace: its `name`, `currency` and `colour`. */
export const shop = { ...document.documentElement.dataset };
