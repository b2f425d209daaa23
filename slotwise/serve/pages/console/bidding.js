// Shows and changes the way in which an account bids.
import { change, given, quotedId } from "../parts/accounts.js";
import { Card, Field, Form, useDraft } from "../parts/controls.js";
import { html } from "../parts/html.js";
import { WAYS, wayOf } from "../parts/strategies.js";
import { exactMoney } from "../parts/wording.js";

export function Bidding({ account }) {
  const params = Object.entries(account.params).map(([name, value]) => [`params.${name}`, String(value ?? "")]);
  const draft = useDraft({ way: wayOf(account), program: account.program ?? "", ...Object.fromEntries(params) });
  const { way, program } = draft.values;
  const defaults = way === "program" ? (account.program ? account.params : {}) : (WAYS[way].params ?? {});

  async function save() {
    const typed = (name) => draft.values[`params.${name}`]?.trim();
    const read = (name) =>
      name === "rival" || typeof defaults[name] === "string" || Number.isNaN(Number(typed(name)))
        ? typed(name)
        : Number(typed(name));
    await change(account, (now) => {
      const valueOf = (name) =>
        draft.edited.includes(`params.${name}`) ? (typed(name) ? read(name) : null) : now.params[name];
      const params = given(Object.fromEntries(Object.keys(defaults).map((name) => [name, valueOf(name)])));
      if (way === "program") return { params, ...(draft.edited.includes("program") && { program }) };
      return { params, strategy: way || null, ...(now.program && !way && { program: null }) };
    });
    return `How ${quotedId(account)} bids is saved.`;
  }

  const param = ([name, fallback]) =>
    html`<${Field} key=${name} label=${name} size="narrow" required=${way !== "program" && fallback == null} placeholder=${fallback}
      ...${draft.field(`params.${name}`)} value=${draft.values[`params.${name}`] ?? ""} />`;
  const limit = account.paced_bid_micros != null && ` That limit is now ${exactMoney(account.paced_bid_micros)}.`;
  return html`<${Card} title="Bidding">
    ${account.missing?.length > 0 && html`<p class="warning">No row can bid: they lack a ${account.missing.join(", ")}.</p>`}
    <${Form} run=${save} draft=${draft} class="stack">
      <${Field} label="Bids by" hint="${WAYS[way].about}${limit || ""}" options=${Object.entries(WAYS).map(([id, it]) => [id, it.name ?? id])} ...${draft.field("way")} />
      ${way === "program" && html`<${Field} as="textarea" label="Program" rows="8" required spellcheck=${false} ...${draft.field("program")} />`}
      <div class="line">${Object.entries(defaults).map(param)}<button>Save bidding</button></div>
    <//>
  <//>`;
}
