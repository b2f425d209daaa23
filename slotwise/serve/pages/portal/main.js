// The sellers' portal. It is for someone who has never bought an ad, so it uses no word of the engine.
import { render } from "preact";
import { useState } from "preact/hooks";
import { readAccount } from "../parts/accounts.js";
import { Card, Loaded, Title } from "../parts/controls.js";
import { html, shop } from "../parts/html.js";
import { useEvent, useLoad } from "../parts/loading.js";
import { remembered, session } from "../parts/server.js";
import { Shell } from "../parts/shell.js";
import { Statement } from "../parts/statement.js";
import { Campaigns } from "./campaigns.js";
import { Editor } from "./editor.js";
import { Home } from "./home.js";
import { Searches } from "./searches.js";
import { THE_SHOP } from "./standing.js";
import { Why } from "./why.js";

const NAME = `${shop.name} Ads`.trim();
const SCREENS = {
  "": { tab: "Home", view: Home },
  campaigns: { tab: "Campaigns", view: Campaigns },
  campaign: { under: "campaigns", view: Editor },
  searches: { tab: "Searches", view: Searches },
  why: { tab: "Ad check", view: Why },
  statements: { tab: "Statements", view: Statements },
};

function Statements({ seller }) {
  return html`<${Title} text="Statements" about="What you paid in, and what your ads cost." /><${Statement} seller=${seller} />`;
}

function Portal({ advertiser }) {
  const [isLocked, setLocked] = useState(false);
  useEvent(session, "locked", () => setLocked(true));
  const loaded = useLoad(() => readAccount(advertiser), [], { everyMs: 30_000 });
  if (isLocked) return html`<${Closed} title="This link has expired" />`;
  if (loaded.error?.status === 403) return html`<${Closed} title="This link is not valid" />`;
  if (!loaded.data) return html`<${Shell} name=${NAME} aside=${advertiser}><${Loaded} from=${loaded} /><//>`;
  return html`<${Shell} name=${NAME} aside=${advertiser} screens=${SCREENS} given=${{ seller: loaded.data }}>
    ${loaded.error && html`<p class="warning" role="alert">We cannot reach ${THE_SHOP} just now, so this may be out of date. Trying again\u2026</p>`}
  <//>`;
}

const Closed = ({ title }) =>
  html`<${Shell} name=${NAME}>
    <${Card}><div class="welcome stack">
      <h1>${title}</h1>
      <p>Go to your seller account at ${THE_SHOP} and open your ads from there, to get a new link.</p>
      <p>Your campaigns go on as you left them.</p>
    </div><//>
  <//>`;

/** Takes the key out of the address, so that it is not bookmarked or passed on with it. */
function takeLink() {
  const { advertiser, key } = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  if (!key) return null;
  remembered.write("seller", { advertiser, key });
  history.replaceState(null, "", "#/");
  return { advertiser, key };
}

function open(pass) {
  session.key = pass?.key;
  const isWhole = pass?.advertiser && /^[!-~]+$/.test(pass.key);
  render(
    isWhole
      ? html`<${Portal} key=${pass.key} advertiser=${pass.advertiser} />`
      : html`<${Closed} title="This page opens from a link" />`,
    document.body,
  );
}

open(takeLink() ?? remembered.read("seller"));
// A new link in the same tab or frame changes only the fragment.
addEventListener("hashchange", () => {
  const pass = takeLink();
  if (pass) open(pass);
});
