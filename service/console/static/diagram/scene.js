// What the diagram shows of one state of a network: the style of each edge, its symbols, and the key to its colours.

import { amps, number } from "../format.js";
import { conducts, farEnd, isAtServiceLevel, placeOf, trace } from "../grid.js";
import { pointOf } from "./layout.js";

const FEEDER_COLOURS = 8;
const SHADES = 5;
const MOST_VIOLATIONS = 12;

/** `flow` may be a what-if's, or missing; `state` is as measured. */
export function buildScene(grid, flow, state, tags, mode) {
  const open = flow
    ? new Set(flow.switches.filter((each) => each.state === "open").map((each) => each.id))
    : grid.normallyOpen;
  const supply = trace(grid, open, (bus) => flow && !flow.buses[bus.index].supplied);
  const { colourOf, keys } = flow
    ? COLOURINGS[mode](grid, flow, state.policy, supply)
    : { colourOf: () => "dead", keys: [] };
  const untrusted = new Set(state ? [...state.buses_in_doubt, ...state.buses_lacking_data] : []);
  const isAllStale = state && state.data.oldest_age_s == null;
  const isFed = (bus) => supply.feeding[bus.index] !== undefined;
  const strokes = new Map();
  const symbols = [];
  const mark = (kind, place, tint) => place && symbols.push({ kind, point: pointOf(place), tint });

  const mainLines = (grid.mainLines ??= findMainLines(grid));
  for (const edge of grid.edges) {
    if (edge.isFolded) continue;
    const isClosed = conducts(edge, open);
    const isDead = !isFed(edge.from) && !isFed(edge.to);
    const isStale = isAllStale || untrusted.has(edge.to.id) || untrusted.has(edge.from.id);
    const dash = isDead ? "dead" : !isClosed ? "open" : isStale ? "stale" : edge.stubs ? "tie" : "live";
    const colour = isDead ? "dead-section" : isClosed ? colourOf(edge) : "dead";
    const [isSpur, isService] = [mainLines.size > 0 && !mainLines.has(edge), Boolean(edge.from.area && edge.to.area)];
    const key = `${colour} ${dash} ${isSpur} ${isService}`;
    if (!strokes.has(key)) strokes.set(key, { colour, dash, isSpur, isService, lines: [] });
    strokes.get(key).lines.push(...(edge.stubs && !isClosed ? edge.stubs : [edge.line]));
    if (edge.isTransformer) mark(edge.tap && !edge.to.area ? "regulator" : "transformer", { edge, along: 0.5 });
    for (const device of edge.switches) {
      mark(open.has(device.id) ? "open" : device.kind === "manual" ? "manual" : "closed", device, colour);
      if (edge.stubs && device.along === 0.5 && open.has(device.id)) mark("open", { edge, along: 1 });
    }
  }
  const shown = grid.buses.filter((bus) => !bus.isFolded);
  for (const bus of shown) if ([...(bus.serves ?? [])].some(([first]) => first.isFolded)) mark("service", { bus });
  for (const element of ["capacitor", "generator", "source"]) {
    for (const item of grid.items[element].values()) if (!item.at.isFolded) mark(element, { bus: item.at });
  }
  for (const head of new Set([...untrusted].map((id) => supply.head[grid.items.bus.get(id).index]))) {
    if (head) mark("stale", { edge: head, along: 0.5 });
  }
  for (const id of state?.switches_in_doubt ?? []) mark("unknown", grid.items.switch.get(id));
  const isDrawn = (violation) => !isAtServiceLevel(grid, violation) || !isFolded(placeOf(grid, violation));
  for (const violation of flow?.violations.filter(isDrawn).slice(0, MOST_VIOLATIONS) ?? [])
    mark("violation", placeOf(grid, violation));
  for (const tag of tags ?? []) if (tag.kind !== "fault") mark("tag", placeOf(grid, tag));
  const feeders = feederLabels(grid, supply, mode === "feeder" && flow ? colourOf : () => "muted");
  return { grid, open, supply, strokes: [...strokes.values()], symbols, keys, feeders, busesShown: shown.length };
}

const normalSupply = (grid) => (grid.normalSupply ??= trace(grid, grid.normallyOpen));
const isFolded = ({ bus, edge }) => (bus ?? edge).isFolded;

/** The edges on the way from a source to an open point, in the normal state. */
function findMainLines(grid) {
  const [{ feeding }, found] = [normalSupply(grid), new Set()];
  for (const { edge: tie } of [...grid.normallyOpen].map((id) => grid.items.switch.get(id))) {
    found.add(tie);
    for (let bus of [tie.from, tie.to]) {
      for (let edge; (edge = feeding[bus.index]) && !found.has(edge); bus = farEnd(edge, bus)) found.add(edge);
    }
  }
  return found;
}

/** Each feeder's name, with the buses near its head beside which that may stand. A dead one keeps its normal name. */
function feederLabels(grid, { head }, colourOf) {
  const normal = normalSupply(grid);
  const isOwn = ({ index }) => normal.head[index] && [undefined, normal.head[index]].includes(head[index]);
  const own = normal.order.filter((bus) => !bus.isFolded && isOwn(bus));
  return [...Map.groupBy(own, (bus) => normal.head[bus.index])].map(([edge, buses]) => {
    const first = Math.min(Math.floor(buses.length / 12), 12);
    const colour = head[buses[first].index] ? colourOf(edge) : "ink";
    return { name: edge.feeder, colour, buses: buses.slice(first, first + 12) };
  });
}

/** Neighbouring feeders get different colours, which stay with them as load moves. */
function feederColours(grid) {
  const { head } = normalSupply(grid);
  const neighbours = new Map(head.filter(Boolean).map((edge) => [edge, new Set()]));
  for (const { from, to } of grid.edges) {
    neighbours.get(head[from.index])?.add(head[to.index]);
    neighbours.get(head[to.index])?.add(head[from.index]);
  }
  const colours = new Map();
  for (const [edge, others] of neighbours) {
    const taken = new Set([...others].map((each) => colours.get(each)));
    const options = Array.from({ length: FEEDER_COLOURS }, (_, step) => (colours.size + step) % FEEDER_COLOURS);
    colours.set(edge, options.find((each) => !taken.has(each)) ?? options[0]);
  }
  return colours;
}

/** Greys for the ordinary, darker toward `to`. */
function shading(from, to, write) {
  const shadeOf = (value) =>
    Math.min(Math.max(Math.floor((SHADES * (value - from)) / (to - from || 1)), 0), SHADES - 1);
  const middle = (shade) => write(from + ((shade + 0.5) * (to - from)) / SHADES);
  return {
    of: (value) => `shade-${shadeOf(value)}`,
    keys: [0, 2, 4].map((shade) => [`shade-${shade}`, middle(shade)]),
  };
}

const COLOURINGS = {
  feeder(grid, _flow, _policy, { head, feeding }) {
    grid.feederColours ??= feederColours(grid);
    const colourOf = (edge) => {
      const own = head[(feeding[edge.from.index] === edge ? edge.from : farEnd(edge, edge.from)).index];
      return own ? `feeder-${grid.feederColours.get(own) ?? own.index % FEEDER_COLOURS}` : "shade-3";
    };
    return { colourOf, keys: [] };
  },

  voltage(_grid, flow, policy) {
    const { highest, lowest } = flow.primary_voltage ?? {};
    const shades = shading(
      highest?.v_pu ?? flow.v_max_pu,
      lowest?.v_pu ?? flow.v_min_pu,
      (value) => `${number(value, 3)} pu`,
    );
    const margin = (bus) => {
      const { v_pu } = flow.buses[bus.index];
      const [low, high] = [policy.v_min_pu ?? bus.v_min_pu ?? 0.9, policy.v_max_pu ?? bus.v_max_pu ?? 1.1];
      return high - low < 0.02 && v_pu >= low && v_pu <= high ? 1 : Math.min(v_pu - low, high - v_pu);
    };
    const colourOf = ({ from, to }) => {
      const live = [from, to].filter((bus) => flow.buses[bus.index].supplied);
      const least = Math.min(...live.map(margin));
      if (least < 0.01) return least < -1e-6 ? "alarm" : "warning-line";
      return shades.of(Math.min(...live.map((bus) => flow.buses[bus.index].v_pu)));
    };
    return { colourOf, keys: [...shades.keys, ["warning-line", "within 0.01 pu of a limit"], ["alarm", "outside"]] };
  },

  loading(_grid, flow, { max_loading_pct: limit }) {
    const results = new Map(flow.branches.map((each) => [each.id, each]));
    const resultOf = (edge) => (edge.element === "branch" ? results.get(edge.id) : null);
    if (flow.branches.every((each) => each.loading_pct == null)) {
      const shades = shading(
        0,
        flow.branches.reduce((most, each) => Math.max(most, each.current_a), 0),
        amps,
      );
      return {
        colourOf: (edge) => shades.of(resultOf(edge)?.current_a ?? 0),
        keys: [...shades.keys, [null, "no ratings"]],
      };
    }
    const shades = shading(0, 0.8 * limit, (value) => `${number(value)} %`);
    const colourOf = (edge) => {
      const loading = resultOf(edge)?.loading_pct ?? 0;
      return loading > limit ? "alarm" : loading > 0.8 * limit ? "warning-line" : shades.of(loading);
    };
    const abnormal = [
      ["warning-line", `over ${number(0.8 * limit)} %`],
      ["alarm", `over ${number(limit)} %`],
    ];
    return { colourOf, keys: [...shades.keys, ...abnormal] };
  },
};
