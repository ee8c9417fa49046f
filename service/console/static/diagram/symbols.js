// Each symbol has a shape of its own, drawn in a square from -1 to 1, so that none depends on its colour.

const box = (half) => `M${-half} ${-half}H${half}V${half}H${-half}Z`;
const ring = (radius, x = 0) =>
  `M${x - radius} 0a${radius} ${radius} 0 1 0 ${2 * radius} 0a${radius} ${radius} 0 1 0 ${-2 * radius} 0`;

function symbol(name, { outline, fill = "paper", stroke = "ink", detail, letter, shift = [0, 0], leastPx = 0 }) {
  return {
    name,
    outline: new Path2D(outline),
    fill,
    stroke,
    detail: detail && new Path2D(detail),
    letter,
    shift,
    leastPx,
  };
}

export const SYMBOLS = {
  source: symbol("Source", {
    outline: box(1.25),
    fill: "ink",
    stroke: "paper",
    detail: "M-.8 0q.4-1.1 .8 0t.8 0",
    leastPx: 4,
  }),
  closed: symbol("Closed switch", { outline: box(0.5), fill: "tint", stroke: null }),
  manual: symbol("Closed, manual", { outline: ring(0.5), fill: "tint", stroke: null }),
  open: symbol("Open point", { outline: box(0.75), leastPx: 3.5 }),
  unknown: symbol("Unknown state", { outline: box(1), fill: "warning-fill", letter: "?", leastPx: 7 }),
  transformer: symbol("Transformer", { outline: ring(0.65, -0.4) + ring(0.65, 0.4), fill: null }),
  regulator: symbol("Regulator or tap changer", {
    outline: ring(1),
    detail: "M-1.3 1.300L1.3-1.300M.5-1.300H1.300V-.5",
    leastPx: 5,
  }),
  service: symbol("Service transformer, folded", {
    outline: "M0-1.600V-.5M-.55-.5H.55L0 .45Z",
    stroke: "muted",
    shift: [0, 1.6],
  }),
  capacitor: symbol("Capacitor", {
    outline: "M0-1.900V-.3M-.9-.3H.9M-.9 .3H.9M0 .3V1",
    fill: null,
    shift: [0, 1.9],
    leastPx: 5,
  }),
  generator: symbol("Generator", { outline: ring(1), detail: "M0 1V1.9", letter: "G", shift: [0, -1.9] }),
  tag: symbol("Tag", {
    outline: "M-1 1V-.5L0-1.400L1-.5V1Z",
    fill: "warning-fill",
    letter: "T",
    shift: [1.5, 1.7],
    leastPx: 7,
  }),
  fault: symbol("Fault", {
    outline: "M.5-1.700L-1 .25H-.1L-.5 1.700L1-.35H.1Z",
    fill: "alarm",
    stroke: "alarm",
    leastPx: 7,
  }),
  violation: symbol("Limit broken", {
    outline: "M0-1.400L1.3 .9H-1.300Z",
    fill: "alarm",
    stroke: "paper",
    letter: "!",
    shift: [0, -1.6],
    leastPx: 6,
  }),
  stale: symbol("No fresh data", {
    outline: ring(1),
    fill: "warning-fill",
    detail: "M0-.6V0L.5 .3",
    shift: [0, -1.7],
    leastPx: 7,
  }),
};

/** `tint` is the colour of the line that it sits on. */
export function drawSymbol(
  context,
  { outline, fill, stroke, detail, letter, shift, leastPx },
  [x, y],
  sizePx,
  colours,
  tint = "muted",
) {
  const size = Math.max(sizePx, leastPx);
  context.save();
  context.translate(x + shift[0] * size, y + shift[1] * size);
  context.scale(size, size);
  context.lineWidth = Math.min(1.5, size / 3.5) / size;
  context.strokeStyle = colours[fill === "warning-fill" ? "on-warning" : stroke];
  context.fillStyle = colours[fill === "tint" ? tint : fill];
  if (fill) context.fill(outline);
  if (stroke) context.stroke(outline);
  if (detail) context.stroke(detail);
  if (letter && size > 4) {
    context.scale(0.1, 0.1);
    Object.assign(context, {
      font: "700 14px system-ui, sans-serif",
      textAlign: "center",
      fillStyle: context.strokeStyle,
    });
    context.fillText(letter, 0, 5.5);
  }
  context.restore();
}

/** Looks each name up among the page's custom properties, once. */
export function themeColours() {
  const style = getComputedStyle(document.documentElement);
  return new Proxy(
    {},
    { get: (known, name) => (known[name] ??= style.getPropertyValue(`--${name}`).trim() || "#000") },
  );
}
