import { h } from "../dom.js";
import { kw, number, percent, pu, span } from "../format.js";
import { linkTo, section, table, tile } from "../widgets.js";
import { endedNotice, statusChip } from "./advice.js";
import { elementLink, noteList, tagList, violationList } from "./parts.js";

const MOST_SOURCES = 8;

export function overviewPanel(watch) {
  const { state, latest } = watch;
  const advice =
    latest && h("a.teaser", { href: linkTo(watch.id, "advice") }, statusChip(latest), h("span", latest.reason));
  return {
    panel: [
      endedNotice(watch),
      state && h("div", figures(watch, state)),
      advice && section("Latest advice", advice),
      tagList(watch),
      state && h("div", details(watch, state)),
    ],
  };
}

function figures(watch, state) {
  const breaks = (...kinds) => state.violations.some((each) => kinds.includes(each.kind)) && "alarm";
  const loadKw = state.loads.reduce((sum, load) => sum + load.p_kw, 0);
  const ageS =
    state.data.age_s == null ? null : state.data.age_s + (performance.now() - watch.feeds.state.readAt) / 1000;
  return [
    h(
      "div.tiles",
      tile("Load", kw(loadKw)),
      tile("Loss", kw(state.loss_kw)),
      tile("Load off", kw(state.unserved_kw), state.unserved_kw > 0 && "alarm"),
      tile("Lowest voltage", pu(state.v_min_pu), breaks("undervoltage")),
      tile("Highest voltage", pu(state.v_max_pu), breaks("overvoltage")),
      tile("Highest loading", percent(state.max_loading_pct), breaks("overload")),
      tile("Data age", ageS == null ? "none" : span(ageS), state.data.oldest_age_s == null && "warning"),
      tile(
        "Load measured",
        percent(state.data.coverage_pct),
        state.data.coverage_pct < state.policy.min_coverage_pct && "warning",
      ),
      tile("Points in use", number(state.data.readings_used)),
    ),
    violationList(watch, "Limits broken", state.violations),
  ];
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
