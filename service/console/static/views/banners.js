// The reasons not to trust what the page shows. Their text holds still, or a screen reader would repeat it.

import { connection } from "../connection.js";
import { h } from "../dom.js";
import { clock, sentence, span } from "../format.js";

const FAILING = {
  kernels: "The daemon is starting",
  database: "Nothing can be stored",
  workers: "A solver has failed",
  mqtt: "The broker is away",
  sparkplug: "The Sparkplug connection is down",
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
  ];
}

function dataBanner(watch) {
  const { state } = watch;
  const error =
    watch.feeds.model.error ?? watch.feeds.state.error ?? watch.feeds.tags.error ?? watch.feeds.situation.error;
  if (error) return banner("alarm", "The network's state is not known", sentence(error.message));
  if (!state || state.data.oldest_age_s != null) return null;
  const why =
    state.data.age_s == null
      ? "No good reading of a load or a flow has arrived"
      : `No usable reading is newer than ${span(state.policy.max_age_s)}`;
  return banner("warning", "The data is stale", `${why}. Flows and voltages are assumed, and not measured.`);
}
