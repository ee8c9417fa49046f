// The diagram with its tools, beside a panel. The panel says which flow and which steps the diagram shows.

import { buildScene } from "../diagram/scene.js";
import { drawSymbol, SYMBOLS, themeColours } from "../diagram/symbols.js";
import { h, memo, redraw } from "../dom.js";
import { deviceOf, placeOf } from "../grid.js";
import { areIdsShown } from "../names.js";
import { theme } from "../theme.js";
import { choice, empty } from "../widgets.js";
import { inspector } from "./inspector.js";
import { searchBox } from "./search.js";

const MODES = [
  ["feeder", "Feeder"],
  ["voltage", "Voltage"],
  ["loading", "Loading"],
];
const LINE_KEYS = [
  ["faulted", "Where the fault may lie"],
  ["dotted", "No supply"],
  ["dashed", "Stale or doubtful data"],
];
const NO_STEPS = [];

let mode = "feeder";
let showsKey = false;

export function stage(watch, panelOf, detail) {
  const { grid, state, tags } = watch;
  if (!grid) return empty(watch.feeds.model.error ? "" : "Loading the network…");
  const { panel, flow = state, steps = NO_STEPS, stepsDone = 0, move, lit, study, onPick } = panelOf(watch, detail);
  const scene = watch.memo("scene", buildScene)(grid, state && flow, state, tags, mode, watch.unfolded);
  const faults = watch.memo("fault places", faultPlaces)(grid, watch.faults, tags);
  const overlay = watch.memo("overlay", buildOverlay)(
    grid,
    steps,
    stepsDone,
    move,
    lit,
    watch.selected,
    faults,
    areIdsShown(),
  );
  watch.onPick = onPick ?? ((element) => watch.select(element));
  watch.diagram.show(scene, overlay, theme());
  const zoom = (text, label, onclick) => h("button", { "aria-label": label, title: label, onclick }, text);
  const tools = h(
    "div.tools",
    searchBox(watch),
    choice("Colour by", MODES, mode, (value) => (mode = value)),
    h(
      "div.choice",
      zoom("+", "Zoom in", () => watch.diagram.zoomBy(1.6)),
      zoom("−", "Zoom out", () => watch.diagram.zoomBy(1 / 1.6)),
      zoom("Fit", "Fit the whole network", () => watch.diagram.fit()),
    ),
    grid.hasServiceLevel && serviceToggle(watch),
    study && h("strong.study-label", "Study: not the real state"),
  );
  const view = h(
    "div.diagram",
    { class: study && "study" },
    tools,
    watch.diagram.canvas,
    legend(scene),
    inspector(watch, scene, flow, study),
  );
  return h("div.stage", view, h("aside", { key: panelOf.name }, panel));
}

function serviceToggle(watch) {
  const isOn = watch.unfolded === true || watch.unfolded.size > 0;
  const onclick = () => watch.unfold(isOn ? new Set() : true);
  return h("button", { onclick }, isOn ? "Fold the service level" : "Show the service level");
}

/** One for each open event that has a place, and for each fault tag that is none of theirs. */
function faultPlaces(grid, events, tags) {
  const placesOf = (element, ids) => ids.map((id) => placeOf(grid, { element, id })).filter(Boolean);
  const found = (events?.open ?? []).map(({ state, branches, buses, lost_buses: lost }) => ({
    text: state === "located" ? "Fault" : state === "loss_of_source" ? "Supply lost" : "Possible fault",
    places: [...placesOf("branch", branches), ...placesOf("bus", [...buses, ...lost])],
  }));
  const known = new Set(found.flatMap(({ places }) => places.map(({ bus, edge }) => bus ?? edge)));
  for (const tag of tags?.filter((each) => each.kind === "fault") ?? []) {
    const places = placesOf(tag.element, [tag.id]).filter(({ bus, edge }) => !known.has(bus ?? edge));
    found.push({ text: "Fault", places });
  }
  return found
    .filter(({ places }) => places.length)
    .map(({ text, places }) => {
      const edges = places.map(({ edge }) => edge).filter(Boolean);
      // A switch is drawn in the middle of its branch.
      return { text, edges, place: edges.length ? { edge: edges[edges.length >> 1], along: 0.8 } : places[0] };
    });
}

function buildOverlay(grid, actions, stepsDone, move, lit, selected, faults) {
  const steps = actions.map((action, index) => {
    const { element, id } = deviceOf(grid, action);
    const [place, device] = [placeOf(grid, { element, id }), grid.items[element]?.get(id)];
    return { place, device, number: index + 1, isLit: index + 1 === lit, isDone: index < stepsDone };
  });
  const place = selected && placeOf(grid, selected);
  const isMoved = (edge) => !edge.isFolded && move.buses.has(edge.from) && move.buses.has(edge.to);
  const moving = move ? grid.edges.filter((edge) => isMoved(edge) && (!edge.stubs || !edge.switches.length)) : [];
  const glowing = [...moving, place?.edge, steps[lit - 1]?.place?.edge].filter(Boolean);
  return { steps: steps.filter((step) => step.place), selected: place, glowing, faults };
}

const samples = memo(() =>
  Object.values(SYMBOLS).map((symbol) => {
    const canvas = Object.assign(document.createElement("canvas"), { width: 52, height: 52 });
    const context = canvas.getContext("2d");
    context.scale(2, 2);
    drawSymbol(context, { ...symbol, shift: [0, 0] }, [13, 13], 6.5, themeColours());
    return h("li", canvas, symbol.name);
  }),
);

function legend({ keys }) {
  const toggle = () => ((showsKey = !showsKey), redraw());
  const lines = LINE_KEYS.map(([style, text]) => h("li", h("i", { class: style }), text));
  const colours = keys.map(([colour, text]) => h("span", colour && h("i", { colour: `var(--${colour})` }), text));
  return h(
    "div.legend",
    showsKey && h("ul.card", { "aria-label": "Symbols" }, samples(theme()), lines),
    h("div", h("button", { "aria-expanded": showsKey, onclick: toggle }, "Key"), colours),
  );
}
