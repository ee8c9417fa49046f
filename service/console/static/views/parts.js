// What the panels beside the diagram have in common.

import { h } from "../dom.js";
import { counted, kw, number, percent, pu, sentence, violationText } from "../format.js";
import { labelOf } from "../grid.js";
import { section, table } from "../widgets.js";
import { tagItem } from "./tags.js";

const MOST_LISTED = 8;
const LEVELS = { primary: "on the primary", service: "at the service level" };

/** The title of each extreme of voltage that these summaries have, and how to find it in one. */
export function voltageFigures(...summaries) {
  return ["primary", "service"].flatMap((level) =>
    ["lowest", "highest"]
      .map((end) => [`${sentence(end)} ${level} voltage`, (summary) => summary[`${level}_voltage`]?.[end]])
      .filter(([, of]) => summaries.every(of)),
  );
}

export function shortList(items, itemView, most = MOST_LISTED) {
  const rest = items.length > most && h("li.muted", `and ${number(items.length - most)} more`);
  return h("ul.plain", items.slice(0, most).map(itemView), rest);
}

/** `isBare` leaves out the kind of element, where that is plain from the context. */
export const elementLink = (watch, element, { isBare = false } = {}) =>
  h(
    "button.link",
    { title: `${element.element} ${element.id}`, onclick: () => watch.select(element, { goesThere: true }) },
    `${isBare && labelOf(watch.grid, element) !== element.id ? "" : `${element.element} `}${labelOf(watch.grid, element)}`,
  );

export function beforeAndAfter(watch, { before, after }) {
  const plain = (title, key, write) => [title, before[key], after[key], write];
  const byLevel = voltageFigures(before, after).map(([title, of]) => {
    const where = h("small", "after: ", elementLink(watch, { element: "bus", id: of(after).bus }, { isBare: true }));
    return [[title, where], of(before).v_pu, of(after).v_pu, pu];
  });
  // Advice of an earlier release knows no levels.
  const overall = [plain("Lowest voltage", "v_min_pu", pu), plain("Highest voltage", "v_max_pu", pu)];
  const loading = watch.grid.hasServiceLevel ? "Highest loading, any level" : "Highest loading";
  const rows = [
    plain("Load off", "unserved_kw", kw),
    ...(byLevel.length ? byLevel : overall),
    plain(loading, "max_loading_pct", percent),
    plain("Loss", "loss_kw", kw),
  ]
    .filter(([, was, is]) => was || is)
    .map(([title, was, is, write]) => [title, write(was), h(write(was) === write(is) ? "span" : "strong", write(is))]);
  return h("div.figures.compared", table(["", ">Before", ">After"], rows, "Before and after"));
}

/** A step's own lowest voltage is over every level, so it is shown only where there is but one. */
export const lowestText = (watch, step) =>
  watch.memo("one level", (grid) => !grid.buses.some((bus) => bus.area || bus.isHighVoltage))(watch.grid) &&
  `lowest ${pu(step.v_min_pu)}`;

const violationWords = (watch, each) => violationText(each, labelOf(watch.grid, { element: "bus", id: each.bus }));

/** Below a line that has named the kind. */
const worstText = (watch, each) => violationWords(watch, each).replace(`${each.kind.replace("_", " ")}, `, "");

const violationItems = (watch, violations) =>
  shortList(violations, (each) => h("li", h("span.bad", "▲ "), elementLink(watch, each), violationWords(watch, each)));

/** One line for each kind, with its worst place. The violations come worst first. */
export function violationsByKind(watch, violations, level) {
  const line = ([kind, own]) =>
    h(
      "li",
      h(
        "strong",
        level === "primary" && h("span.bad", "▲ "),
        `${sentence(kind)} ${LEVELS[level]} in ${counted(own.length, "place")}`,
      ),
      h("div", own.length > 1 && "At worst ", elementLink(watch, own[0]), worstText(watch, own[0])),
      own.length > 1 && h("details", h("summary", "The others"), violationItems(watch, own.slice(1))),
    );
  return h("ul.plain", [...Map.groupBy(violations, (each) => each.kind)].map(line));
}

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
      h("div", "At worst ", elementLink(watch, worst), worstText(watch, worst)),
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
