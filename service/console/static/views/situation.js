// The headline of an outage, the same on a network's pages and in the fleet: who is off, since when, where, what next.

import { ageOf } from "../connection.js";
import { h, redraw } from "../dom.js";
import { actionText, clock, counted, kw, label, moment, some, span } from "../format.js";
import { placeOf } from "../grid.js";
import { spoken } from "../names.js";
import { ask, control, linkTo } from "../widgets.js";

const MOMENTARY_SHOWN_S = 300;
const MOST_PLACES = 2;
const NEXT = {
  locate: "Find the cause, and tag any fault",
  repair: "Repair the fault, and then clear it",
  await_supply: "Wait for the substation's supply",
  finish_work: "End the outage when the work is done",
  read_advice: "No step is advised: read why",
};
const TABS = { finish_work: "orders", locate: "", repair: "", await_supply: "" };

const labels = (items) => some(items.map(({ id, name }) => label(id, name)));
const isPlanned = ({ troubles, planned }) => !troubles.length && planned.length > 0;

function toneOf(situation) {
  if (isPlanned(situation)) return situation.loads_off ? "warning" : "calm";
  return situation.loads_off ? "alarm" : "warning";
}

export const whoIsOff = ({ customers_off: customers, loads_off: loads }) =>
  customers == null ? counted(loads, "load") : counted(customers, "customer");

function troubleText({ state, feeders, places, tripped }) {
  const on = feeders.length ? `feeder${feeders.length > 1 ? "s" : ""} ${some(feeders, 4)}` : "";
  const opened = tripped.length > 0 && `${labels(tripped)} tripped`;
  const detail = [on && `On ${on}`, opened].filter(Boolean).join(" · ");
  if (state === "loss_of_source") return [`Supply lost at ${labels(places)}`, detail];
  if (state === "gathering") return ["Possible fault, not placed yet", detail];
  if (state === "unexplained") return ["The cause is not known", detail];
  const names = places.map(({ element, id, name }) => (name ? label(id, name) : `${element} ${id}`));
  const choices = names.length > 3 ? [...names.slice(0, 2), `${names.length - 2} more sections`] : names;
  return [`Fault on ${new Intl.ListFormat("en-GB", { type: "disjunction" }).format(choices)}`, detail];
}

function whereLines({ troubles, planned }) {
  const lines = troubles.map(troubleText);
  if (planned.length) lines.push([`Planned work on ${labels(planned)}`]);
  return lines.length ? lines : [["Cut off by open switches", "No fault is known"]];
}

function nextLines({ next, next_step: step, steps, troubles }) {
  if (step) {
    const standing = next === "decide" ? "proposed and not yet accepted" : "under way";
    const count = `Step ${step.step} of ${steps}, ${standing}${step.interruption ? ". It interrupts supply" : ""}`;
    return [actionText(step), count, step.check];
  }
  if (next !== "wait") return [NEXT[next]];
  const isGathering = troubles.some((each) => each.state === "gathering");
  return isGathering ? ["Wait, and switch nothing there", "Reports are being gathered"] : ["Wait for the advice"];
}

/** `names` and `title` are for the fleet. `more` go beside the place and the next step. */
export function headline(networkId, situation, { names, title, more = {} } = {}) {
  const { loads_off: loads, unserved_kw: offKw, since } = situation;
  const lines = ([first, ...details], wrap = (text) => text) => [
    h("strong", wrap(spoken(first, names))),
    details.filter(Boolean).map((text) => h("small", spoken(text, names))),
  ];
  const when = since && `since ${ageOf(since) > 43200 ? moment(since) : clock(since)} (${span(ageOf(since))})`;
  const where = whereLines(situation);
  const rest = where.length > MOST_PLACES && h("small", `and ${where.length - MOST_PLACES} more`);
  const link = (text) => h("a", { href: linkTo(networkId, TABS[situation.next] ?? "advice") }, text);
  return h(
    "section.headline",
    { key: networkId, class: toneOf(situation), "aria-label": "Outage" },
    h(
      "div.off",
      title,
      h(
        "strong",
        loads ? `${whoIsOff(situation)} off` : isPlanned(situation) ? "No customer is off" : "No outage is seen",
      ),
      h(
        "span",
        `${loads ? `${kw(offKw)} ·` : isPlanned(situation) ? "Work" : "Reported"} ${when ?? "since an unknown time"}`,
      ),
    ),
    h(
      "div.where",
      h("h2", "Where", more.where),
      where.slice(0, MOST_PLACES).map((each) => lines(each)),
      rest,
    ),
    h("div.next", h("h2", "Next step", more.next), lines(nextLines(situation), link)),
  );
}

export function clearControl(watch, event) {
  const text = [
    h("p", event.summary),
    h("p", "Clear it only once it is repaired. Advice may then close onto that place."),
  ];
  const clear = () =>
    ask("Clear this fault event", text, "Clear the event", () => watch.call("POST", `/faults/${event.id}/clear`));
  return event.state !== "gathering" && control("operate", "Clear the fault…", clear, { key: event.id });
}

function showPlaces(watch, { troubles, planned }) {
  const places = [...troubles.flatMap((each) => [...each.places, ...each.tripped]), ...planned];
  const found = places.map((each) => watch.grid && placeOf(watch.grid, each)).filter(Boolean);
  function show() {
    if (!document.querySelector(".diagram")) location.hash = linkTo(watch.id);
    setTimeout(() => watch.diagram.goTo(found), 50); // The canvas needs its size first.
  }
  return found.length > 0 && h("button", { onclick: show }, "Show");
}

/** A momentary fault is over before anyone looks, so it stays for a while. */
function momentaryNotice(watch) {
  const own = watch.own("momentary", () => ({ dismissed: null }));
  const [event] = watch.faults?.ended ?? [];
  if (event?.state !== "momentary" || event.id === own.dismissed || ageOf(event.ended_at) > MOMENTARY_SHOWN_S)
    return null;
  const dismiss = () => ((own.dismissed = event.id), redraw());
  return h(
    "div.momentary",
    h("strong", clock(event.opened_at)),
    h("span", event.summary),
    h("button.quiet", { "aria-label": "Dismiss the momentary fault", onclick: dismiss }, "✕"),
  );
}

export function networkHeadline(watch) {
  const { situation, faults } = watch;
  if (!situation) return momentaryNotice(watch);
  // Clearing lets advice close onto the place, so it is offered here only when nothing else is left to do.
  const isLast = situation.next === "repair" && faults?.open.length === 1;
  const more = { where: showPlaces(watch, situation), next: isLast && clearControl(watch, faults.open[0]) };
  return headline(watch.id, situation, { more });
}
