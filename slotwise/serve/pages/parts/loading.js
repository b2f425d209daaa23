// How a view gets its data. A reply that a later request has overtaken is dropped.
import { useLayoutEffect, useState } from "preact/hooks";

const RETRY_MS = 2000;
const TYPING_MS = 200;
const reloads = new Set();

/** Loads again what is on the page, since something has been changed. */
export const refresh = () => Promise.all([...reloads].map((reload) => reload()));

/**
 * `{data, error, loading}` for `load()`, which runs whenever `inputs` change. The old data stays
 * meanwhile. What fails in an outage is tried again until it works, so its error goes by itself.
 * With `everyMs` it repeats, and with `costly` it is left out of a `refresh`.
 */
export function useLoad(load, inputs, { everyMs, costly } = {}) {
  const asked = JSON.stringify(inputs);
  const [state, setState] = useState({});
  useLayoutEffect(() => {
    let latest = 0;
    let timer;
    async function reload() {
      const ticket = ++latest;
      clearTimeout(timer);
      const [data, error] = await Promise.resolve()
        .then(load)
        .then(
          (data) => [data],
          (error) => [undefined, error],
        );
      if (ticket !== latest) return;
      // Through an outage the old data stays, and with it whatever has been typed into its forms.
      setState((old) => ({ asked, error, data: error?.passing && old.asked === asked ? old.data : data }));
      const wait = error ? error.passing && RETRY_MS : everyMs;
      if (wait) timer = setTimeout(reload, wait);
    }
    reload();
    if (!costly) reloads.add(reload);
    return () => {
      latest++;
      clearTimeout(timer);
      reloads.delete(reload);
    };
  }, [asked]);
  return state.asked === asked ? state : { data: state.data, loading: true };
}

/** `useLoad` for one page of the server's at a time. `load(after)` gives a reply with a `next`. */
export function usePages(load, inputs) {
  const asked = JSON.stringify(inputs);
  const [place, setPlace] = useState({});
  const cursors = place.asked === asked ? place.cursors : [];
  const page = useLoad(() => load(cursors.at(-1)), [inputs, cursors]);
  const go = (cursors) => () => page.loading || setPlace({ asked, cursors });
  const pager = {
    number: cursors.length + 1,
    back: cursors.length ? go(cursors.slice(0, -1)) : null,
    forward: page.data?.next != null ? go([...cursors, page.data.next]) : null,
  };
  return { ...page, pager };
}

/** The text once typing has paused, without spare spaces. */
export function useSettled(text) {
  const [settled, setSettled] = useState(text);
  useLayoutEffect(() => {
    const timer = setTimeout(() => setSettled(text), TYPING_MS);
    return () => clearTimeout(timer);
  }, [text]);
  return settled.trim();
}

/** Calls `listener` for these events for as long as the view is on the page. */
export function useEvent(target, name, listener) {
  useLayoutEffect(() => {
    target.addEventListener(name, listener);
    return () => target.removeEventListener(name, listener);
  });
}
