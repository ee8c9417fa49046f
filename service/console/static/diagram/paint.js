// Draw a scene, and over it what is selected or advised. `view` turns the layout's points into pixels.

import { pointOf } from "./layout.js";
import { drawSymbol, SYMBOLS } from "./symbols.js";

const STYLES = {
  live: { weight: 1, dashes: [] },
  tie: { weight: 0.55, dashes: [] },
  open: { weight: 0.5, dashes: [] },
  stale: { weight: 1, dashes: [4, 2.5] },
  dead: { weight: 1.1, dashes: [0.01, 2.2] },
};
// The usual edge's length on the screen from which a detail is shown.
const SHOWN_FROM_PX = { closed: 13, manual: 13, transformer: 8, service: 22, buses: 22, generators: 52 };
const LINES_TO_A_PATH = 64; // One long path takes far longer to fill than many short ones.

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const lineWidth = (view) => clamp(view.edgePx / 7, 1.1, 2.6);
export const symbolSize = (view) => clamp(view.edgePx / 3.2, 2.4, 7.5);

export const isShown = (view, kind) => view.edgePx >= (SHOWN_FROM_PX[kind] ?? 0);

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
  for (const { colour, dash, isSpur, isService, lines } of scene.strokes) {
    // From afar, a large network is read by the main lines that join its sources and its open points.
    const isFar = view.edgePx < SHOWN_FROM_PX.closed;
    const width = lineWidth(view) * STYLES[dash].weight * (isService || (isFar && isSpur) ? 0.55 : isFar ? 2 : 1);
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
  const isCrowded = scene.grid.items.generator.size > 30 && view.edgePx < SHOWN_FROM_PX.generators;
  for (const { kind, point, tint } of scene.symbols) {
    if (!isShown(view, kind)) continue;
    const at = view.toScreen(point);
    const sizePx = symbolSize(view) * (kind === "generator" && isCrowded ? 0.55 : 1);
    if (view.mayShow(at, at)) drawSymbol(context, SYMBOLS[kind], at, sizePx, colours, tint);
  }
}

const inView = (view, point) => [view.toScreen(point)].filter((at) => view.mayShow(at, at));

function paintBuses(context, view, { grid }, colours) {
  context.fillStyle = colours.muted;
  for (const [x, y] of grid.buses.flatMap((bus) => (bus.isFolded ? [] : inView(view, bus.point))))
    context.fillRect(x - 1.25, y - 1.25, 2.5, 2.5);
}

/** Under the scene: a glow along the load that a step moves and what is selected, and another along a fault. */
export function paintGlow(context, view, { glowing, faults }, colours) {
  const faulted = faults.flatMap((fault) => fault.edges);
  Object.assign(context, { lineWidth: 4.5 * lineWidth(view) + 3, lineCap: "round", lineJoin: "round" });
  for (const [colour, edges] of Object.entries({ glow: glowing, "fault-glow": faulted })) {
    context.strokeStyle = colours[colour];
    strokeLines(
      context,
      view,
      edges.map((edge) => edge.line),
    );
  }
}

/** A ring around what is selected, and around each device of a plan. */
export function paintMarks(context, view, { steps, selected }, colours) {
  function ring(place, colour, width, radius) {
    Object.assign(context, { strokeStyle: colours[colour], lineWidth: width });
    context.beginPath();
    context.arc(...view.toScreen(pointOf(place)), radius, 0, 2 * Math.PI);
    context.stroke();
  }
  if (selected) ring(selected, "ink", 2, 13);
  for (const { place, isLit, isDone } of steps)
    ring(place, isDone ? "muted" : "action", isLit ? 3.5 : 1.5, isLit ? 13 : 10);
}
