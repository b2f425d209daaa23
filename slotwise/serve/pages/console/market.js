// The market now. The server gives running totals, and rates are worked out from those.
import { useRef } from "preact/hooks";
import { Chart } from "../parts/chart.js";
import { Card, Tile, Title } from "../parts/controls.js";
import { html } from "../parts/html.js";
import { useLoad } from "../parts/loading.js";
import { report, sum } from "../parts/reports.js";
import { Table, text } from "../parts/table.js";
import { DASH, longDay, moment, money, number, percent, today } from "../parts/wording.js";

const CHART_SECONDS = 120;
const BAR_SECONDS = 2;
const RATE_SECONDS = 10;

/** The last two minutes of them. Totals run from a server's start, so a restart begins anew. */
export function useReadings(now) {
  const kept = useRef([]);
  if (now && now !== kept.current.at(-1)) {
    kept.current = [
      ...kept.current.filter((then) => then.started === now.started && now.time - then.time <= CHART_SECONDS),
      now,
    ];
  }
  return kept.current;
}

const pace = (name, then, now) => (now.time > then.time ? (now[name] - then[name]) / (now.time - then.time) : null);
const milliseconds = (ms) => (ms == null ? DASH : `${number(ms, ms < 10 ? 2 : 0)} ms`);

export function Market({ readings, isLive }) {
  const now = readings.at(-1);
  const then = readings.find((past) => now.time - past.time <= RATE_SECONDS);
  const slots = (name) => now[name] - (now.slots_offered > then.slots_offered ? then[name] : 0);
  const tile = (label, value, note) =>
    html`<${Tile} label=${label} value=${isLive ? value : DASH} note=${isLive ? note : "No answer"} />`;
  const spending = `${money(pace("billed_micros", then, now) * 60)} a minute`;
  const spend = useSpendToday();
  const columns = [
    text("Time", (it) => moment(it.time)),
    text("Code", (it) => it.code),
    text("Reason", (it) => it.reason),
  ];
  return html`<${Title} text="The market now" about=${isLive ? `This server has run since ${moment(now.started)}` : `Last heard at ${moment(now.time)}`} />
    <div class="stack ${isLive && !now.trouble ? "" : "stale"}">
      <div class="tiles">
        ${tile("Queries a second", number(pace("queries", then, now), 1), `${number(now.queries)} in all`)}
        ${tile("Slots filled", percent(slots("slots_filled") / slots("slots_offered")), `${number(now.events)} events`)}
        ${tile("Median latency", milliseconds(now.latency_ms?.median), `99% within ${milliseconds(now.latency_ms?.p99)}`)}
        ${spend.error?.status === 404 ? tile("Spend", spending, "Totals need --history") : tile(`Spend on ${longDay(today())}`, money(spend.error ? null : spend.data), spending)}
        ${tile("Rejects", number(now.rejects), `${number(now.shed)} requests shed`)}
      </div>
      <${Card} title="Queries a second" about="The last two minutes">
        <${Chart} name="Queries a second" points=${rates(readings)} word=${number} />
      <//>
      <${Card} title="Recent rejects">
        <${Table} name="Recent rejects" columns=${columns} rows=${now.recent_rejects} empty="Nothing was rejected." />
      <//>
    </div>`;
}

/** From the history, since the server's own total begins again at each restart. */
function useSpendToday() {
  const day = today();
  return useLoad(async () => sum(await report(["day"], { from: day, to: day }, {})).spend_micros, [day], {
    everyMs: 5000,
  });
}

function rates(readings) {
  const end = readings.at(-1).time;
  return Array.from({ length: CHART_SECONDS / BAR_SECONDS }, (_, at) => {
    const ago = CHART_SECONDS - BAR_SECONDS * at;
    const [then, now] = [
      readings.findLast((it) => it.time <= end - ago),
      readings.find((it) => it.time >= end - ago + BAR_SECONDS),
    ];
    return { label: `${ago} s ago`, value: then && now ? pace("queries", then, now) : null };
  });
}
