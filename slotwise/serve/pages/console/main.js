// The operator's console.
import { render } from "preact";
import { useState } from "preact/hooks";
import { Card, Field, Form, useDraft } from "../parts/controls.js";
import { html, shop } from "../parts/html.js";
import { useLoad } from "../parts/loading.js";
import { get, remembered, session } from "../parts/server.js";
import { Shell } from "../parts/shell.js";
import { plainly } from "../parts/wording.js";
import { Advertiser } from "./advertiser.js";
import { Advertisers } from "./advertisers.js";
import { Catalogue } from "./catalogue.js";
import { History } from "./history.js";
import { Market, useReadings } from "./market.js";
import { Trial } from "./trial.js";
import { Wallets } from "./wallets.js";
import { WhatIf } from "./whatif.js";

const NAME = "slotwise";
const SILENCE_MS = 5000; // A server that hangs must not look live for long.
const SCREENS = {
  "": { tab: "Market", view: Market },
  advertisers: { tab: "Advertisers", view: Advertisers },
  advertiser: { under: "advertisers", view: Advertiser },
  catalogue: { tab: "Catalogue", view: Catalogue },
  history: { tab: "History", view: History },
  wallets: { tab: "Wallets", view: Wallets },
  trial: { tab: "Try a query", view: Trial },
  whatif: { tab: "What if", view: WhatIf },
};

function Console() {
  const [opened, setOpened] = useState(0);
  return html`<${Opened} key=${opened} reopen=${() => setOpened(opened + 1)} />`;
}

/** A server without keys answers at once. Any other refuses, and the key is asked for. */
function Opened({ reopen }) {
  const now = useLoad(() => get("v1/market", {}, SILENCE_MS), [], { everyMs: 1000, costly: true });
  const readings = useReadings(now.data);
  if ([401, 403].includes(now.error?.status)) return html`<${Shell} name=${NAME}><${Unlock} reopen=${reopen} /><//>`;
  const trouble = now.error ? `${plainly(now.error)} Trying again\u2026` : now.data?.trouble;
  return html`<${Shell} name=${NAME} aside=${shop.name} screens=${readings.length ? SCREENS : null} given=${{ readings, isLive: !now.error }}>
    ${trouble && html`<p class="warning pinned" role="alert">${trouble}</p>`}
  <//>`;
}

function Unlock({ reopen }) {
  const draft = useDraft({ key: "" });
  async function unlock() {
    session.key = draft.values.key.trim();
    if (!/^[ -~]+$/.test(session.key)) throw new Error("A key has only plain ASCII characters.");
    await get("v1/market").catch((error) => {
      throw error.passing || error.code === "foreign" ? error : new Error("That is not this server's admin key.");
    });
    remembered.write("admin", session.key);
    reopen();
  }
  return html`<${Card} title="Admin key" about="It is the server's SLOTWISE_ADMIN_KEY. This tab keeps it until it is closed.">
    <${Form} run=${unlock} class="line">
      <${Field} label="Key" size="wide" type="password" required autofocus ...${draft.field("key")} />
      <button class="primary">Open</button>
    <//>
  <//>`;
}

session.key = remembered.read("admin");
render(html`<${Console} />`, document.body);
