// The words on the diagram, the most important first. None lies over another, or over a faulted section.

import { label } from "../format.js";
import { spoken } from "../names.js";
import { distance, pointOf } from "./layout.js";
import { isShown, symbolSize } from "./paint.js";
import { along, Room } from "./room.js";
import { drawSymbol, SYMBOLS } from "./symbols.js";

// The usual edge's length on the screen from which a kind of name is shown.
const SHOWN_FROM_PX = { sources: 13, open: 22, taps: 26, units: 48, closed: 62, buses: 130 };
const TOOLS_PX = { width: 620, height: 48 }; // The search box and the buttons lie over that corner.
const FEW = 40; // So few of a kind are named at any zoom.
const MOST_NAMES = 400;
const NEVER_HIDDEN = ["source", "open", "regulator", "tag", "unknown"];
const LONGEST_NAME = 28;
const SIDES = [
  [0, 1],
  [0, -1],
  [1, 0],
  [-1, 0],
];
const CORNERS = [[1, -1], [-1, -1], [1, 1], [-1, 1], ...SIDES];
const FONTS = { bold: "600 12px system-ui, sans-serif", plain: "11px system-ui, sans-serif" };

const nameOf = ({ id, name }) => spoken(label(id, name));

export function paintLabels(context, view, scene, overlay, colours) {
  const room = new Room(view);
  room.take([TOOLS_PX.width / 2, TOOLS_PX.height / 2], TOOLS_PX.width, TOOLS_PX.height);
  const onScreen = (point) => [view.toScreen(point)].filter((at) => view.mayShow(at, at));
  Object.assign(context, { textAlign: "center", textBaseline: "middle", lineJoin: "round" });
  for (const edge of overlay.faults.flatMap((fault) => fault.edges)) keepClear(room, edge.line.map(view.toScreen));
  for (const { place } of overlay.steps) room.take(view.toScreen(pointOf(place)), 20);
  spareScene(room, scene);
  for (const { place, text } of overlay.faults) {
    for (const at of onScreen(pointOf(place))) callOut(context, room, at, colours, { text, colour: "alarm" });
  }
  // A device may have several steps.
  for (const steps of Map.groupBy(overlay.steps, (step) => step.device).values()) {
    const [{ place, device }, isDone] = [steps[0], steps.every((step) => step.isDone)];
    const badge = isDone ? "✓" : steps.map((step) => step.number).join(", ");
    const words = { badge, text: nameOf(device), colour: isDone ? "muted" : "action" };
    for (const at of onScreen(pointOf(place))) callOut(context, room, at, colours, words);
  }
  paintNames(context, room, scene, new Set(overlay.steps.map((step) => step.device)), colours);
  context.textBaseline = "alphabetic";
}

function keepClear(room, points) {
  if (room.view.mayShow(points[0], points.at(-1))) for (const at of along(points, 10)) room.take(at, 14);
}

function spareScene(room, { strokes, symbols }) {
  const { view } = room;
  for (const { lines, isSpur } of strokes) {
    for (const line of isSpur && !isShown(view, "closed") ? [] : lines) {
      const points = line.map(view.toScreen);
      if (view.mayShow(points[0], points.at(-1))) for (const at of along(points, 5)) room.spare(at, 0, 1);
    }
  }
  for (const { kind, point } of symbols.filter((each) => isShown(view, each.kind))) {
    const sizePx = Math.max(symbolSize(view), SYMBOLS[kind].leastPx);
    const at = view.toScreen(point).map((value, axis) => value + SYMBOLS[kind].shift[axis] * sizePx);
    if (!view.mayShow(at, at)) continue;
    if (NEVER_HIDDEN.includes(kind)) room.take(at, 2 * sizePx);
    else room.spare(at, 1.2 * sizePx, 5);
  }
}

/** A plate beside a place, with a line to it. In a crowd it keeps only its badge, which without one is the fault's. */
function callOut(context, room, at, colours, { badge, text, colour }) {
  context.font = FONTS.bold;
  const badgePx = Math.max(context.measureText(badge ?? "").width + 10, 19);
  const fullPx = badgePx + context.measureText(text).width + 10;
  const whole = room.beside(at, fullPx, 21, [13, 26, 42, 62], CORNERS);
  const [x, y] = whole ?? room.beside(at, badgePx, 21, [13, 26, 42], CORNERS) ?? [at[0] + 18, at[1] - 18];
  const width = whole ? fullPx : badgePx;
  const left = x - width / 2;
  Object.assign(context, { strokeStyle: colours[colour], lineWidth: 1.2 });
  const near = [Math.min(Math.max(at[0], left), left + width), y];
  const inset = badge ? 10 / (distance(at, near) || 10) : 0;
  context.beginPath();
  context.moveTo(...at.map((value, axis) => value + inset * (near[axis] - value)));
  context.lineTo(...near);
  context.stroke();
  for (const [fill, px] of [["panel", width], ...(badge ? [[colour, badgePx]] : [])]) {
    context.fillStyle = colours[fill];
    context.beginPath();
    context.roundRect(left, y - 9.5, px, 19, 4);
    context.fill();
    context.stroke();
  }
  context.fillStyle = colours.panel;
  if (badge) context.fillText(badge, left + badgePx / 2, y + 0.5);
  else drawSymbol(context, { ...SYMBOLS.fault, leastPx: 0 }, [left + 11, y], 4.4, colours);
  context.fillStyle = colours[colour === "action" ? "ink" : colour];
  if (whole) context.fillText(text, left + badgePx + (width - badgePx) / 2, y + 0.5);
}

function paintNames(context, room, { grid, open, feeders }, inPlan, colours) {
  const { view } = room;
  let count = 0;
  function write(name, point, colour, gap = 8) {
    const at = view.toScreen(point);
    if (count > MOST_NAMES || !view.mayShow(at, at)) return false;
    const whole = typeof name === "string" ? spoken(name) : nameOf(name);
    const text = whole.length > LONGEST_NAME ? `${whole.slice(0, 12)}…${whole.slice(13 - LONGEST_NAME)}` : whole;
    const place = room.beside(at, context.measureText(text).width + 4, 13, [gap, gap + 5], SIDES);
    if (!place) return false;
    context.fillStyle = colours[colour];
    context.strokeText(text, ...place);
    context.fillText(text, ...place);
    return ++count;
  }
  const shown = (kind, items) => (view.edgePx >= SHOWN_FROM_PX[kind] || items.length <= FEW ? items : []);
  const near = (kind, items) => (view.edgePx >= SHOWN_FROM_PX[kind] ? items() : []);
  const isFree = (item) => !inPlan.has(item) && !(item.edge ?? item.at).isFolded;
  const all = (element) => [...grid.items[element].values()].filter(isFree);

  Object.assign(context, { font: FONTS.bold, strokeStyle: colours.paper, lineWidth: 3 });
  for (const source of shown("sources", all("source"))) write(source, source.at.point, "ink", 11);
  for (const { name, colour, buses } of shown("open", feeders)) buses.some((bus) => write(name, bus.point, colour, 4));
  context.font = FONTS.plain;
  for (const device of shown("open", [...open].map((id) => grid.items.switch.get(id)).filter(isFree))) {
    const stubs = device.along === 0.5 && device.edge.stubs;
    for (const point of stubs ? stubs.map((stub) => stub[1]) : [pointOf(device)]) write(device, point, "ink");
  }
  for (const tap of near("taps", () => all("tap"))) write(tap, pointOf(tap), "ink", 10);
  for (const unit of near("units", () => [...all("capacitor"), ...all("generator")]))
    write(unit, unit.at.point, "muted", 10);
  for (const device of near("closed", () => all("switch")))
    if (!open.has(device.id)) write(device, pointOf(device), "ink", 6);
  for (const bus of near("buses", () => grid.buses)) if (!bus.isFolded) write(bus, bus.point, "muted", 4);
}
