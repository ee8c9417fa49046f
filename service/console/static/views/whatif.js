import { Feed } from "../api.js";
import { h, redraw } from "../dom.js";
import { actionText, amps, kw } from "../format.js";
import { deviceOf } from "../grid.js";
import { isActionable } from "../watch.js";
import { chip, control, failure, section } from "../widgets.js";
import { beforeAndAfter, lowestText, tagList, violationList } from "./parts.js";

function setTrial(watch, actions) {
  watch.trial = actions;
  redraw();
}

/** Toggling the last switch again takes that step back. */
function toggle(watch, device) {
  const last = watch.trial.findLast((each) => each.device === device && ["open", "close"].includes(each.kind));
  if (last && last === watch.trial.at(-1)) return setTrial(watch, watch.trial.slice(0, -1));
  const isOpen = last
    ? last.kind === "open"
    : watch.state?.switches.find((each) => each.id === device).state === "open";
  setTrial(watch, [...watch.trial, { kind: isOpen ? "close" : "open", device }]);
}

export function trialControls(watch, { element, id }, item, { state, position, mode, set_point_pu: setPoint }) {
  if (element === "switch")
    return control("operate", state === "open" ? "Try closing" : "Try opening", () => toggle(watch, id), {
      class: "primary",
    });
  if (position == null) return null;
  const step = (text, action, disabled = false) =>
    control("operate", text, () => setTrial(watch, [...watch.trial, { device: id, ...action }]), { disabled });
  const isShared = ["tap", "capacitor"].every((each) => watch.grid.items[each].has(id));
  const putTo = (to) => step(`Try ${to}`, { kind: "control", device: isShared ? `${element}:${id}` : id, mode: to });
  if (mode === "automatic") {
    const hold = (text, sign) => {
      const v_pu = Number((setPoint + (sign * Math.abs(item.step_pct)) / 100).toFixed(4));
      return setPoint != null && step(text, { kind: "regulator", v_pu });
    };
    return [hold("Try a higher set-point", 1), hold("Try a lower set-point", -1), putTo("manual")];
  }
  const [least, most] = element === "tap" ? [item.min_position, item.max_position] : [0, item.steps ?? 1];
  const move = (text, to) => step(text, { kind: element, position: to }, to < least || to > most);
  return [move("Try a step up", position + 1), move("Try a step down", position - 1), mode && putTo("automatic")];
}

function trialFeed(watch, actions) {
  return new Feed(async () => {
    const result = await watch.call("POST", "/what-if", { actions, with_flow: true });
    Object.assign(result.flow, result.settings);
    return result;
  });
}

export function whatIfPanel(watch) {
  const { trial, latest } = watch;
  const feed = watch.memo("trial", trialFeed)(watch, trial);
  const result = trial.length ? feed.shown(5000) : null;
  const advised = () => setTrial(watch, latest.actions.slice(latest.steps_done));
  const step = (action, index) => {
    const taken = result?.actions[index];
    const figures =
      taken &&
      [amps(taken.current_a), `loss ${kw(taken.loss_kw)}`, lowestText(watch, taken)].filter(Boolean).join(" · ");
    const { element, id } = deviceOf(watch.grid, action);
    const named = { ...action, name: watch.grid.items[element]?.get(id)?.name };
    return h(
      "li.stop",
      h("div", h("span.badge", index + 1), h("span", h("strong", actionText(named)), h("small", figures ?? "…"))),
    );
  };
  const verdict = result && (result.is_safe ? chip("good", "Every step passes the checks") : chip("alarm", "Not safe"));
  const panel = [
    h("p.lead", "Try your own switching on the network as it is measured."),
    h("p.muted", "Click a switch on the diagram, or find it by name. Nothing is stored or published."),
    h(
      "div.buttons",
      control("operate", "Undo", () => setTrial(watch, trial.slice(0, -1)), { disabled: !trial.length }),
      control("operate", "Start again", () => setTrial(watch, []), { disabled: !trial.length }),
      control("operate", "Copy the advice", advised, { disabled: !isActionable(latest) }),
    ),
    failure(trial.length > 0 && feed.error),
    h("div.chips", { role: "status" }, verdict),
    result &&
      !result.is_safe &&
      h(
        "ul.notes",
        result.problems.map((text) => h("li", text)),
      ),
    result && beforeAndAfter(watch, result),
    trial.length > 0 && section("Your steps", h("ol.steps", trial.map(step))),
    result && violationList(watch, "Limits broken after", result.violations),
    tagList(watch),
  ];
  const onPick = (element) => (element?.element === "switch" ? toggle(watch, element.id) : watch.select(element));
  return { panel, flow: result?.flow, steps: trial, study: true, onPick };
}
