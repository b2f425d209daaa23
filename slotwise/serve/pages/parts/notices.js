// What came of the last action. It is shown at the window's edge, so that it is always in view.
import { useState } from "preact/hooks";
import { html } from "./html.js";
import { useEvent } from "./loading.js";
import { session } from "./server.js";
import { plainly } from "./wording.js";

const GOOD_NEWS_MS = 8000;
const notices = new EventTarget();
let timer;

function show(detail) {
  clearTimeout(timer);
  notices.dispatchEvent(new CustomEvent("notice", { detail }));
}

export function say(text) {
  show(text ? { text } : null);
  if (text) timer = setTimeout(show, GOOD_NEWS_MS, null);
}

export const complain = (error) => show({ text: plainly(error), bad: true, passing: error.passing });

export function Notices() {
  const [notice, setNotice] = useState(null);
  useEvent(notices, "notice", (event) => setNotice(event.detail));
  useEvent(window, "hashchange", () => notice?.bad && show(null));
  useEvent(session, "answer", () => {
    if (notice?.passing) show({ text: "The server answers again. Your last change may not have been saved." });
  });
  return html`<div class="notices" aria-live="polite">
    ${
      notice &&
      html`<div class=${notice.bad ? "notice bad" : "notice"} role=${notice.bad ? "alert" : "status"}>
      <span>${notice.text}</span>
      <button type="button" aria-label="Dismiss" onClick=${() => show(null)}>\u00d7</button>
    </div>`
    }
  </div>`;
}
