// Draw a scene, and over it what is selected or advised. `view` turns the layout's points into pixels.

import { distance, pointOf } from "./layout.js";
import { drawSymbol, SYMBOLS } from "./symbols.js";

const STYLES = {
  live: { weight: 1, dashes: [] },
  tie: { weight: 0.55, dashes: [] },
  open: { weight: 0.5, dashes: [] },
  stale: { weight: 1, dashes: [4, 2.5] },
  dead: { weight: 1.1, dashes: [0.01, 2.2] },
};
// The usual edge's length on the screen from which a detail is shown.
const SHOWN_FROM_PX = { closed: 13, manual: 13, transformer: 8, buses: 22, names: 52 };
const BADGE_OFFSETS = [
  [16, -16],
  [-16, -16],
  [22, 0],
  [-22, 0],
  [16, 16],
  [-16, 16],
  [36, -16],
  [-36, -16],
];
const LINES_TO_A_PATH = 64; // One long path takes far longer to fill than many short ones.

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const lineWidth = (view) => clamp(view.edgePx / 7, 1.1, 2.6);
const symbolSize = (view) => clamp(view.edgePx / 3.2, 2.4, 7.5);

function strokeLines(context, view, lines) {
  let count = 0;
  context.beginPath();
  for (const line of lines) {
    const points = line.map(view.toScreen);
    if (!view.mayShow(points[0], points.at(-1))) continue;
    points.forEach(([x, y], index) => (index ? context.lineTo(x, y) : context.moveTo(x, y)));
    if (++count % LINES_TO_A_PATH) continue;
    context.stroke();
    context.beginPath();
  }
  context.stroke();
}

export function paintScene(context, view, scene, colours) {
  for (const { colour, dash, lines } of scene.strokes) {
    const width = lineWidth(view) * STYLES[dash].weight;
    Object.assign(context, {
      strokeStyle: colours[colour],
      lineWidth: width,
      lineCap: dash === "dead" ? "round" : "butt",
    });
    context.setLineDash(STYLES[dash].dashes.map((each) => each * Math.max(width, 1.5)));
    strokeLines(context, view, lines);
  }
  context.setLineDash([]);
  if (view.edgePx >= SHOWN_FROM_PX.buses) paintBuses(context, view, scene, colours);
  const isCrowded = scene.grid.items.generator.size > 30 && view.edgePx < SHOWN_FROM_PX.names;
  for (const { kind, point, tint } of scene.symbols) {
    if (view.edgePx < (SHOWN_FROM_PX[kind] ?? 0)) continue;
    const at = view.toScreen(point);
    const sizePx = symbolSize(view) * (kind === "generator" && isCrowded ? 0.55 : 1);
    if (view.mayShow(at, at)) drawSymbol(context, SYMBOLS[kind], at, sizePx, colours, tint);
  }
  paintNames(context, view, scene, colours);
}

const inView = (view, point) => [view.toScreen(point)].filter((at) => view.mayShow(at, at));

function paintBuses(context, view, { grid }, colours) {
  context.fillStyle = colours.muted;
  for (const [x, y] of grid.buses.flatMap((bus) => inView(view, bus.point)))
    context.fillRect(x - 1.25, y - 1.25, 2.5, 2.5);
}

/** The more important first, and none over another. */
function paintNames(context, view, { grid, open }, colours) {
  const taken = [];
  function label(text, [x, y], colour) {
    const shown = text.length > 18 ? `${text.slice(0, 17)}…` : text;
    const half = context.measureText(shown).width / 2 + 3;
    if (taken.some((other) => Math.abs(other.x - x) < other.half + half && Math.abs(other.y - y) < 12)) return;
    taken.push({ x, y, half });
    context.fillStyle = colours[colour];
    context.strokeText(shown, x, y);
    context.fillText(shown, x, y);
  }

  Object.assign(context, { font: "600 12px system-ui, sans-serif", textAlign: "center", lineJoin: "round" });
  Object.assign(context, { strokeStyle: colours.paper, lineWidth: 3 });
  for (const { id, at } of view.edgePx >= SHOWN_FROM_PX.manual ? grid.items.source.values() : []) {
    for (const [x, y] of inView(view, at.point)) label(id, [x, y - 15], "ink");
  }
  context.font = "11px system-ui, sans-serif";
  for (const id of view.edgePx >= SHOWN_FROM_PX.buses ? open : []) {
    const device = grid.items.switch.get(id);
    const ends = (device.along === 0.5 && device.edge.stubs) || [[null, pointOf(device)]];
    for (const [near, point] of ends) {
      for (const [x, y] of inView(view, point)) label(id, [x, y + (near?.[1] > point[1] ? -10 : 19)], "ink");
    }
  }
  for (const bus of view.edgePx >= SHOWN_FROM_PX.names ? grid.buses : []) {
    const isBelow = bus.attached.some((each) => each.element === "generator");
    for (const [x, y] of inView(view, bus.point)) label(bus.id, [x, y + (isBelow ? 15 : -8)], "muted");
  }
}

/** Under the scene: a glow along the load that a step moves, and along what is selected. */
export function paintGlow(context, view, { glowing }, colours) {
  Object.assign(context, {
    strokeStyle: colours.glow,
    lineWidth: 4.5 * lineWidth(view) + 3,
    lineCap: "round",
    lineJoin: "round",
  });
  strokeLines(
    context,
    view,
    glowing.map((edge) => edge.line),
  );
}

export function paintMarks(context, view, { steps, selected }, colours) {
  Object.assign(context, { font: "700 11px system-ui, sans-serif", textAlign: "center", lineWidth: 2 });
  const circle = (x, y, radius) => {
    context.beginPath();
    context.arc(x, y, radius, 0, 2 * Math.PI);
  };
  if (selected) {
    context.strokeStyle = colours.ink;
    circle(...view.toScreen(pointOf(selected)), 13);
    context.stroke();
  }
  const taken = steps.map(({ place }) => view.toScreen(pointOf(place)));
  const isFree = (spot) => taken.every((other) => distance(spot, other) > 19);
  for (const { place, text, isLit, isDone } of steps) {
    const [x, y] = view.toScreen(pointOf(place));
    const spots = BADGE_OFFSETS.map(([dx, dy]) => [x + dx, y + dy]);
    const badge = spots.find(isFree) ?? spots[0];
    taken.push(badge);
    context.strokeStyle = context.fillStyle = colours[isDone ? "muted" : "action"];
    context.lineWidth = isLit ? 3.5 : 1.5;
    circle(x, y, isLit ? 13 : 10);
    context.stroke();
    circle(...badge, 9);
    context.fill();
    context.fillStyle = colours.paper;
    context.fillText(isDone ? "✓" : text, badge[0], badge[1] + 4);
  }
}
