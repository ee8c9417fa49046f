// The reasons not to trust what the page shows. Their text holds still, or a screen reader would repeat it.

import { connection } from "../connection.js";
import { h } from "../dom.js";
import { clock, sentence, span } from "../format.js";
import { ask, control } from "../widgets.js";

const FAILING = {
  kernels: "The daemon is starting",
  database: "Nothing can be stored",
  workers: "A solver has failed",
  mqtt: "The broker is away",
  sparkplug: "The Sparkplug connection is down",
};

const FAULTS = {
  gathering: "Possible fault",
  located: "Fault",
  loss_of_source: "Substation without supply",
  unexplained: "Unexplained event",
};

const banner = (tone, title, text) => h("div.banner", { class: tone }, h("strong", title), h("span", text));

export function banners(isLost, watch) {
  if (isLost) {
    const frozen = connection.heardAt ? `This page stopped at ${clock(connection.heardAt)}. Do not act on it. ` : "";
    return banner("alarm", "No connection to the daemon", `${frozen}${sentence(connection.why)}`);
  }
  const failing = Object.entries(connection.isLive ? connection.failing : {});
  return [
    failing.map(([name, detail]) => banner("warning", FAILING[name] ?? name, sentence(detail))),
    watch && dataBanner(watch),
    watch?.feeds.faults.shown()?.map((event) => faultBanner(watch, event)),
  ];
}

function faultBanner(watch, event) {
  const text = h("p", `${event.summary} Once it is cleared, advice may close onto that place.`);
  const clear = () =>
    ask("Clear this fault event", text, "Clear the event", () => watch.call("POST", `/faults/${event.id}/clear`));
  return h(
    "div.banner.fault",
    { key: event.id, class: "warning" },
    h("strong", `${FAULTS[event.state]} since ${clock(event.opened_at)}`),
    h("span", event.summary),
    event.state !== "gathering" && control("operate", "Clear", clear, { "aria-label": "Clear the fault event" }),
  );
}

function dataBanner(watch) {
  const { state } = watch;
  const error = watch.feeds.model.error ?? watch.feeds.state.error ?? watch.feeds.tags.error;
  if (error) return banner("alarm", "The network's state is not known", sentence(error.message));
  if (!state || state.data.oldest_age_s != null) return null;
  const why =
    state.data.age_s == null
      ? "No good reading of a load or a flow has arrived"
      : `No usable reading is newer than ${span(state.policy.max_age_s)}`;
  return banner("warning", "The data is stale", `${why}. Flows and voltages are assumed, and not measured.`);
}
