import { h } from "./dom.js";
import { clock, day, number } from "./format.js";

const MARGIN = { left: 52, right: 14, top: 22, bottom: 36 };

/** Round limits and ticks around these values. */
export function axis(label, values, { count = 4, isWhole = false } = {}) {
  const [least, most] = values.reduce(([a, b], each) => [Math.min(a, each), Math.max(b, each)], [Infinity, -Infinity]);
  const rough = Math.max((most - least || Math.abs(most) || 1) / count, isWhole ? 1 : 1e-4);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((each) => each * power >= rough * 0.9);
  const first = Math.floor(least / step + 1e-9);
  const last = Math.max(Math.ceil(most / step - 1e-9), first + 1);
  const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const ticks = Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
  return { label, min: first * step, max: last * step, ticks, write: (value) => number(value, digits) };
}

/** Between two times, with a tick at each round `stepMs` of the local clock. */
export function timeAxis(min, max, stepMs) {
  const offset = new Date().getTimezoneOffset() * 60000;
  const first = Math.ceil((min - offset) / stepMs) * stepMs + offset;
  const ticks = Array.from({ length: Math.ceil((max - first) / stepMs) }, (_, index) => first + index * stepMs);
  return { label: "Local time", min, max, ticks, write: (time) => (stepMs >= 864e5 ? day(time) : clock(time).slice(0, 5)) };
}

/** `draw` gets the two scales, and `path`, which joins lists of [x, y] into lines. */
export function chart({ title, x, y, width = 400, height = 190, keys = [] }, draw) {
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  const scale =
    ({ min, max }, from, to) =>
    (value) =>
      +(from + ((value - min) / (max - min)) * (to - from)).toFixed(1);
  const [toX, toY] = [scale(x, MARGIN.left, right), scale(y, bottom, MARGIN.top)];
  const path = (lines) => lines.map((line) => `M${line.map(([a, b]) => `${toX(a)} ${toY(b)}`).join("L")}`).join("");
  const frame = [
    h("path.grid", { d: path(y.ticks.map((tick) => [x.min, x.max].map((end) => [end, tick]))) }),
    y.ticks.map((tick) => h("text.end", { x: MARGIN.left - 6, y: toY(tick) + 4 }, y.write(tick))),
    x.ticks.map((tick) => h("text.middle", { x: toX(tick), y: bottom + 15 }, x.write(tick))),
    h("text", { x: 2, y: 11 }, y.label),
    h("text.end", { x: right, y: height - 3 }, x.label),
  ];
  const picture = { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title };
  const key = ([style, text]) =>
    h("span", h("svg", { viewBox: "0 0 22 8" }, h("path", { class: style, d: "M0 4H22" })), text);
  const legend = keys.length > 0 && h("figcaption", keys.map(key));
  return h("figure.chart", h("svg", picture, h("g", frame), h("g", draw(toX, toY, path))), legend);
}
