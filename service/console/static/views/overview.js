// The network as it is. Any outage is in the headline above, so the limits come first here, and then the savings.

import { h } from "../dom.js";
import { clock, kw, number, percent, pu, span } from "../format.js";
import { isAtServiceLevel } from "../grid.js";
import { chip, linkTo, section, table, tile } from "../widgets.js";
import { endedNotice, statusChip } from "./advice.js";
import { elementLink, noteList, tagList, violationsByKind, voltageFigures } from "./parts.js";
import { clearControl } from "./situation.js";

const MOST_SOURCES = 8;

export function overviewPanel(watch) {
  const { state, latest } = watch;
  const advice =
    latest &&
    h("a.teaser", { href: linkTo(watch.id, "advice") }, h("span.chips", statusChip(latest)), h("span", latest.reason));
  return {
    panel: [
      endedNotice(watch),
      faultEvents(watch),
      state ? limits(watch, state) : !watch.feeds.state.error && h("p.muted", "Solving the network…"),
      advice && section("Advice", advice),
      state && section("Load and loss", figures(watch, state)),
      tagList(watch),
      state && h("div", details(watch, state)),
    ],
  };
}

function faultEvents(watch) {
  const item = (event) =>
    h("li", h("span.muted", clock(event.opened_at)), " ", event.summary, clearControl(watch, event));
  return watch.faults?.open.length > 0 && section("Fault events", h("ul.plain.events", watch.faults.open.map(item)));
}

function mostLoaded(grid, state) {
  const isHigher = (each, most) =>
    each.loading_pct > (most?.loading_pct ?? -1) && !isAtServiceLevel(grid, { element: "branch", id: each.id });
  return state.branches.reduce((most, each) => (each.loading_pct != null && isHigher(each, most) ? each : most), null);
}

function limits(watch, state) {
  const service = state.violations.filter((each) => isAtServiceLevel(watch.grid, each));
  const primary = state.violations.filter((each) => !service.includes(each));
  const row = (title, value, element) => {
    const isBroken = primary.some((each) => each.element === element.element && each.id === element.id);
    return [title, h(isBroken ? "strong.bad" : "strong", value), elementLink(watch, element, { isBare: true })];
  };
  const rows = voltageFigures(state).map(([title, of]) =>
    row(title, pu(of(state).v_pu), { element: "bus", id: of(state).bus }),
  );
  const branch = watch.memo("most loaded", mostLoaded)(watch.grid, state);
  if (branch)
    rows.push(row("Highest primary loading", percent(branch.loading_pct), { element: "branch", id: branch.id }));
  const verdict =
    state.data.oldest_age_s == null
      ? chip("warning", "Not measured: these figures are the model's")
      : !primary.length && chip("good", "The primary keeps every limit");
  return section(
    "Limits",
    h("div.chips", verdict),
    violationsByKind(watch, primary, "primary"),
    h("div.figures.headless.extremes", table(["Figure", ">Value", "Where"], rows, "Extremes")),
    violationsByKind(watch, service, "service"),
  );
}

function figures(watch, state) {
  const loadKw = state.loads.reduce((sum, load) => sum + load.p_kw, 0);
  const { age_s, oldest_age_s, coverage_pct, readings_used } = state.data;
  const ageS = age_s == null ? null : age_s + (performance.now() - watch.feeds.state.readAt) / 1000;
  return h(
    "div.tiles",
    tile("Load supplied", kw(loadKw - state.unserved_kw)),
    state.unserved_kw > 0 && watch.situation === null
      ? tile("Normally unfed", kw(state.unserved_kw))
      : tile("Load off", kw(state.unserved_kw), state.unserved_kw > 0 && "alarm"),
    tile("Loss", kw(state.loss_kw)),
    tile("Data age", ageS == null ? "none" : span(ageS), oldest_age_s == null && "warning"),
    tile("Load measured", percent(coverage_pct), coverage_pct < state.policy.min_coverage_pct && "warning"),
    tile("Points in use", number(readings_used)),
  );
}

function details(watch, state) {
  const largest = state.sources.toSorted((a, b) => b.p_kw - a.p_kw).slice(0, MOST_SOURCES);
  const rows = largest.map(({ id, p_kw }) => [elementLink(watch, { element: "source", id }), kw(p_kw)]);
  const title = state.sources.length > MOST_SOURCES ? `The largest of ${state.sources.length} sources` : "Sources";
  return [
    noteList(state.warnings),
    section(title, h("div.figures.headless", table(["Source", ">Supplies"], rows, "Sources"))),
  ];
}
