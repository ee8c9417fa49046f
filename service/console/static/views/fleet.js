import { can, Feed, get } from "../api.js";
import { h } from "../dom.js";
import { counted, kw, number, span } from "../format.js";
import { spoken } from "../names.js";
import { chip, empty, failure, filterBox, linkTo, passes, table, tile } from "../widgets.js";
import { headline, whoIsOff } from "./situation.js";

const MOST_ROWS = 200;
const MOST_HEADLINES = 5;
const CONDITIONS = {
  fault: ["alarm", "Fault"],
  outage: ["alarm", "Load off"],
  violation: ["alarm", "Limit broken"],
  failed: ["warning", "Not loaded"],
  no_data: ["warning", "No fresh data"],
  withheld: ["warning", "Withheld"],
  in_progress: ["action", "In progress"],
  advised: ["action", "Advice"],
  normal: ["calm", "Normal"],
};
const HEADINGS = ["Network", "State", ">Off", ">Limits broken", ">On offer", ">Loss", ">Data age", "Latest advice"];

export const fleet = new Feed(async () => (await get("fleet")).networks, 1000);
const search = { filter: "" };

/** For the other pages, so that trouble elsewhere is not missed. */
export function alarmChip() {
  const count = fleet.shown(5000)?.filter((each) => CONDITIONS[each.condition][0] === "alarm").length;
  return (
    count > 0 &&
    h("span", { title: "Networks with a fault, an outage or a broken limit" }, chip("alarm", number(count)))
  );
}

const namesOf = (entry) => new Map(Object.entries(entry.names));

function outageCard(entry) {
  const title = h("a.network", { href: linkTo(entry.id, "advice") }, entry.id);
  return headline(entry.id, entry.situation, { names: namesOf(entry), title });
}

function offCell({ situation, condition }) {
  if (situation?.loads_off) return [h("strong.bad", whoIsOff(situation)), h("small", kw(situation.unserved_kw))];
  return h("span.muted", ["failed", "no_data"].includes(condition) ? "–" : "none");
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
    offCell(entry),
    flagged(entry.violations, (count) => (count < 50 ? number(count) : "50+")),
    entry.saving_kw > 0 ? h("strong", kw(entry.saving_kw)) : h("span.muted", "–"),
    kw(entry.loss_kw),
    entry.data_age_s == null ? "never" : span(entry.data_age_s),
    h("span.reason", { title: entry.reason }, spoken(entry.reason, namesOf(entry))),
  ];
}

export function fleetView() {
  const networks = fleet.shown(2000);
  if (!networks) return h("div.page", failure(fleet.error) || empty("Loading…"));
  const inTone = (tone) => networks.filter((each) => CONDITIONS[each.condition][0] === tone).length;
  const offeredKw = networks.reduce((sum, each) => sum + Math.max(each.saving_kw ?? 0, 0), 0);
  const listed = networks.filter((each) => passes(search.filter, each.id, CONDITIONS[each.condition][1]));
  const troubled = networks.filter((each) => each.situation);
  const sum = (figure) => troubled.reduce((total, each) => total + (figure(each.situation) ?? 0), 0);
  const [customers, offKw] = [sum((each) => each.customers_off), sum((each) => each.unserved_kw)];
  const isCounted = troubled.every((each) => each.situation.customers_off != null);
  const overLimits = networks.filter((each) => each.violations).length;
  const upload = can("administer") && h("a", { href: "#/commissioning" }, "Upload a model.");
  return h(
    "div.page",
    h("div.heading", h("h1", "Fleet"), filterBox("Filter by name or state", search)),
    failure(fleet.error),
    h("div.headlines", troubled.slice(0, MOST_HEADLINES).map(outageCard)),
    h(
      "div.tiles",
      tile(
        "Customers off",
        isCounted ? number(customers) : customers ? `over ${number(customers)}` : "not known",
        offKw > 0 && "alarm",
      ),
      tile("Load off", kw(offKw), offKw > 0 && "alarm"),
      tile(
        "Networks with a limit broken",
        `${number(overLimits)} of ${number(networks.length)}`,
        overLimits > 0 && "alarm",
      ),
      tile("Networks without advice", number(inTone("warning")), inTone("warning") > 0 && "warning"),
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
