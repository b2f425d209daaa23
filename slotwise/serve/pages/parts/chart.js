// A bar chart of `points`, each a `label` and a `value`. `word` writes a value.
import { html } from "./html.js";

const LINES = 4;
const LABELS = 4;

export function Chart({ name, points, word, leastStep = 1 }) {
  const values = points.map((point) => (Number.isFinite(point.value) ? point.value : 0));
  const [least, most] = [Math.min(0, ...values), Math.max(0, ...values)];
  const step = roundStep(Math.max((most - least) / LINES, leastStep));
  const [low, high] = [Math.floor(least / step), Math.max(Math.ceil(most / step), 1)];
  const height = (value) => `${(100 * value) / step / (high - low)}%`;
  const place = (value) => height(value - low * step);
  const lines = Array.from({ length: high - low + 1 }, (_, at) => (low + at) * step);
  const every = Math.ceil(points.length / LABELS);
  const bar = ({ label, value }, at) =>
    html`<div class=${at < points.length / 2 ? "bar" : "bar late"}>
      <i style=${{ bottom: place(Math.min(values[at], 0)), height: height(Math.abs(values[at])) }}></i>
      ${at % every === Math.floor((every - 1) / 2) && html`<span class="label">${label}</span>`}
      <span class="tip">${label}<b>${word(value)}</b></span>
    </div>`;
  return html`<div class="chart" role="img" aria-label="${name}, from ${word(least)} to ${word(most)}">
    <div class="axis">${lines.map((value) => html`<span style=${{ bottom: place(value) }}>${word(value)}</span>`)}
      <span class="widest">${word(high * step)}</span></div>
    <div class="bars">${lines.map((value) => html`<hr style=${{ bottom: place(value) }} />`)}${points.map(bar)}</div>
  </div>`;
}

/** The next of 1, 2, 5, 10, 20 and so on. */
function roundStep(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= size);
}
