import { can, Feed, get } from "../api.js";
import { ageOf } from "../connection.js";
import { h } from "../dom.js";
import { counted, number, span, valueOf } from "../format.js";
import { chip, choice, empty, failure, filterBox, passes, table } from "../widgets.js";
import { modelUpload, pointMapUpload } from "./upload.js";
import { verdictCard } from "./verdict.js";

const MOST_ROWS = 100;
const TONES = { bad: ["alarm", "Bad"], silent: ["warning", "Silent"], good: ["calm", "Good"] };

const unmapped = new Feed(async () => (await get("unmapped")).points);
const unmappedSearch = { filter: "" };

/** `watch` is null outside any network. */
export function commissioningView(watch) {
  const uploads = can("administer") && h("div.uploads", modelUpload(watch), watch && pointMapUpload(watch));
  const cards = [watch && verdictCard(watch), watch && pointsCard(watch), uploads, unmappedCard()];
  return h("div.page", h("div.heading", h("h1", "Commissioning")), cards);
}

function limited(headings, rows, label, total = rows.length) {
  const rest = total > MOST_ROWS && empty(`${MOST_ROWS} of ${number(total)} are shown.`);
  return h("div.scrolls", { tabindex: 0 }, table(headings, rows.slice(0, MOST_ROWS), label), rest);
}

function pointsCard(watch) {
  const own = watch.own("point list", () => ({ status: "", filter: "" }));
  const query = `limit=${own.filter ? 50000 : MOST_ROWS}${own.status && `&status=${own.status}`}`;
  const feed = watch.memo("point feed", () => new Feed(() => watch.get(`/points?${query}`)))(query);
  const { counts, points } = feed.shown(3000) ?? own.last ?? { counts: {}, points: [] };
  own.last = { counts, points };
  const all = Object.values(counts).reduce((sum, count) => sum + count, 0);
  const options = [
    ["", `All ${number(all)}`],
    ...Object.entries(TONES).map(([key, [, text]]) => [key, `${text} ${number(counts[key] ?? 0)}`]),
  ];
  const listed = points.filter((each) => passes(own.filter, each.id, each.name, each.topic, each.tag));
  const rows = listed
    .slice(0, MOST_ROWS)
    .map((each) => [
      chip(...TONES[each.status]),
      [h("span.muted", each.element), " ", each.name, each.name ? h("code.muted", ` ${each.id}`) : each.id],
      [each.quantity, each.phase].filter(Boolean).join(" "),
      each.topic == null
        ? h("span.muted", "sent as a reading")
        : h("code", [each.topic, each.tag].filter(Boolean).join("  ")),
      valueOf(each.quantity, each.value),
      each.time ? `${span(ageOf(each.time))} ago` : "never",
      each.problem,
    ]);
  const headings = ["Status", "Element", "Quantity", "Topic and tag", ">Value", ">Heard", "Problem"];
  return h(
    "section.card",
    h(
      "div.heading",
      h("h2", "Points"),
      choice("Status", options, own.status, (value) => (own.status = value)),
      filterBox("Filter points", own),
    ),
    failure(feed.error),
    rows.length
      ? limited(headings, rows, "Points", own.filter ? listed.length : (counts[own.status] ?? all))
      : empty(all ? "None." : "No point is mapped, and none has reported."),
  );
}

function unmappedCard() {
  const points = unmapped.shown(3000) ?? [];
  const listed = points.filter((each) => passes(unmappedSearch.filter, each.topic, each.tag));
  const rows = listed
    .slice(0, MOST_ROWS)
    .map((each) => [
      h("code", each.topic),
      h("code", each.tag),
      each.problem ? h("span.bad", each.problem) : each.value,
      counted(each.count, "time"),
      `${span(ageOf(each.last_seen_at))} ago`,
    ]);
  const none = points.length
    ? "None matches."
    : "Nothing has arrived that is in no point map. The daemon listens on mapped topics and on scada_topics.";
  return h(
    "section.card",
    h("div.heading", h("h2", "Unmapped, in the whole fleet"), filterBox("Filter unmapped points", unmappedSearch)),
    failure(unmapped.error),
    rows.length
      ? limited(["Topic", "Tag", "Last value", ">Heard", ">Last"], rows, "Unmapped points", listed.length)
      : empty(none),
  );
}
