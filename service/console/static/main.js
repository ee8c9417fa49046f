// The frame of the page, and which view the address names.

import { can, session } from "./api.js";
import { connection, now, stayConnected } from "./connection.js";
import { h, mount, redraw } from "./dom.js";
import { clock } from "./format.js";
import { areIdsShown, toggleIds, useNames } from "./names.js";
import { theme, toggleTheme } from "./theme.js";
import { advicePanel } from "./views/advice.js";
import { banners } from "./views/banners.js";
import { commissioningView } from "./views/commissioning.js";
import { dayView } from "./views/day.js";
import { demoBar } from "./views/demo.js";
import { alarmChip, fleet, fleetView } from "./views/fleet.js";
import { historyView } from "./views/history.js";
import { ordersPanel } from "./views/orders.js";
import { overviewPanel } from "./views/overview.js";
import { signInView, signOut } from "./views/signin.js";
import { networkHeadline, whoIsOff } from "./views/situation.js";
import { stage } from "./views/stage.js";
import { whatIfPanel } from "./views/whatif.js";
import { isActionable, Watch } from "./watch.js";
import { chip, empty, linkTo } from "./widgets.js";

const TABS = {
  "": { name: "Network", view: (watch) => stage(watch, overviewPanel) },
  advice: { name: "Advice", view: (watch, adviceId) => stage(watch, advicePanel, adviceId) },
  orders: { name: "Orders", view: (watch) => stage(watch, ordersPanel) },
  day: { name: "Day", view: dayView },
  "what-if": { name: "What-if", view: (watch) => stage(watch, whatIfPanel), needs: "operate" },
  history: { name: "History", view: historyView },
  commissioning: { name: "Commissioning", view: commissioningView },
};

let watch = null;

function route() {
  const [, section, id, tab = "", detail] = location.hash.split("/");
  let name = section === "networks" ? id : undefined;
  try {
    name &&= decodeURIComponent(name);
  } catch {
    // A mistyped address names a network that does not exist.
  }
  if (!name || !can("view")) watch = null;
  else if (watch?.id !== name) watch = new Watch(name);
  const isOffered = Object.hasOwn(TABS, tab) && can(TABS[tab].needs ?? "view");
  return { tab: watch ? (isOffered ? tab : "") : section === "commissioning" ? section : "", detail };
}

function navigation(tab) {
  const link = (href, text, isCurrent) => h("a", { href, "aria-current": isCurrent ? "page" : null }, text);
  if (!watch) return [link("#/", "Fleet", !tab), link("#/commissioning", "Commissioning", tab)];
  const hasAdvice = isActionable(watch.latest) && h("span.dot", { title: "There are steps to take" });
  const tabs = Object.entries(TABS)
    .filter(([, { needs }]) => can(needs ?? "view"))
    .map(([key, { name }]) => link(linkTo(watch.id, key), [name, key === "advice" && hasAdvice], key === tab));
  return [link("#/", ["Fleet", alarmChip()]), h("h1", { title: watch.id }, watch.id), tabs];
}

function header(tab) {
  const { identity } = session;
  const status = connection.isLive
    ? h("span.live", `Live ${clock(now())}`)
    : connection.why && chip("alarm", "Offline");
  return h(
    "header",
    h("a.brand", { href: "#/" }, h("img", { src: "console/icon.svg", alt: "" }), "Tiepoint"),
    h("nav", { "aria-label": "Views" }, can("view") && navigation(tab)),
    can("view") && status,
    identity?.uses_tokens && h("span.muted", `${identity.holder} · ${identity.role}`),
    can("view") &&
      h("button.quiet", { onclick: () => (toggleIds(), redraw()) }, areIdsShown() ? "Hide ids" : "Show ids"),
    h("button.quiet", { onclick: toggleTheme }, theme() === "dark" ? "Light" : "Dark"),
    identity?.uses_tokens && h("button.quiet", { onclick: signOut }, "Sign out"),
  );
}

function content({ tab, detail }) {
  if (session.identity === undefined) return empty("Connecting…");
  if (!can("view")) return signInView();
  if (watch) return TABS[tab].view(watch, detail);
  return tab ? commissioningView(null) : fleetView();
}

function page() {
  const place = route();
  const isLost = Boolean(connection.why) && (session.identity === undefined || can("view"));
  useNames(watch?.grid?.names);
  const off = watch?.situation?.loads_off && `${whoIsOff(watch.situation)} off`;
  document.title = [isLost && "OFFLINE", off, watch?.id, "Tiepoint"].filter(Boolean).join(" · ");
  const main = h("main", { key: watch?.id, class: isLost && "lost" }, content(place));
  return h(
    "div.frame",
    header(place.tab),
    h("div.banners", { role: "alert" }, banners(isLost, watch)),
    h("div.situation", { class: isLost && "lost" }, watch && networkHeadline(watch)),
    h("div.unseen", { role: "alert" }, off || ""), // The headline's clock runs, so a screen reader would repeat it.
    main,
    session.identity?.is_demo && watch?.id === "demo" && watch.grid && demoBar(watch),
  );
}

addEventListener("hashchange", redraw);
addEventListener("keydown", (event) => {
  if (event.target.closest("input, dialog")) return;
  if (event.key === "Escape") watch?.select(null);
  const search = event.key === "/" && document.querySelector("input[type=search]");
  if (!search) return;
  event.preventDefault();
  search.focus();
});
mount(document.getElementById("app"), page);
setInterval(redraw, 1000); // Ages move on, even when nothing is heard.
stayConnected((kind, data) => {
  watch?.onEvent(kind, data);
  if (kind === "tags" || kind === "connected" || (!watch && kind !== "readings")) fleet.outdate();
});
