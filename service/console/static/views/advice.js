import { Feed } from "../api.js";
import { ageOf } from "../connection.js";
import { h, redraw } from "../dom.js";
import { actionText, amps, clock, counted, kw, moment, number, percent, pu, sentence, span } from "../format.js";
import { deviceOf, loadsAt, placeOf, transfers } from "../grid.js";
import { spoken } from "../names.js";
import { isActionable } from "../watch.js";
import { ask, chip, control, empty, failure, field, linkTo, nameField, notice, section } from "../widgets.js";
import { profileChart, savingChart } from "./advice-charts.js";
import { orderSections } from "./orders.js";
import { beforeAndAfter, elementLink, lowestText, noteList, shortList, standingViolations } from "./parts.js";
import { showSheet } from "./sheet.js";

const LONGEST_LEAD = 130;
const MOST_LOADS_LISTED = 50;
const STATES = {
  proposed: ["action", "Proposed"],
  accepted: ["action", "Accepted"],
  carried_out: ["good", "Carried out"],
  withdrawn: ["warning", "Withdrawn"],
  expired: ["warning", "Expired"],
};
const STATUSES = {
  no_change: ["calm", "No change"],
  withheld: ["warning", "Withheld"],
  infeasible: ["alarm", "Limits stay broken"],
};
const CAUSES = {
  in_faulted_zone: "in the faulted zone",
  in_isolated_zone: "in the isolated zone",
  no_path: "with no other way of supply",
  limit: "held back by a limit",
};

export function statusChip({ state, status, outage, restoration }) {
  const own = state !== "noted" && chip(...(STATES[state] ?? ["calm", sentence(state)]));
  const isShort = outage && status === "infeasible";
  const isLeftOff = status === "infeasible" && restoration?.stays_off.some((each) => each.cause === "limit");
  const verdict =
    isShort || isLeftOff ? ["alarm", own || isLeftOff ? "Load stays off" : "Cannot be done"] : STATUSES[status];
  return [own, (!own || status === "infeasible") && chip(...verdict)];
}

/** The next advice follows within a second, and would otherwise hide how this one ended. */
export function endedNotice(watch) {
  const { ended } = watch;
  if (!ended) return null;
  const isDone = ended.state === "carried_out";
  const title = isDone ? "✓ Carried out" : `▲ Stop: the plan under way is ${ended.state}`;
  const text = `${ended.steps_done} of ${counted(ended.actions.length, "step")} done at ${clock(ended.updated_at)}. ${ended.state_reason}`;
  const dismiss = h(
    "button.quiet.close",
    { "aria-label": "Dismiss", onclick: () => ((watch.ended = null), redraw()) },
    "✕",
  );
  return h(
    "div.notice",
    { class: isDone ? "good" : "alarm", role: "alert" },
    dismiss,
    h("strong", title),
    h("div", text),
  );
}

export function advicePanel(watch, adviceId) {
  const past = watch.memo(
    "past advice",
    (id) => id && new Feed(() => watch.get(`/advice/${encodeURIComponent(id)}`)),
  )(adviceId);
  const advice = past ? past.shown(3000) : watch.latest;
  const { error } = past ?? watch.feeds.latest;
  if (!advice)
    return {
      panel: [
        error?.status === 404 ? empty(sentence(error.message)) : failure(error),
        h("div.buttons", runControl(watch)),
      ],
    };
  const moves = watch.memo("moves", () => transfers(watch.grid, advice))(
    watch.grid,
    JSON.stringify([
      advice.open,
      advice.restoration?.lost_buses,
      advice.actions.map((action) => deviceOf(watch.grid, action)),
    ]),
  );
  const lit = watch.litStep ?? watch.pinnedStep ?? (advice.state === "accepted" ? advice.steps_done + 1 : null);
  const isVoid = !isActionable(advice) && advice.state !== "carried_out";
  const panel = [
    past
      ? notice(
          "calm",
          `The advice of ${moment(advice.created_at)}. `,
          h("a", { href: linkTo(watch.id, "advice") }, "Go to the latest."),
        )
      : endedNotice(watch),
    failure(error),
    h("div.chips", statusChip(advice), h("span.muted", timing(advice))),
    reasonLines(advice.reason),
    advice.state_reason && h("p.muted", [advice.decided_by, advice.state_reason].filter(Boolean).join(": ")),
    controls(watch, advice),
    advice.actions.length > 0 &&
      section(
        `Steps${advice.steps_done ? `: ${advice.steps_done} of ${advice.actions.length} done` : ""}${isVoid ? " (not to be taken)" : ""}`,
        h("div", { class: isVoid && "void" }, stepList(watch, advice, moves, lit)),
      ),
    staysOff(watch, advice.restoration ?? advice.outage),
    orderSections(watch, advice),
    standingViolations(watch, advice),
    advice.actions.length > 0 && section("What the steps change", beforeAndAfter(watch, advice)),
    advice.protection && section("Protection", h("p", advice.protection.statement)),
    noteList(advice.warnings),
    advice.before && section("Primary voltage profile", profileChart(watch, advice)),
    advice.saving_curve.length > 0 && section("Saving against operations", savingChart(advice)),
    advice.before && h("p.muted", basis(advice)),
  ];
  const isShown = isActionable(advice) || past || advice.state === "carried_out";
  return isShown
    ? { panel, steps: advice.actions, stepsDone: advice.steps_done, move: moves[lit - 1], lit }
    : { panel };
}

/** The first sentences say what has happened and what to do. The rest must not push the steps out of sight. */
function reasonLines(reason) {
  const sentences = spoken(reason).split(/(?<=\.) (?=[\p{Lu}\d])/u);
  const fitting = sentences.findLastIndex((_, last) => sentences.slice(0, last + 1).join(" ").length <= LONGEST_LEAD);
  const rest = sentences.splice(Math.max(fitting, 0) + 1).join(" ");
  return h("p.lead", sentences.join(" "), rest && [" ", h("small", rest)]);
}

function timing(advice) {
  const leftS = -ageOf(advice.expires_at);
  if (advice.state === "accepted") return `by ${advice.decided_by} · valid for ${span(leftS)}`;
  return isActionable(advice)
    ? `checked ${clock(advice.updated_at)} · valid for ${span(leftS)}`
    : clock(advice.updated_at ?? advice.created_at);
}

function basis({ data, solver, lower_bound_kw }) {
  const bound = lower_bound_kw == null ? "" : ` No radial configuration loses under ${kw(lower_bound_kw)}.`;
  const age =
    data.age_s == null
      ? "no fresh data"
      : `data ${span(data.age_s)} old, covering ${percent(data.coverage_pct)} of the load`;
  return `Found by ${solver.method} in ${number(1000 * solver.seconds)} ms, from ${age}.${bound}`;
}

function runControl(watch) {
  const run = watch.own("run", () => ({ isBusy: false, error: null }));
  async function start() {
    Object.assign(run, { isBusy: true, error: null });
    redraw();
    await watch.call("POST", "/advice").catch((error) => (run.error = error));
    run.isBusy = false;
    location.hash = linkTo(watch.id, "advice");
    redraw();
  }
  return [control("operate", run.isBusy ? "Running…" : "Run now", start, { disabled: run.isBusy }), failure(run.error)];
}

function controls(watch, advice) {
  const decide = (verb) => (values) => watch.call("POST", `/advice/${advice.id}/${verb}`, values);
  const steps = h(
    "ol.agreed",
    advice.actions.map((action) => h("li", actionText(action))),
  );
  const meaning = h(
    "p.muted",
    "No run replaces an accepted plan while it stays safe. Tiepoint operates nothing itself.",
  );
  const accept = () =>
    ask("Accept this advice", [h("p", advice.reason), steps, meaning, nameField()], "Accept", decide("accept"));
  const reason = field("Reason", { name: "reason", required: true, pattern: ".*\\S.*", maxlength: 2000 });
  const reject = () =>
    ask("Reject this advice", [h("p", advice.reason), reason, nameField()], "Reject", decide("reject"));
  return h(
    "div.buttons",
    advice.state === "proposed" && control("operate", "Accept", accept, { class: "primary" }),
    isActionable(advice) && control("operate", "Reject", reject),
    advice.actions.length > 0 && control("view", "Switching sheet", () => showSheet(watch, advice)),
    runControl(watch),
  );
}

function moveText(watch, move) {
  const drawn = watch.memo("loads", (state) => new Map(state?.loads.map((load) => [load.id, load.p_kw])))(watch.state);
  const loads = (move.loads ??= loadsAt(move.buses));
  const load = kw(loads.reduce((sum, each) => sum + (drawn.get(each.id) ?? each.p_kw), 0));
  const customers = customersOf(loads);
  if (!loads.length) return null;
  if (move.isCut || move.isRestored)
    return `${move.isCut ? "Cuts off" : "Restores"} ${customers ? `${customers}, ` : ""}${load}`;
  return move.from && move.to && move.from.feeder !== move.to.feeder
    ? `Moves ${load} from feeder ${move.from.feeder} to ${move.to.feeder}`
    : `Reroutes ${load}`;
}

function isolationText({ restoration, outage }, { kind, device }) {
  if (kind !== "open") return null;
  if (outage?.isolating.includes(device)) return "Isolates the work";
  if (!restoration?.isolating.includes(device)) return null;
  return restoration.faulted.length || restoration.faulted_buses?.length
    ? "Isolates the fault"
    : "Isolates the substation";
}

function customersOf(loads) {
  const isKnown = loads.every((each) => each.customers != null);
  return (
    isKnown &&
    counted(
      loads.reduce((sum, each) => sum + each.customers, 0),
      "customer",
    )
  );
}

function stepList(watch, advice, moves, lit) {
  const light = (step) => () => ((watch.litStep = step), redraw());
  const items = advice.actions.map((action, index) => {
    const [move, isDone, { loop }] = [moves[index], index < advice.steps_done, action];
    const device = deviceOf(watch.grid, action);
    function onclick() {
      watch.pinnedStep = watch.pinnedStep === action.step ? null : action.step;
      const places = [placeOf(watch.grid, device), ...[...move.buses].map((bus) => ({ bus }))].filter(Boolean);
      if (watch.pinnedStep && places.length) watch.diagram.goTo(places);
      else watch.diagram.fit();
      redraw();
    }
    const effect = loop
      ? `Closes a loop: ${pu(loop.voltage_pu)} and ${number(loop.angle_deg, 1)}° across it`
      : (move.lastStep === action.step && moveText(watch, move)) || isolationText(advice, action);
    const current =
      device.element === "switch" && `${action.kind === "open" ? "breaks" : "carries"} ${amps(action.current_a)}`;
    const events = {
      onclick,
      onpointerenter: light(action.step),
      onfocus: light(action.step),
      onpointerleave: light(null),
      onblur: light(null),
    };
    const button = h(
      "button",
      { ...events, title: `${device.element} ${device.id}`, "aria-pressed": watch.pinnedStep === action.step },
      h("span.badge", { "aria-label": isDone ? "Done" : null }, isDone ? "✓" : action.step),
      h(
        "span",
        h("strong", actionText(action)),
        action.interruption && chip("alarm", "Interrupts supply"),
        effect && h("small.effect", effect),
        h(
          "small",
          sentence([current, `loss ${kw(action.loss_kw)}`, lowestText(watch, action)].filter(Boolean).join(" · ")),
        ),
        action.check && !isDone && h("small", chip("warning", "Check first"), ` ${action.check}`),
        !action.may_stop && !isDone && h("small", "Go straight on to the next step."),
      ),
    );
    return h(
      "li",
      { class: [isDone && "done", action.step === lit && "lit", action.may_stop && "stop"].filter(Boolean).join(" ") },
      button,
    );
  });
  return h("ol.steps", items);
}

function staysOff(watch, report) {
  const item = ({ load, p_kw, customers }) =>
    h(
      "li",
      elementLink(watch, { element: "load", id: load }, { isBare: true }),
      [customers && counted(customers, "customer"), kw(p_kw)].filter(Boolean).join(", "),
    );
  const group = ([cause, loads]) => {
    const who = customersOf(loads) || counted(loads.length, "load");
    const total = `${who}, ${kw(loads.reduce((sum, each) => sum + each.p_kw, 0))}, ${CAUSES[cause]}`;
    return h("details", h("summary", total), shortList(loads, item, MOST_LOADS_LISTED));
  };
  const groups = [...Map.groupBy(report?.stays_off ?? [], (each) => each.cause)];
  return groups.length > 0 && section("Stays off", groups.map(group));
}
