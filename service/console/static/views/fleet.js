import { can, Feed, get } from "../api.js";
import { h } from "../dom.js";
import { counted, kw, number, span } from "../format.js";
import { chip, empty, failure, filterBox, linkTo, passes, table, tile } from "../widgets.js";

const MOST_ROWS = 200;
const CONDITIONS = {
  fault: ["alarm", "Fault"],
  outage: ["alarm", "Load off"],
  violation: ["alarm", "Violation"],
  failed: ["warning", "Not loaded"],
  no_data: ["warning", "No fresh data"],
  withheld: ["warning", "Withheld"],
  in_progress: ["action", "In progress"],
  advised: ["action", "Advice"],
  normal: ["calm", "Normal"],
};
const HEADINGS = ["Network", "State", ">Data age", ">Violations", ">Load off", ">Loss", ">On offer", "Latest advice"];

export const fleet = new Feed(async () => (await get("fleet")).networks, 1000);
const search = { filter: "" };

/** For the other pages, so that trouble elsewhere is not missed. */
export function alarmChip() {
  const count = fleet.shown(5000)?.filter((each) => CONDITIONS[each.condition][0] === "alarm").length;
  return (
    count > 0 && h("span", { title: "Networks with a fault, an outage or a violation" }, chip("alarm", number(count)))
  );
}

function row(entry) {
  const [tone, text] = CONDITIONS[entry.condition];
  const flagged = (value, write) =>
    value ? h("strong.bad", write(value)) : h("span.muted", value === 0 ? "none" : "–");
  const size = [entry.buses && counted(entry.buses, "bus", "buses"), entry.tags && counted(entry.tags, "tag")];
  return [
    [
      h("a.name", { href: linkTo(entry.id, entry.steps ? "advice" : "") }, entry.id),
      h("small", size.filter(Boolean).join(" · ")),
    ],
    chip(tone, entry.condition === "in_progress" ? `Step ${entry.steps_done + 1} of ${entry.steps}` : text),
    entry.data_age_s == null ? "never" : span(entry.data_age_s),
    flagged(entry.violations, (count) => (count < 50 ? number(count) : "50+")),
    flagged(entry.unserved_kw, kw),
    kw(entry.loss_kw),
    entry.saving_kw > 0 ? h("strong", kw(entry.saving_kw)) : h("span.muted", "–"),
    h("span.reason", { title: entry.reason }, entry.reason),
  ];
}

export function fleetView() {
  const networks = fleet.shown(2000);
  if (!networks) return h("div.page", failure(fleet.error) || empty("Loading…"));
  const inTone = (tone) => networks.filter((each) => CONDITIONS[each.condition][0] === tone).length;
  const offeredKw = networks.reduce((sum, each) => sum + Math.max(each.saving_kw ?? 0, 0), 0);
  const listed = networks.filter((each) => passes(search.filter, each.id, CONDITIONS[each.condition][1]));
  const upload = can("administer") && h("a", { href: "#/commissioning" }, "Upload a model.");
  return h(
    "div.page",
    h("div.heading", h("h1", "Fleet"), filterBox("Filter by name or state", search)),
    failure(fleet.error),
    h(
      "div.tiles",
      tile("Networks", number(networks.length)),
      tile("With a fault, an outage or a violation", number(inTone("alarm")), inTone("alarm") > 0 && "alarm"),
      tile("That cannot be advised", number(inTone("warning")), inTone("warning") > 0 && "warning"),
      tile("Saving on offer", kw(offeredKw)),
    ),
    h(
      "div.card.fleet",
      listed.length ? table(HEADINGS, listed.slice(0, MOST_ROWS).map(row), "Networks, the most urgent first") : null,
      listed.length > MOST_ROWS &&
        empty(`The ${MOST_ROWS} most urgent of ${number(listed.length)}. Filter to find another.`),
      !listed.length && empty(networks.length ? "No network matches." : ["There is no network yet. ", upload]),
    ),
  );
}
