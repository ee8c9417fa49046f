// The demo's buttons, which do things to the simulated town.

import { call, Feed, get } from "../api.js";
import { h, redraw } from "../dom.js";
import { control, linkTo } from "../widgets.js";
import { planOutage } from "./orders.js";

const town = new Feed(() => get("demo"));
let error = null;

const attempt = (act) => async () => {
  error = null;
  await act().catch((caught) => (error = caught));
  town.outdate();
  redraw();
};

export function demoBar(watch) {
  const isDamaged = town.shown(3000)?.is_damaged;
  const story = (text, act) => control("administer", text, attempt(act), { disabled: isDamaged });
  const cause = (path) => async () => {
    await call("POST", `demo/${path}`);
    location.hash = linkTo(watch.id, "advice");
  };
  return h(
    "footer.demo",
    { "aria-label": "The demo" },
    h("strong", "Demo"),
    story("Throw a fault", cause("fault")),
    story("Momentary fault", cause("momentary-fault")),
    story("Lose a substation", cause("lost-substation")),
    story("Planned outage…", async () => planOutage(watch, (await get("demo/branch")).branch)),
    control(
      "administer",
      "Repair",
      attempt(() => call("DELETE", "demo/fault")),
      { disabled: !isDamaged },
    ),
    error ? h("span.bad", error.message) : h("span.muted", "A simulated SCADA carries out what you accept."),
  );
}
