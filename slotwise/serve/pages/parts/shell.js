// The frame around the screens. The address says which is shown, so Back and bookmarks work.
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { html, shop } from "./html.js";
import { useEvent } from "./loading.js";
import { Notices } from "./notices.js";
import { queryString } from "./server.js";

if (shop.colour) document.documentElement.style.setProperty("--shop", shop.colour);

export const link = (screen, parameters = {}) => `#/${screen}?${queryString(parameters)}`.replace(/\?$/, "");

function readAddress() {
  const [, screen = "", query] = location.hash.match(/^#\/(\w*)\??(.*)$/) ?? [];
  return { screen, parameters: Object.fromEntries(new URLSearchParams(query)) };
}

/** `tabs` are `[text, address, whether it is the one shown]`. */
export const Tabs = ({ label, tabs }) =>
  html`<nav class="tabs" aria-label=${label}>
    ${tabs.map(([text, href, isShown]) => html`<a href=${href} aria-current=${isShown ? "page" : undefined}>${text}</a>`)}
  </nav>`;

/**
 * `screens` maps a name to its `view`, and to its `tab` or else the screen that it is `under`. A
 * view gets the address's parameters and `given`. It starts afresh at each address, so nothing that
 * was typed or asked for one seller can turn up at another.
 */
export function Shell({ name, aside, screens, given, children }) {
  const [{ screen, parameters }, setAddress] = useState(readAddress);
  useEvent(window, "hashchange", () => setAddress(readAddress()));
  const known = screens && Object.hasOwn(screens, screen) ? screen : "";
  const { view, under = known } = screens?.[known] ?? {};
  const address = link(known, parameters);
  const [main, first] = [useRef(), useRef(address)];
  useLayoutEffect(() => {
    document.title = [screens?.[under].tab, name].filter(Boolean).join(" \u00b7 ");
    if (address === first.current) return;
    first.current = null;
    main.current.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [address, !screens]);
  const tabs = Object.entries(screens ?? {}).filter(([, { tab }]) => tab);
  return html`<header class="top">
      <div><strong><bdi>${name}</bdi></strong>
        ${screens && html`<${Tabs} label="Main" tabs=${tabs.map(([to, { tab }]) => [tab, link(to), to === under])} />`}
        <small><bdi>${aside}</bdi></small></div>
    </header>
    <main class="stack" tabindex="-1" ref=${main}>
      ${children}${view && html`<${view} key=${address} parameters=${parameters} ...${given} />`}
    </main>
    <${Notices} />`;
}
