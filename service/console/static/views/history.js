import { Feed } from "../api.js";
import { axis, chart, timeAxis } from "../charts.js";
import { now } from "../connection.js";
import { h } from "../dom.js";
import { kwh, moment, sentence, span } from "../format.js";
import { choice, empty, failure, linkTo, table, tile } from "../widgets.js";

const PERIODS = [
  [600, "10 min"],
  [3600, "1 h"],
  [86400, "24 h"],
  [604800, "7 d"],
  [2592000, "30 d"],
];
const MOST_ENTRIES = 500;

export function historyView(watch) {
  const own = watch.own("history", () => ({ overS: null }));
  const feed = watch.memo("losses", (overS) => new Feed(() => readLosses(watch, own, overS)))(own.overS);
  const losses = feed.shown(5000);
  const total = (name) => losses?.steps.reduce((sum, step) => sum + step[name], 0);
  return h(
    "div.page",
    h(
      "div.heading",
      h("h1", "History"),
      choice("Period", PERIODS, own.overS, (value) => (own.overS = value)),
    ),
    failure(feed.error),
    h(
      "div.tiles",
      tile("Energy lost", kwh(total("loss_kwh"))),
      tile("Saved by advice carried out", kwh(total("saved_kwh"))),
      tile("On offer and not taken", kwh(total("offered_kwh"))),
      tile("Time with data", losses ? span(total("seconds")) : "–"),
    ),
    h(
      "section.card",
      h("h2", "Losses"),
      losses?.steps.length
        ? lossChart(losses, own.overS ?? 86400)
        : empty(losses ? "No run had data in this period." : "Loading…"),
    ),
    h("section.card.audit", h("h2", "Audit trail"), auditTrail(watch)),
  );
}

/** At first, the shortest period that holds the last day's data. */
async function readLosses(watch, own, overS) {
  const losses = await watch.get(`/losses?over_s=${overS ?? 86400}`);
  const ageS = (now() - new Date(losses.steps[0]?.time ?? 0)) / 1000;
  own.overS ??= Math.min(PERIODS.find(([seconds]) => seconds > ageS)?.[0] ?? Infinity, 86400);
  return losses;
}

function lossChart({ steps, step_s }, overS) {
  const tickS = [120, 600, 14400, 86400, 432000].find((each) => overS / each <= 7);
  const x = timeAxis(now() - 1000 * overS, now(), 1000 * tickS);
  const spells = [];
  let last = null;
  for (const { time, seconds, loss_kwh, saved_kwh } of steps) {
    const start = +new Date(time);
    const [loss, unadvised] = [loss_kwh, loss_kwh + saved_kwh].map((energy) => (3600 * energy) / seconds);
    if (last === null || start > last + 1000 * step_s) spells.push([]); // A gap stays a gap.
    last = start + 1000 * Math.max(step_s, seconds);
    spells
      .at(-1)
      .push(
        ...[start, start + 1000 * step_s].map((at) => ({ at: Math.min(Math.max(at, x.min), x.max), loss, unadvised })),
      );
  }
  const y = axis("Loss, kW", [0, ...spells.flat().flatMap((each) => [each.loss, each.unadvised])]);
  const lines = (name) => spells.map((spell) => spell.map((each) => [each.at, each[name]]));
  const between = lines("loss").map((line, index) => [...line, ...lines("unadvised")[index].reverse()]);
  const keys = [
    ["after", "Loss"],
    ["before dashed", "Had no advice been carried out"],
  ];
  return chart({ title: "Losses over time", x, y, width: 1180, height: 250, keys }, (_x, _y, path) => [
    h("path.saved", { d: path(between) }),
    h("path.before.dashed", { d: path(lines("unadvised")) }),
    h("path.after", { d: path(lines("loss")) }),
  ]);
}

function auditTrail(watch) {
  const feed = watch.feeds.audit;
  const page = feed.shown();
  if (!page) return failure(feed.error) || empty("Loading…");
  const rows = page.items.map(({ time, event, by, detail, advice }) => [
    moment(time),
    advice ? h("a", { href: linkTo(watch.id, `advice/${advice}`) }, sentence(event)) : sentence(event),
    by,
    detail,
  ]);
  const older = () => ((watch.auditLength = Math.min(4 * watch.auditLength, MOST_ENTRIES)), feed.outdate());
  const more =
    watch.auditLength < MOST_ENTRIES ? h("button", { onclick: older }, "Show older") : empty("The API has the rest.");
  return [table(["Time", "Event", "By", "Detail"], rows, "Audit trail"), page.next != null && h("div.buttons", more)];
}
