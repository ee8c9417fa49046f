// A model as a graph. Edges are its branches, and then the switches that join two buses.

import { label } from "./format.js";
import { distinctNames } from "./names.js";

const byId = (items) => new Map(items.map((item) => [item.id, item]));
const ALONG = { from: 0.2, both: 0.5, to: 0.8 };
export const ATTACHED = { source: "sources", load: "loads", generator: "generators", capacitor: "capacitors" };

export function buildGrid(model, outline) {
  const buses = model.buses.map((bus, index) => ({ ...bus, index, edges: [], attached: [] }));
  const items = { bus: byId(buses), branch: new Map(), switch: new Map(), tap: new Map() };
  const edges = [];

  function addEdge(element, fields, toBus = fields.to_bus) {
    const [from, to] = [items.bus.get(fields.from_bus), items.bus.get(toBus)];
    const edge = { ...fields, element, index: edges.length, from, to, switches: [] };
    for (const list of [edges, from.edges, to.edges]) list.push(edge);
    return edge;
  }

  for (const line of model.lines ?? []) items.branch.set(line.id, addEdge("branch", line));
  for (const unit of model.transformers ?? []) {
    const ends = new Set([unit.to_bus, ...(unit.windings?.each.slice(2).map((winding) => winding.bus) ?? [])]);
    const [edge] = [...ends].map((bus) => addEdge("branch", { ...unit, isTransformer: true }, bus));
    items.branch.set(unit.id, edge);
    if (unit.tap) items.tap.set(unit.id, { ...unit.tap, id: unit.id, name: unit.name, edge, along: 0.5 });
  }
  for (const fields of model.switches ?? []) {
    const edge = fields.branch == null ? addEdge("switch", fields) : items.branch.get(fields.branch);
    const device = { ...fields, edge, along: ALONG[fields.end ?? "both"] };
    edge.switches.push(device);
    items.switch.set(device.id, device);
  }
  for (const [element, collection] of Object.entries(ATTACHED)) {
    items[element] = byId((model[collection] ?? []).map((each) => ({ ...each, element, at: items.bus.get(each.bus) })));
    for (const item of items[element].values()) item.at.attached.push(item);
  }
  const normallyOpen = new Set(model.switches?.filter((each) => each.state === "open").map((each) => each.id));
  for (const { element, id, feeder } of outline.heads) {
    const head = placeOf({ items }, { element, id })?.edge;
    if (head) head.feeder = feeder;
  }
  markLevels(items.bus, outline);
  const [sources, names] = [[...items.source.values()].map((source) => source.at), distinctNames(Object.values(items))];
  return { buses, edges, items, normallyOpen, sources, names, hasServiceLevel: outline.service_buses.length > 0 };
}

/** A bus of the service level gets its `area`, which is all that hangs together there. What feeds that `serves` it. */
function markLevels(buses, outline) {
  for (const id of outline.high_voltage_buses) if (buses.has(id)) buses.get(id).isHighVoltage = true;
  const service = new Set(outline.service_buses.map((id) => buses.get(id)).filter(Boolean));
  for (const first of service) {
    if (first.area) continue;
    const area = (first.area = [first]);
    for (const bus of area) {
      for (const next of bus.edges.map((edge) => farEnd(edge, bus))) {
        if (!service.has(next)) (next.serves ??= new Set()).add(area);
        else if (!next.area) (next.area = area).push(next);
      }
    }
  }
}

export const labelOf = (grid, { element, id }) => label(id, grid?.items[element]?.get(id)?.name);
export const loadsAt = (buses) => [...buses].flatMap((bus) => bus.attached.filter((each) => each.element === "load"));

/** The part of the service level where an element is, if it is there. */
export function areaOf(grid, element) {
  const { bus, edge } = placeOf(grid, element) ?? {};
  return bus?.area ?? edge?.to.area ?? edge?.from.area;
}

export const isAtServiceLevel = (grid, element) => Boolean(areaOf(grid, element));

/** The bus or the edge where an element is. */
export function placeOf(grid, { element, id }) {
  const item = grid.items[element]?.get(id);
  if (!item) return null;
  return element === "bus" || item.at
    ? { bus: item.at ?? item }
    : { edge: item.edge ?? item, along: item.along ?? 0.5 };
}

const ELEMENT_OF_KIND = { open: "switch", close: "switch", regulator: "tap" };

/** The device that a step acts on. A `control` step names its kind only where a bank and a tap share the id. */
export function deviceOf(grid, { kind, device }) {
  if (kind !== "control") return { element: ELEMENT_OF_KIND[kind] ?? kind, id: device };
  const named = ["capacitor", "tap"].flatMap((element) =>
    [device, device.replace(new RegExp(`^${element}:`), "")].map((id) => ({ element, id })),
  );
  return named.find(({ element, id }) => grid.items[element].get(id)?.automatic) ?? { element: "tap", id: device };
}

export const farEnd = (edge, bus) => (edge.from === bus ? edge.to : edge.from);
export const conducts = (edge, open) => edge.in_service !== false && !edge.switches.some((each) => open.has(each.id));

/** The buses that have supply, from the sources outward; and by bus, the edge that feeds it and its feeder's head. */
export function trace(grid, open, isLost = () => false) {
  const order = grid.sources.filter((bus) => !isLost(bus));
  const [feeding, head] = [new Array(grid.buses.length), new Array(grid.buses.length)];
  for (const source of order) feeding[source.index] = head[source.index] = null;
  for (const bus of order) {
    for (const edge of bus.edges) {
      const next = farEnd(edge, bus);
      if (feeding[next.index] !== undefined || !conducts(edge, open) || isLost(next)) continue;
      feeding[next.index] = edge;
      head[next.index] = head[bus.index] ?? (edge.feeder ? edge : null);
      order.push(next);
    }
  }
  return { order, feeding, head };
}

export function openAfter(open, actions, isUndone = false) {
  const after = new Set(open);
  for (const { kind, device } of isUndone ? actions.toReversed() : actions) {
    if (kind === (isUndone ? "close" : "open")) after.add(device);
    else if (kind === (isUndone ? "open" : "close")) after.delete(device);
  }
  return after;
}

/** By step: the buses whose way of supply it changes, together with the other step of its pair. */
export function transfers(grid, { open, actions, restoration }) {
  const [moves, lost] = [[], new Set(restoration?.lost_buses)];
  const isLost = (bus) => lost.has(bus.id);
  let state = openAfter(open, actions, true);
  let before = trace(grid, state, isLost);
  actions.forEach((action, index) => {
    if (!action.may_stop && index + 1 < actions.length) return;
    const steps = actions.slice(moves.length, index + 1);
    const after = trace(grid, (state = openAfter(state, steps)), isLost);
    const move = { ...moved(before, after), lastStep: action.step };
    moves.push(...steps.map(() => move));
    before = after;
  });
  return moves;
}

function moved(before, after) {
  const buses = new Set();
  for (const bus of after.order) {
    const edge = after.feeding[bus.index];
    if (edge !== before.feeding[bus.index] || (edge && buses.has(farEnd(edge, bus)))) buses.add(bus);
  }
  const [first] = buses;
  if (!first)
    return { buses: new Set(before.order.filter((bus) => after.feeding[bus.index] === undefined)), isCut: true };
  const isRestored = before.feeding[first.index] === undefined;
  return { buses, isRestored, from: before.head[first.index], to: after.head[first.index] };
}
