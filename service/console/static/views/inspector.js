// The values of the selected place, and where each comes from.

import { Feed } from "../api.js";
import { ageOf } from "../connection.js";
import { h } from "../dom.js";
import { amount, counted, kw, percent, sentence, span, valueOf } from "../format.js";
import { labelOf, loadsAt, placeOf } from "../grid.js";
import { ask, control } from "../widgets.js";
import { planOutage } from "./orders.js";
import { protectionRows } from "./protection.js";
import { setTag, tagItem } from "./tags.js";
import { trialControls } from "./whatif.js";

const NAMES = {
  p_kw: "Power",
  q_kvar: "Reactive",
  current_a: "Current",
  voltage_pu: "Voltage",
  set_point_pu: "Set-point",
};
const SETTINGS = ["state", "position", "mode", "set_point_pu"];
const MOST_PARTS = 8;
const withId = (results, id) => results.find((each) => each.id === id) ?? {};
const powers = (result) => ({ p_kw: result.p_kw, q_kvar: result.q_kvar });

const steppedValues = (element) => (id, flow) => {
  const { mode, set_point_pu } = flow.local_controls.find((each) => each.element === element && each.id === id) ?? {};
  return { position: flow[`${element}s`][id], ...(mode && { mode }), ...(set_point_pu && { set_point_pu }) };
};

/** By element, its values in a flow. */
const VALUES = {
  bus: (id, flow) => ({ voltage_pu: withId(flow.buses, id).v_pu }),
  source: (id, flow) => powers(withId(flow.sources, id)),
  generator: (id, flow) => powers(withId(flow.generators, id)),
  load: (id, _, state) => powers(withId(state.loads, id)),
  capacitor: steppedValues("capacitor"),
  tap: steppedValues("tap"),
  switch: (id, flow) => ({ state: withId(flow.switches, id).state, current_a: withId(flow.switches, id).current_a }),
  branch: (id, flow) => ({ ...powers(withId(flow.branches, id)), current_a: withId(flow.branches, id).current_a }),
};

/** The selected element first, then what shares its place. */
function partsAt(grid, selected) {
  const { bus, edge } = (selected && placeOf(grid, selected)) ?? {};
  if (!bus && !edge) return [];
  const switches = edge?.switches.map(({ id }) => ({ element: "switch", id }));
  const all = bus
    ? [{ element: "bus", id: bus.id }, ...bus.attached]
    : [...switches, edge, edge.tap && { element: "tap", id: edge.id }];
  const names = [selected, ...all.filter(Boolean)].map(({ element, id }) => [`${element} ${id}`, { element, id }]);
  return [...new Map(names).values()].slice(0, MOST_PARTS);
}

function pointsFeed(watch, parts) {
  const read = ({ element, id }) => watch.get(`/points?${new URLSearchParams({ element, id })}`);
  return new Feed(async () => (await Promise.all(parts.map(read))).flatMap((each) => each.points));
}

export function inspector(watch, scene, flow, study) {
  const parts = watch.memo("parts", partsAt)(watch.grid, watch.selected);
  if (!parts.length) return null;
  const points = watch.memo("points", pointsFeed)(watch, parts).shown(1500);
  const { bus, edge } = placeOf(watch.grid, parts[0]);
  const link = (each) =>
    h("button.link", { onclick: () => watch.select(each, { goesThere: true }) }, labelOf(watch.grid, each));
  const neighbours = bus
    ? bus.edges.slice(0, 12).map(link)
    : [link({ element: "bus", id: edge.from.id }), "and ", link({ element: "bus", id: edge.to.id })];
  const head = scene.supply.head[(bus ?? edge.to).index] ?? (edge && scene.supply.head[edge.from.index]);
  const isDead = (bus ? [bus] : [edge.from, edge.to]).every((each) => scene.supply.feeding[each.index] === undefined);
  return h(
    "section.inspector.card",
    { tabindex: -1, "aria-label": "Selected element" },
    h("button.quiet.close", { "aria-label": "Close", onclick: () => watch.select(null) }, "✕"),
    h(
      "div",
      parts.map((part) => partView(watch, part, flow, points, study)),
    ),
    h(
      "p.muted",
      isDead ? h("strong.bad", "No supply. ") : head && `Feeder ${head.feeder}. `,
      bus ? "Leads to " : "Between ",
      neighbours,
    ),
    bus?.serves && serviceNote(watch, bus),
  );
}

function serviceNote(watch, bus) {
  const areas = [...bus.serves];
  function show() {
    watch.unfold(new Set([...watch.unfolded, ...areas]));
    watch.diagram.goTo([bus, ...areas.flat()].map((each) => ({ bus: each })));
  }
  const button = areas.some(([first]) => first.isFolded) && h("button.link", { onclick: show }, "Show them");
  return h("p.muted", `Feeds ${counted(loadsAt(areas.flat()).length, "load")} at the service level. `, button);
}

function partView(watch, part, flow, points, study) {
  const { element, id } = part;
  const [item, { state }] = [watch.grid.items[element].get(id), watch];
  const own = points?.filter((each) => each.element === element && each.id === id);
  const values = state && flow ? VALUES[element](id, flow, state) : {};
  const rows = Object.entries(values).map(([quantity, value]) => {
    const [shown, origin] = study ? [value, "in this study"] : provenance(state, part, quantity, value, own);
    return [NAMES[quantity] ?? sentence(quantity), valueOf(quantity, shown), origin];
  });
  if (element === "branch" && state && flow) {
    const result = withId(flow.branches, id);
    if (result.loading_pct != null) rows.push(["Loading", percent(result.loading_pct), "calculated"]);
    rows.push(["Loss", kw(result.loss_kw), "calculated"]);
  }
  for (const point of own?.filter((each) => !(each.quantity in values) || each.phase) ?? []) {
    const name = [NAMES[point.quantity] ?? sentence(point.quantity), point.phase].filter(Boolean).join(" ");
    rows.push([name, valueOf(point.quantity, point.value), point.status === "good" ? measured(point) : point.status]);
  }
  if (!study) rows.push(...protectionRows(watch, part, item));
  const tags = watch.tags?.filter((tag) => tag.element === element && tag.id === id) ?? [];
  const canBeTagged = !["load", "source"].includes(element);
  const buttons = h(
    "div.buttons",
    study && trialControls(watch, part, item, values),
    canBeTagged &&
      control("operate", "Tag…", () => setTag(watch, part), { "aria-label": `Tag ${element} ${item.name ?? id}` }),
    !study && element === "branch" && control("operate", "Plan an outage…", () => planOutage(watch, id)),
    !study && element === "switch" && item.kind === "manual" && state && reportControl(watch, id, values.state),
  );
  return h(
    "div.part",
    { key: `${element} ${id}` },
    h(
      "h2",
      h("span.muted", item.isTransformer ? "Transformer" : sentence(element)),
      " ",
      labelOf(watch.grid, part),
      " ",
      h("small", facts(element, item)),
    ),
    h(
      "table",
      h(
        "tbody",
        rows.map(([name, value, origin]) => h("tr", h("th", name), h("td.number", value), h("td.muted", origin))),
      ),
    ),
    h(
      "ul.plain",
      tags.map((tag) => tagItem(watch, tag)),
    ),
    buttons,
  );
}

const measured = (point) => `measured ${span(ageOf(point.time))} ago`;

function provenance(state, { element, id }, quantity, value, points) {
  if (!points) return [value, "…"];
  const point = points.find((each) => each.quantity === quantity && !each.phase);
  const isSetting = SETTINGS.includes(quantity);
  const isKnown = element === "load" ? withId(state.loads, id).origin !== "assumed" : state.data.oldest_age_s != null;
  const followsLoad = quantity === "position" && steppedValues(element)(id, state).mode === "automatic";
  const isModelled = (isSetting && !followsLoad) || element === "generator";
  const otherwise = isModelled ? "from the model" : isKnown ? "estimated" : "assumed";
  if (!point?.time)
    return [value, points.some((each) => each.phase && each.quantity === quantity) ? "from its phases" : otherwise];
  const finding = state.data.findings.find(
    (each) => each.element === element && each.id === id && each.quantity === quantity,
  );
  if (finding)
    return [
      value,
      `${isSetting ? "inferred" : otherwise}; its reading, ${valueOf(quantity, point.value)}, is not believed`,
    ];
  if (point.status === "good") return [point.value, measured(point)];
  return [
    quantity === "state" ? "unknown" : value,
    `${quantity === "state" ? "" : `${otherwise}; `}its reading is ${point.status === "bad" ? "bad" : "stale"}`,
  ];
}

function facts(element, item) {
  const known = [
    item.name && `id ${item.id}`,
    element === "bus" && amount(item.kv, "kV", item.kv < 1 ? 2 : 1),
    element === "switch" && `${item.kind ?? "remote"}, normally ${item.state ?? "closed"}`,
    item.rating_a && `rated ${amount(item.rating_a, "A", 0)}`,
    item.step_kvar && `${item.steps ?? 1} × ${amount(item.step_kvar, "kvar", 0)}`,
    item.locked && "locked",
    item.in_service === false && "out of service",
  ];
  return known.filter(Boolean).join(", ");
}

/** A manual switch has no telemetry, so the crew's word is its reading. */
function reportControl(watch, id, state) {
  const [value, name] = [state === "open" ? "closed" : "open", labelOf(watch.grid, { element: "switch", id })];
  const text = h(
    "p",
    `Confirm that the crew has reported ${name} ${value}. This records its state, and operates nothing.`,
  );
  const send = () =>
    watch.call("POST", "/readings", { readings: [{ element: "switch", id, quantity: "state", value }] });
  return control("send_readings", `Report ${value}…`, () => ask(`Report ${name} ${value}`, text, "Record", send));
}
