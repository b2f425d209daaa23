// Requests to the server. Paths are relative, so that the pages work behind a proxy's prefix too.

const TIMEOUT_MS = 30_000;
const TRIES_WHEN_LIMITED = 5;

/** `passing` says that the same request may well work later. */
export class Failure extends Error {
  constructor(message, code, status) {
    super(message);
    Object.assign(this, { code, status, passing: status === 0 || status === 429 || status >= 500 });
  }
}

/** The key to send. It tells of an `answer`, and of being `locked` out. */
export const session = Object.assign(new EventTarget(), { key: null });

export const get = (path, parameters = {}, timeoutMs) =>
  ask("GET", `${path}?${queryString(parameters)}`, undefined, timeoutMs);
export const post = (path, body, timeoutMs) => ask("POST", path, body, timeoutMs);
export const remove = (path, parameters) => ask("DELETE", `${path}?${queryString(parameters)}`);

/** The items of a list, page after page. `page(after)` gives a reply with a `next`. */
export async function everyPage(page, name, most = Infinity) {
  const items = [];
  let after;
  do {
    const reply = await page(after);
    items.push(...reply[name]);
    after = reply.next;
  } while (after != null && items.length <= most);
  return items;
}

/** A list gives the parameter once for each item. What is null or empty is left out. */
export function queryString(parameters) {
  const pairs = Object.entries(parameters).flatMap(([name, given]) => [given].flat().map((one) => [name, one]));
  return String(new URLSearchParams(pairs.filter(([, one]) => one != null && one !== "")));
}

async function ask(method, path, body, timeoutMs = TIMEOUT_MS) {
  const key = session.key;
  const headers = { "Content-Type": "application/json", ...(key && { Authorization: `Bearer ${key}` }) };
  for (let tries = 1; ; tries++) {
    const signal = AbortSignal.timeout(timeoutMs);
    const [response, reply] = await exchange(path, { method, headers, signal, body: JSON.stringify(body) });
    if (response.ok) {
      session.dispatchEvent(new Event("answer"));
      return reply;
    }
    if (response.status === 429 && tries < TRIES_WHEN_LIMITED) {
      await new Promise((resume) => setTimeout(resume, 1000 * (Number(response.headers.get("Retry-After")) || 1)));
      continue;
    }
    const failure = new Failure(
      reply?.reason ?? `The server answered ${response.status}.`,
      reply?.code,
      response.status,
    );
    if (response.status === 401 && key === session.key) session.dispatchEvent(new Event("locked"));
    throw failure;
  }
}

/** A reply that is cut short counts as none. A proxy's error page need not be JSON. */
async function exchange(path, request) {
  try {
    const response = await fetch(path, request);
    const reading = response.status === 204 ? Promise.resolve({}) : response.json();
    return [response, await (response.ok ? reading : reading.catch(() => null))];
  } catch {
    throw new Failure("The server does not answer.", "no_answer", 0);
  }
}

/** Kept until the tab is closed. A browser may deny a frame any storage, which only a reload minds. */
export const remembered = {
  read(name) {
    try {
      return JSON.parse(sessionStorage.getItem(name));
    } catch {
      return null;
    }
  },
  write(name, value) {
    try {
      sessionStorage.setItem(name, JSON.stringify(value));
    } catch {}
  },
};
