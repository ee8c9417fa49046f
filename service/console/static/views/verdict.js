// Commissioning's verdict on a network's points.

import { Feed } from "../api.js";
import { h } from "../dom.js";
import { kw, number, percent } from "../format.js";
import { chip, empty, failure, notice, table } from "../widgets.js";

const MOST_FEEDERS = 100;
const TONES = { ready: "good", partly_ready: "warning", not_ready: "alarm" };

function list(title, tag, lines, none) {
  const items = lines.map((line) => h("li", line));
  return h("div", h("h3", title), lines.length ? h(`${tag}.notes`, items) : h("p.muted", none));
}

export function verdictCard(watch) {
  const feed = watch.own("verdict", () => new Feed(() => watch.get("/commissioning")));
  const verdict = feed.shown(4000);
  if (!verdict) return h("section.card.verdict", h("h2", "Verdict"), failure(feed.error) || empty("Loading…"));
  const measured = [
    `Load that a meter sees: ${percent(verdict.coverage_pct)}`,
    ...verdict.measured.map(({ what, measured, of }) => `${what}: ${number(measured)} of ${number(of)}`),
  ];
  const meters = verdict.next_meters.map((each) => each.why);
  const rows = verdict.feeders
    .slice(0, MOST_FEEDERS)
    .map((each) => [
      each.feeder,
      kw(each.load_kw),
      percent(each.coverage_pct),
      each.is_advised ? chip("calm", "Advised") : chip("warning", "Left alone"),
    ]);
  return h(
    "section.card.verdict",
    h("h2", "Verdict"),
    failure(feed.error),
    notice(TONES[verdict.status], h("strong", verdict.summary)),
    h(
      "div.columns",
      list("Measured", "ul", measured),
      h("div", list("Missing", "ul", verdict.missing, "Nothing."), list("Suspect", "ul", verdict.suspect, "No point.")),
      list(
        "The meters that would help most",
        "ol",
        meters,
        "No further meter would sharpen the flows at the switches.",
      ),
    ),
    h(
      "details",
      h("summary", "By feeder"),
      h("div.scrolls", table(["Feeder", ">Nominal load", ">Measured", "Advice"], rows, "Feeders")),
    ),
  );
}
