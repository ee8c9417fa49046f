import { Feed } from "../api.js";
import { axis, chart } from "../charts.js";
import { h } from "../dom.js";
import { counted, kw, pu } from "../format.js";
import { farEnd, openAfter, trace } from "../grid.js";
import { empty } from "../widgets.js";

/** Each line of the supply, from its near end to its far, as [ohms from the source, voltage]. */
function profileLines(grid, open, buses, voltages) {
  const voltageOf = new Map(buses.map((id, index) => [id, voltages[index]]));
  const { order, feeding } = trace(grid, open);
  const ohms = new Map();
  return order.flatMap((bus) => {
    const edge = feeding[bus.index];
    const near = edge && farEnd(edge, bus);
    const length = edge?.element === "branch" && !edge.isTransformer ? Math.hypot(edge.r_ohm, edge.x_ohm) : 0;
    ohms.set(bus, (ohms.get(near) ?? 0) + length);
    const line = edge ? [near, bus].map((each) => [ohms.get(each), voltageOf.get(each.id)]) : [];
    const isPrimary = edge && [near, bus].every((each) => !each.area && !each.isHighVoltage);
    return isPrimary && line.every(([, voltage]) => voltage > 0) ? [line] : [];
  });
}

function drawProfile(grid, profile, advice, policy) {
  const before = profileLines(grid, openAfter(advice.open, advice.actions, true), profile.buses, profile.before_pu);
  const after = profileLines(grid, new Set(advice.open), profile.buses, profile.after_pu);
  const points = [...before, ...after].flat();
  if (!points.length) return empty("No line of the primary has supply.");
  const x = axis("Line impedance from the source, Ω", [0, ...points.map((point) => point[0])], { count: 5 });
  const usual = grid.buses.findLast((bus) => !bus.area && !bus.isHighVoltage);
  const limits = [policy?.v_min_pu ?? usual.v_min_pu ?? 0.9, policy?.v_max_pu ?? usual.v_max_pu ?? 1.1];
  const near = limits.filter((limit) => points.some((point) => Math.abs(point[1] - limit) < 0.02));
  const y = axis("Voltage, pu", [...points.map((point) => point[1]), ...near]);
  const hasSteps = advice.actions.length > 0;
  const keys = [
    hasSteps && ["before", "Before"],
    ["after", hasSteps ? "After" : "Now"],
    near.length && ["limit", "Limit"],
  ];
  const lowest = (summary) => pu(summary.primary_voltage?.lowest.v_pu ?? summary.v_min_pu);
  const title = `The lowest voltage goes from ${lowest(advice.before)} to ${lowest(advice.after)}`;
  const weight = before.length > 1000 ? "dense" : before.length > 100 && "fine";
  return chart({ title, x, y, keys: keys.filter(Boolean) }, (_x, _y, path) => [
    h("path.limit", { d: path(near.map((limit) => [x.min, x.max].map((end) => [end, limit]))) }),
    hasSteps && h("path.before", { class: weight, d: path(before) }),
    h("path.after", { class: weight, d: path(after) }),
  ]);
}

export function profileChart(watch, advice) {
  const feed = watch.memo("profile feed", (id) => new Feed(() => watch.get(`/advice/${id}/profile`), 2000))(advice.id);
  watch.memo("profile revision", () => feed.readAt && feed.outdate())(advice.revision);
  const profile = feed.shown();
  if (!profile) return empty(feed.error ? "It is not available." : "Loading…");
  return watch.memo("profile", (grid) => drawProfile(grid, profile, advice, watch.state?.policy))(watch.grid, profile);
}

export function savingChart({ saving_curve: curve, actions }) {
  const advised = actions.filter((action) => ["open", "close"].includes(action.kind)).length;
  const x = axis("Switch operations", [0, ...curve.map((each) => each.operations)], { count: 6, isWhole: true });
  const y = axis("Saving by switching, kW", [0, ...curve.map((each) => each.saving_kw)], { count: 3 });
  const text = (each) =>
    `${counted(each.operations, "operation")}: ${kw(each.saving_kw)}${each.within_limits ? "" : ", outside limits"}`;
  return chart({ title: curve.map(text).join("; "), x, y, height: 160 }, (toX, toY, path) => [
    h("path.after", { d: path([[[0, 0], ...curve.map((each) => [each.operations, each.saving_kw])]]) }),
    curve.map((each) => {
      const [cx, cy, isAdvised] = [toX(each.operations), toY(each.saving_kw), each.operations === advised];
      const label =
        (isAdvised || !each.within_limits) &&
        h("text.end", { x: cx - 4, y: cy + 19 }, each.within_limits ? "advised" : "breaks a limit");
      return h("g", h("circle", { class: isAdvised && "advised", cx, cy, r: 4.5 }, h("title", text(each))), label);
    }),
  ]);
}
