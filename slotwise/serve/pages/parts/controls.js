// Buttons, forms and fields, and the frames that every screen is made of.
import { useId, useRef, useState } from "preact/hooks";
import { html } from "./html.js";
import { refresh, useSettled } from "./loading.js";
import { complain, say } from "./notices.js";
import { plainly } from "./wording.js";

/**
 * Runs one action at a time. One that has changed something returns a text: the page is then loaded
 * again, the `draft` forgets what has been saved, and the text is said.
 */
function useAction(action, draft) {
  const running = useRef(false);
  const [busy, setBusy] = useState(false);
  async function run() {
    if (running.current) return;
    setBusy((running.current = true));
    say(null);
    try {
      const done = await action();
      if (done) {
        await refresh();
        draft?.settle();
        say(done);
      }
    } catch (error) {
      if (error.code === "stale") await refresh();
      complain(error);
    }
    setBusy((running.current = false));
  }
  return [run, busy];
}

// The second click of a double click may land on a button that by then does the opposite.
const isRepeated = (event) => event.detail > 1;

/** A button for `run`. With `confirm`, it first asks that question. */
export function Action({ run, confirm, children, ...attributes }) {
  const [start, busy] = useAction(run);
  const dialog = useRef();
  const click = (event) => isRepeated(event) || (confirm ? dialog.current.showModal() : start());
  const agree = (event) => {
    if (isRepeated(event)) return;
    dialog.current.close();
    start();
  };
  return html`<button type="button" aria-busy=${busy} onClick=${click} ...${attributes}>${children}</button>
    ${
      confirm &&
      html`<dialog ref=${dialog} aria-label=${confirm}>
      <p>${confirm}</p>
      <div class="line">
        <button type="button" onClick=${() => dialog.current.close()}>Cancel</button>
        <button type="button" class="danger" onClick=${agree}>${children}</button>
      </div>
    </dialog>`
    }`;
}

export function Form({ run, draft, children, ...attributes }) {
  const [start, busy] = useAction(run, draft);
  const submit = (event) => {
    event.preventDefault();
    start();
  };
  const click = (event) => isRepeated(event) && event.target.type === "submit" && event.preventDefault();
  return html`<form aria-busy=${busy} onSubmit=${submit} onClick=${click} ...${attributes}>${children}</form>`;
}

/**
 * What has been typed over the `saved` values. Only that is kept, so a field that was left alone
 * follows the server, and one that was typed in survives whatever else is saved or loaded.
 */
export function useDraft(saved) {
  const [typed, setTyped] = useState({});
  const values = { ...saved, ...typed };
  const set = (name, value) => setTyped((old) => ({ ...old, [name]: value }));
  return {
    values,
    set,
    edited: Object.keys(typed).filter((name) => typed[name] !== saved[name]),
    field: (name) => ({ name, value: values[name], onInput: (event) => set(name, event.target.value) }),
    box: (name) => ({
      name,
      type: "checkbox",
      checked: values[name],
      onChange: (event) => set(name, event.target.checked),
    }),
    /** Forgets what was typed before this render, once that has been saved. */
    settle: () =>
      setTyped((now) => Object.fromEntries(Object.entries(now).filter(([name, value]) => value !== typed[name]))),
  };
}

/** An input, or with `options` of `[value, text]` a menu. */
export function Field({ label, hint, options, size = "", as = options ? "select" : "input", ...attributes }) {
  const id = useId();
  const choices = options?.map(([value, text]) => html`<option value=${value}>${text}</option>`);
  return html`<div class="field ${attributes.type === "checkbox" ? "box" : size}">
    <label for=${id}>${label}</label>
    <${as} id=${id} aria-describedby=${hint && `${id}-hint`} autocomplete="off" children=${choices} ...${attributes} />
    ${hint && html`<small id="${id}-hint">${hint}</small>`}
  </div>`;
}

export const Amount = (attributes) => html`<${Field} size="narrow" inputmode="decimal" ...${attributes} />`;

export const Search = ({ label, value, onText }) =>
  html`<input type="search" maxlength="256" aria-label=${label} placeholder=${label} value=${value}
    onInput=${(event) => onText(event.target.value)} />`;

/** The text to find, once typing has paused, and the box that it is typed into. */
export function useSearch(label) {
  const [typed, setTyped] = useState("");
  return [useSettled(typed), html`<${Search} label=${label} value=${typed} onText=${setTyped} />`];
}

/** Calls its child with the data of a `useLoad`, and says so if that is still to come or has failed. */
export function Loaded({ from: { data, error, loading }, children }) {
  return html`${error && html`<p class="warning" role="alert">${plainly(error)} ${error.passing && "Trying again\u2026"}</p>`}
    ${
      data === undefined
        ? !error && html`<p class="waiting" role="status">Loading\u2026</p>`
        : html`<div class="stack ${error ? "stale" : ""}" aria-busy=${Boolean(loading)}>${children(data)}</div>`
    }`;
}

export const Card = ({ title, about, tools, children }) =>
  html`<section class="card stack" aria-label=${title}>
    ${
      title &&
      html`<header class="heading">
      <div><h2>${title}</h2>${about && html`<p>${about}</p>`}</div>
      ${tools && html`<div class="line">${tools}</div>`}
    </header>`
    }
    ${children}
  </section>`;

export const Title = ({ text, about, children }) =>
  html`<header class="heading title">
    <div><h1><bdi>${text}</bdi></h1>${about && html`<p>${about}</p>`}</div>
    <div class="line">${children}</div>
  </header>`;

export const Tile = ({ label, value, note, as = "div", ...attributes }) =>
  html`<${as} class="tile" ...${attributes}><span>${label}</span> <b>${value}</b> <small>${note}</small><//>`;

/** `tone` is good, bad or quiet. */
export const Badge = ({ tone = "quiet", children }) => html`<span class="badge ${tone}">${children}</span>`;

export const Facts = ({ of }) =>
  html`<dl class="facts">
    ${Object.entries(of).map(([name, text]) => text != null && html`<div><dt>${name}</dt><dd>${text}</dd></div>`)}
  </dl>`;
