// What the panels beside the diagram have in common.

import { h } from "../dom.js";
import { counted, kw, number, percent, pu, sentence, violationText } from "../format.js";
import { labelOf } from "../grid.js";
import { section, table } from "../widgets.js";
import { tagItem } from "./tags.js";

const MOST_LISTED = 8;
const LEVELS = { primary: "on the primary", service: "at the service level" };
const FIGURES = [
  ["Load off", "unserved_kw", kw],
  ["Loss", "loss_kw", kw],
  ["Lowest voltage", "v_min_pu", pu],
  ["Highest voltage", "v_max_pu", pu],
  ["Highest loading", "max_loading_pct", percent],
];

export function shortList(items, itemView, most = MOST_LISTED) {
  const rest = items.length > most && h("li.muted", `and ${number(items.length - most)} more`);
  return h("ul.plain", items.slice(0, most).map(itemView), rest);
}

export const elementLink = (watch, element) =>
  h(
    "button.link",
    { onclick: () => watch.select(element, { goesThere: true }) },
    `${element.element} ${labelOf(watch.grid, element)}`,
  );

export function beforeAndAfter({ before, after }) {
  const rows = FIGURES.filter(([, key]) => before[key] || after[key]).map(([name, key, write]) => {
    const change = write(after[key] - before[key]);
    const isSame = !/[1-9]/.test(change);
    const signed = h("span.muted", isSame ? "" : after[key] > before[key] ? `+${change}` : change);
    return [name, write(before[key]), h(isSame ? "span" : "strong", write(after[key])), signed];
  });
  return h("div.figures", table(["", ">Before", ">After", ">Change"], rows, "Before and after"));
}

const violationItems = (watch, violations) =>
  shortList(violations, (each) => h("li", h("span.bad", "▲ "), elementLink(watch, each), violationText(each)));

export const violationList = (watch, title, violations) =>
  violations.length > 0 && section(title, violationItems(watch, violations));

/** What stays broken, with one line for each kind and level. Only the primary's is marked as an alarm. */
export function standingViolations(watch, { actions, violations, standing_violations: standing = [] }) {
  const item = ({ level, kind, count_before: before, count_after: after, worst }) =>
    h(
      "li",
      h(
        "strong",
        level === "primary" && h("span.bad", "▲ "),
        `${sentence(kind)} ${LEVELS[level]} in ${counted(after, "place")}`,
      ),
      before !== after && ` (${number(before)} before the plan)`,
      h("div", "At worst ", elementLink(watch, worst), " ", violationText(worst)),
    );
  // Advice from an earlier release has no summary, and emergency limits allow what the normal ones still list.
  const isSummed = (violation) => standing.some(({ level, kind }) => level === "primary" && kind === violation.kind);
  const [summed, others] = [violations.filter(isSummed), violations.filter((each) => !isSummed(each))];
  return [
    violationList(watch, actions.length ? "Limits still broken after" : "Limits broken", others),
    standing.length > 0 &&
      section("Standing violations", [
        h("ul.plain.standing", standing.map(item)),
        summed.length > 1 && h("details", h("summary", "The worst on the primary"), violationItems(watch, summed)),
      ]),
  ];
}

export const noteList = (notes) =>
  notes.length > 0 &&
  section(
    "Notes",
    h(
      "ul.notes",
      notes.map((text) => h("li", text)),
    ),
  );

export function tagList(watch) {
  const tags = watch.tags ?? [];
  return section(
    "Tags",
    tags.length
      ? h(
          "ul.plain",
          tags.map((tag) => tagItem(watch, tag)),
        )
      : h("p.muted", "None."),
  );
}
