// The day ahead: the load with its band, the limits at risk, and the planned steps.

import { Feed } from "../api.js";
import { axis, chart, timeAxis } from "../charts.js";
import { now } from "../connection.js";
import { h, redraw } from "../dom.js";
import { actionText, counted, kw, kwh, label, moment, violationText, weekdayClock } from "../format.js";
import { labelOf } from "../grid.js";
import { chip, empty, failure, linkTo, notice, table, tile } from "../widgets.js";

const [HOUR_MS, PAST_S] = [3_600_000, 6 * 3600];
const SOURCES = { supplied: "The utility's own", history: "From its history" };
const timeOf = (each) => +new Date(each.time ?? each);
const keyOf = (zone) => `${zone.element}:${zone.id}`;
const nameOf = ({ name }) => name[0].toUpperCase() + name.slice(1);

export function dayView(watch) {
  const own = watch.own("day", () => ({
    zone: null,
    past: new Feed(() => watch.get(`/history?over_s=${PAST_S}`)),
    forecast: new Feed(() => watch.get("/forecast")),
    study: new Feed(() => watch.get("/day"), 500),
  }));
  // A new forecast brings a run, and so does whatever moves a device.
  watch.memo(
    "day's advice",
    () => own.forecast.readAt && [own.forecast, own.study].forEach((each) => each.outdate()),
  )(watch.latest?.id);
  const forecast = own.forecast.shown(15_000);
  const heading = h("div.heading", h("h1", "The day ahead"), clockNote(forecast));
  if (!forecast) return h("div.page", heading, failure(own.forecast.error) || empty("Loading…"));
  const feeders = h("section.card", h("h2", "Feeders"), h("div.scrolls", zoneTable(forecast, own)));
  if (!forecast.zones.some((zone) => zone.source)) {
    const text = "There is no forecast yet. It needs three days of history, a historian's export or one of your own.";
    return h("div.page", heading, notice("calm", text), feeders);
  }
  const study = own.study.shown(own.study.value?.finished_at ? 15_000 : 500);
  const schedule = study?.result;
  const whyNot = own.study.error?.message ?? study?.error?.detail;
  const waiting = whyNot
    ? notice("warning", `The day is not planned: ${whyNot}`)
    : empty("Planning the day. This can take a minute…");
  const zone = forecast.zones.find((each) => keyOf(each) === own.zone);
  return h(
    "div.page",
    heading,
    announcements(watch),
    schedule && tiles(schedule),
    h(
      "section.card",
      h("h2", zone ? `${nameOf(zone)}: load less generation` : "All feeders: load less generation"),
      loadChart(forecast, own.past.shown(60_000), zone, schedule),
    ),
    h("section.card.risks", h("h2", "Limits at risk"), schedule ? riskTable(schedule, watch.grid) : waiting),
    schedule && h("section.card.planned", h("h2", "Planned steps"), stepTable(schedule)),
    feeders,
  );
}

function clockNote(forecast) {
  const isElsewhere = forecast && forecast.time_zone !== Intl.DateTimeFormat().resolvedOptions().timeZone;
  return (
    isElsewhere && h("span.muted", `Times are by this computer's clock. The advice's own are in ${forecast.time_zone}.`)
  );
}

function announcements(watch) {
  const link = h("a", { href: linkTo(watch.id, "advice") }, "Open the advice");
  return (watch.latest?.expected_violations ?? []).map((each) =>
    notice(each.is_likely ? "warning" : "calm", h("span", each.message, " ", each.is_prevented && link)),
  );
}

function tiles({ periods, energy_kwh, before_kwh, operations }) {
  const hours = (name) => periods.reduce((sum, each) => sum + each.hours * (each[name].length > 0), 0);
  const [alone, planned] = [hours("violations_before"), hours("violations")];
  return h(
    "div.tiles",
    tile("Out of limits with no steps", `${alone} h`, alone > 0 && "warning"),
    tile("Out of limits as planned", `${planned} h`, planned > 0 && "warning"),
    tile("Planned switching", counted(operations, "operation")),
    tile(energy_kwh > before_kwh ? "More loss as planned" : "Saved as planned", kwh(Math.abs(before_kwh - energy_kwh))),
  );
}

/** The sums of these columns at each time, in runs of times at which all of them are known. */
function spells({ times, zones }, chosen, names) {
  const summed = zones.filter((zone) => chosen.has(keyOf(zone)));
  const found = [[]];
  times.forEach((time, index) => {
    if (summed.some((zone) => zone.net_kw[index] == null)) return found.push([]);
    found.at(-1).push([timeOf(time), ...names.map((name) => summed.reduce((sum, zone) => sum + zone[name][index], 0))]);
  });
  return found.filter((each) => each.length);
}

function loadChart(forecast, past, zone, schedule) {
  const chosen = new Set((zone ? [zone] : forecast.zones.filter((each) => each.source)).map(keyOf));
  const ahead = spells(forecast, chosen, ["net_kw", "low_kw", "high_kw"]);
  const measured = past ? spells(past, chosen, ["net_kw"]) : [];
  const x = timeAxis(now() - 1000 * PAST_S, now() + 24 * HOUR_MS, 3 * HOUR_MS);
  const y = axis("kW", [0, ...[...ahead, ...measured].flat().flatMap(([, ...values]) => values)]);
  const column = (spell, index) => spell.map((each) => [each[0], each[index]]);
  const periods = schedule?.periods ?? [];
  const bars = (name) =>
    periods
      .filter((each) => each[name].length)
      .map((each) => [timeOf(each), Math.min(timeOf(each) + each.hours * HOUR_MS, x.max)])
      .map(([from, to]) => [
        [from, y.min],
        [to, y.min],
        [to, y.max],
        [from, y.max],
      ]);
  const [atRisk, broken] = [bars("at_risk_before"), bars("violations_before")];
  const changes = periods.filter((each) => each.actions.length);
  const keys = [
    measured.length > 0 && ["measured", "Measured"],
    ["after", "Forecast"],
    ["band wide", "10 to 90 %"],
    atRisk.length > 0 && ["at-risk wide", "With no steps a limit may break"],
    broken.length > 0 && ["broken wide", "It is expected to"],
    changes.length > 0 && ["dashed", "Planned steps"],
  ];
  const upright = (time) => [y.min, y.max].map((end) => [time, end]);
  const picture = { title: "The forecast load with its band", x, y, width: 1180, height: 260 };
  return chart({ ...picture, keys: keys.filter(Boolean) }, (toX, toY, path) => [
    h("path.at-risk", { d: path(atRisk) }),
    h("path.broken", { d: path(broken) }),
    h("path.band", { d: path(ahead.map((spell) => [...column(spell, 2), ...column(spell, 3).reverse()])) }),
    h("path.before", { d: path([upright(now())]) }),
    h("text.middle", { x: toX(now()), y: toY(y.max) - 5 }, "now"),
    h("path.dashed", { d: path(changes.map((each) => upright(timeOf(each)))) }),
    h("path.measured", { d: path(measured.map((spell) => column(spell, 1))) }),
    h("path.after", { d: path(ahead.map((spell) => column(spell, 1))) }),
  ]);
}

const levelOf = (broken, atRisk) => (broken.length ? 2 : atRisk.length ? 1 : 0);
const LEVELS = [
  ["good", "Kept"],
  ["calm", "May break"],
  ["warning", "Expected to break"],
];

/** One row for each run of half-hours in which a limit is at risk, with or without the steps. */
function riskTable({ periods }, grid) {
  const runs = [];
  let wasAtRisk = false;
  for (const period of periods) {
    const alone = levelOf(period.violations_before, period.at_risk_before);
    const planned = levelOf(period.violations, period.at_risk);
    if ((alone || planned) && !wasAtRisk) runs.push([]);
    wasAtRisk = Boolean(alone || planned);
    if (wasAtRisk) runs.at(-1).push({ ...period, alone, planned });
  }
  if (!runs.length) return empty("No limit is at risk within the forecast's band.");
  const row = (run) => {
    const found = run.flatMap((each) => [...each.at_risk_before, ...each.violations_before, ...each.at_risk]);
    const excess = (each) => Math.abs(each.value / each.limit - 1);
    const worst = found.reduce(
      (most, each) => (excess(each) > excess(most) ? each : most),
      run[0].violations[0] ?? found[0],
    );
    return [
      weekdayClock(run[0].time),
      weekdayClock(timeOf(run.at(-1)) + run.at(-1).hours * HOUR_MS),
      `${worst.element} ${label(worst.id, worst.name)}: ${violationText(worst, labelOf(grid, { element: "bus", id: worst.bus }))}`,
      ...["alone", "planned"].map((name) => chip(...LEVELS[Math.max(...run.map((each) => each[name]))])),
    ];
  };
  return table(["From", "Until", "At worst", "With no steps", "As planned"], runs.map(row), "Limits at risk");
}

function stepTable({ periods, reason }) {
  const rows = periods
    .filter((each) => each.actions.length)
    .map((each) => [
      weekdayClock(each.time),
      each.actions.map(actionText).join("; "),
      kw(each.before_kw),
      kw(each.loss_kw),
    ]);
  return [
    h("p.muted", `${reason} This is a study. Take steps only from the advice, which is checked at the measured load.`),
    rows.length > 0 && table(["At", "Steps", ">Loss with none", ">Loss"], rows, "Planned steps"),
  ];
}

function zoneTable({ zones, times, supplied_at }, own) {
  const row = (zone) => {
    const size = (index) => Math.abs(zone.net_kw[index] ?? 0);
    const peak = times.reduce((most, _, index) => (size(index) > size(most) ? index : most), 0);
    const isShown = own.zone === keyOf(zone);
    const onclick = () => ((own.zone = isShown ? null : keyOf(zone)), redraw());
    const source = zone.source === "supplied" ? `${SOURCES.supplied}, of ${moment(supplied_at)}` : SOURCES[zone.source];
    return [
      zone.source ? h("button.quiet", { onclick, "aria-pressed": isShown }, nameOf(zone)) : nameOf(zone),
      zone.source ? weekdayClock(times[peak]) : "–",
      kw(zone.net_kw[peak]),
      zone.source ? `${kw(zone.low_kw[peak])} to ${kw(zone.high_kw[peak])}` : "–",
      [source && `${source}.`, zone.note].filter(Boolean).join(" "),
    ];
  };
  return table(["Feeder", "Peak at", ">Peak", ">10 to 90 %", "Forecast"], zones.map(row), "Feeders");
}
