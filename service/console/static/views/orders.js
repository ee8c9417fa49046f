// Planned outages, and the devices that are off their normal state.

import { h } from "../dom.js";
import { actionText, moment, number, pu, weekdayClock } from "../format.js";
import { labelOf } from "../grid.js";
import { spoken } from "../names.js";
import { ask, chip, control, failure, field, linkTo, notice, openDialog, section } from "../widgets.js";
import { elementLink, shortList } from "./parts.js";

const MOST_LISTED = 40;
const CAUSES = {
  fault: ["alarm", "Fault"],
  restoration: ["warning", "Restoration"],
  outage: ["warning", "Planned outage"],
  advice: ["calm", "Advice"],
  unadvised: ["calm", "Not advised"],
  found: ["calm", "Found so"],
};
const LEVELS = {
  position: (value) => `at step ${number(value)}`,
  mode: (value) => `in ${value}`,
  set_point_pu: (value) => `set to ${pu(value)}`,
};

const departure = ({ quantity, value, normal }, write = LEVELS[quantity] ?? String) =>
  `is ${write(value)}, normally ${write(normal)}`;

async function order(watch, overrides) {
  await watch.call("POST", "/advice", overrides);
  if (watch.ended?.state === "carried_out") watch.ended = null;
  location.hash = linkTo(watch.id, "advice");
}

/** The id of the branch that an operator means: by its id, or else by a name that only it has. */
function branchNamed(grid, text) {
  const named = [...grid.items.branch.values()].filter((each) => each.name?.toLowerCase() === text.toLowerCase());
  if (grid.items.branch.has(text) || !named.length) return text;
  if (named.length > 1) throw new Error(`Several branches are called ${text}. Give the id of the one that you mean.`);
  return named[0].id;
}

export function planOutage(watch, id = "") {
  const { grid } = watch;
  const { name } = grid.items.branch.get(id) ?? {};
  const branch = grid.names.get(id)?.includes(name) ? name : id;
  const content = [
    h("p", "The order moves the load beyond these branches, and then isolates them. Tiepoint operates nothing itself."),
    field("Branches by name or id, separated by commas", {
      name: "branches",
      value: branch,
      required: true,
      maxlength: 4000,
    }),
    field("From, if not now: this only checks the outage", { name: "start", type: "datetime-local" }),
    field("Until, if it must hold for the forecast load", { name: "end", type: "datetime-local" }),
  ];
  // A name or an id may have a comma of its own.
  const parts = (text) => (grid.items.branch.has(branchNamed(grid, text)) ? [text] : text.split(","));
  const ids = (text) => parts(text).map((each) => branchNamed(grid, each.trim()));
  ask("Plan an outage", content, "Plan it", async ({ branches, start, end }) => {
    const asked = { isolate: ids(branches).filter(Boolean), outage_end: end && new Date(end) };
    if (!start) return order(watch, asked);
    showCheck(await watch.call("POST", "/outage-check", { ...asked, outage_start: new Date(start) }), start, end);
  });
}

function showCheck({ status, reason, warnings, actions }, start, end) {
  const isSound = ["recommended", "no_change"].includes(status);
  openDialog((close) =>
    h(
      "form",
      h("h2", `The outage from ${weekdayClock(start)} to ${weekdayClock(end)}`),
      notice(isSound ? "good" : "warning", reason),
      h(
        "ol.agreed",
        actions.map((action) => h("li", actionText(action))),
      ),
      h(
        "ul.notes",
        warnings.map((text) => h("li", text)),
      ),
      h("p.muted", "This is a check on the forecast load. Plan the outage again when its time has come."),
      h("div.buttons.last", h("button", { type: "button", onclick: close }, "Close")),
    ),
  );
}

export function ordersPanel(watch) {
  const found = watch.feeds.offNormal.shown(5000);
  const selected = watch.selected?.element === "branch" ? watch.selected.id : "";
  return {
    panel: [
      section(
        "Planned outages",
        outageList(watch),
        h(
          "div.buttons",
          control("operate", "Plan an outage…", () => planOutage(watch, selected)),
        ),
      ),
      section("Off normal", failure(watch.feeds.offNormal.error), found && offNormalList(watch, found.items)),
    ],
  };
}

function outageList(watch) {
  const outages = new Map();
  for (const tag of watch.tags?.filter((each) => each.advice) ?? [])
    outages.set(tag.advice, [...(outages.get(tag.advice) ?? []), tag]);
  if (!outages.size) return h("p.muted", "None is in force.");
  const item = ([id, tags]) => {
    const names = (element) => tags.filter((tag) => tag.element === element).map((tag) => labelOf(watch.grid, tag));
    const title = `outage of ${names("branch").join(", ") || "a branch"}`;
    const text = h("p", "Confirm that all work has ended. Its tags are cleared, and the way back is then proposed.");
    async function release() {
      await watch.call("POST", `/advice/${id}/release`);
      location.hash = linkTo(watch.id, "advice");
    }
    return h(
      "li.tag",
      { key: id },
      chip("warning", "Out"),
      h(
        "span",
        h("a", { href: linkTo(watch.id, `advice/${id}`) }, `The ${title}`),
        h("small", `Since ${moment(tags[0].time)}. Isolated at ${names("switch").join(", ") || "no tagged switch"}.`),
      ),
      control("operate", "End", () => ask(`End the ${title}`, text, "End the outage", release), {
        "aria-label": spoken(`End the ${title}`),
      }),
    );
  };
  return h("ul.plain", [...outages].map(item));
}

function offNormalList(watch, items) {
  if (!items.length) return h("p.muted", "Every device is in its normal state.");
  const item = (each) =>
    h(
      "li.tag",
      { title: each.why },
      chip(...CAUSES[each.cause]),
      h(
        "span",
        elementLink(watch, each),
        ` ${departure(each)}`,
        each.since && h("small", `Since ${moment(each.since)}`),
      ),
    );
  const back = [
    h("p", "The order returns every device that tags and limits allow. Nothing moves until you take it."),
    h(
      "label.option",
      h("input", { type: "checkbox", name: "interrupts" }),
      h("span", h("strong", "Allow brief interruptions"), h("small", "Only where a loop may not be closed.")),
    ),
  ];
  const goBack = ({ interrupts }) =>
    order(watch, { to_normal: true, ...(interrupts && { allow_interruptions: true }) });
  const adopted = h("p", "The stored model takes these settings as its own, and later returns lead to them.");
  return [
    h("div.off-normal", shortList(items, item, MOST_LISTED)),
    h(
      "div.buttons",
      control("operate", "Return to normal…", () => ask("Return to normal", back, "Plan it", goBack)),
      control("operate", "Make this the normal state…", () =>
        ask("Make this the normal state", adopted, "Make it normal", () => watch.call("POST", "/off-normal/adopt")),
      ),
    ),
  ];
}

/** The sections of an advice that only an order has. */
export function orderSections(watch, { outage, return_actions: back = [], to_normal: toNormal }) {
  const point = (id) => h("li", elementLink(watch, { element: "switch", id }));
  const generator = (id) => h("li", h("span.bad", "▲ "), elementLink(watch, { element: "generator", id }));
  const held = (each) => h("li", elementLink(watch, each), departure(each), h("div.muted", each.why));
  return [
    outage?.isolating.length > 0 && section("Lock and tag", shortList(outage.isolating, point, Infinity)),
    outage?.generators.length > 0 &&
      section("Generators inside the zone", shortList(outage.generators, generator, Infinity)),
    back.length > 0 &&
      section(
        "The way back, after the work",
        h(
          "ol.agreed",
          back.map((action) => h("li", actionText(action))),
        ),
      ),
    toNormal?.stays_off_normal.length > 0 && section("Stays off normal", shortList(toNormal.stays_off_normal, held)),
  ];
}
