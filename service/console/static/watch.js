// One network as the page follows it, and what the operator has selected in it.

import { call, Feed, get, pathOf } from "./api.js";
import { Diagram } from "./diagram/diagram.js";
import { memo, recall, redraw } from "./dom.js";
import { areaOf, buildGrid, placeOf } from "./grid.js";

const STATE_AGE_MS = 5000;
const SITUATION_AGE_MS = 2000;
const OUTDATES = {
  readings: ["state"],
  advice: ["latest", "state", "offNormal", "situation"],
  tags: ["tags", "state", "situation"],
  faults: ["faults", "state", "situation"],
  audit: ["audit"],
  model: ["model", "state", "offNormal", "situation"],
  connected: ["model", "state", "latest", "tags", "faults", "audit", "offNormal", "situation"],
};

export const isActionable = (advice) => ["proposed", "accepted"].includes(advice?.state);
const isUnderWay = (advice) => isActionable(advice) && (advice.state === "accepted" || advice.steps_done > 0);
const faultsOf = (advice) => [...(advice?.restoration?.faulted ?? []), ...(advice?.restoration?.faulted_buses ?? [])];

export class Watch {
  selected = null;
  /** The step that the pointer or the focus is on. */
  litStep = null;
  pinnedStep = null;
  /** A plan that was being carried out and has ended, until the operator dismisses it. */
  ended = null;
  trial = [];
  /** The parts of the service level that are drawn: a set of areas, or true for all. */
  unfolded = new Set();
  onPick = (element) => this.select(element);
  #views = new Map();

  constructor(id) {
    this.id = id;
    this.feeds = {
      model: new Feed(() => this.#readModel()),
      state: new Feed(() => this.get("/state"), 700),
      latest: new Feed(() => this.#readLatest()),
      tags: new Feed(async () => (await this.get("/tags")).tags),
      faults: new Feed(() => this.get("/faults/latest")),
      situation: new Feed(() => this.get("/situation")),
      offNormal: new Feed(() => this.get("/off-normal")),
      audit: new Feed(() => this.get(`/audit?limit=${this.auditLength}`)),
    };
    this.auditLength = 30;
  }

  get = (rest) => get(pathOf(this.id, rest));
  call = (method, rest, body) => call(method, pathOf(this.id, rest), body);

  /** What a view keeps for this network, made on first use. */
  own(name, make) {
    if (!this.#views.has(name)) this.#views.set(name, make());
    return this.#views.get(name);
  }

  /** As `memo`, kept under a name, so that a view may pass a new closure each time it draws. */
  memo =
    (name, compute) =>
    (...inputs) =>
      recall(this.own(name, Object), compute, inputs);

  onEvent(kind, { network, event }) {
    if (kind !== "connected" && network !== this.id) return;
    for (const name of OUTDATES[event === "network_deleted" ? "connected" : kind] ?? [])
      this.feeds[name].outdate(kind !== "readings");
  }

  get grid() {
    return this.feeds.model.shown()?.grid;
  }

  get diagram() {
    return this.feeds.model.value?.diagram;
  }

  /** Undefined while it is of another version of the model than the one drawn. */
  get state() {
    return this.#fitting(this.feeds.state.shown(STATE_AGE_MS), this.feeds.model.value?.grid);
  }

  #fitting = memo((state, grid) => {
    const fits = (results, items) => results.length === items.size && results.every((each) => items.has(each.id));
    return state && (!grid || (fits(state.buses, grid.items.bus) && fits(state.switches, grid.items.switch)))
      ? state
      : undefined;
  });

  get tags() {
    return this.feeds.tags.shown();
  }

  get faults() {
    return this.feeds.faults.shown();
  }

  get situation() {
    return this.feeds.situation.shown(SITUATION_AGE_MS);
  }

  unfold(areas) {
    this.unfolded = areas;
    this.diagram.layOut((bus) => !bus.area || areas === true || areas.has(bus.area));
    redraw();
  }

  get latest() {
    return this.feeds.latest.shown();
  }

  select(element, { goesThere = false } = {}) {
    this.selected = element && { element: element.element, id: element.id };
    const place = element && placeOf(this.grid, element);
    const area = place && areaOf(this.grid, element);
    if (area && this.unfolded !== true && !this.unfolded.has(area)) this.unfold(new Set([...this.unfolded, area]));
    if (place && goesThere) this.diagram.goTo([place]);
    redraw();
  }

  async #readModel() {
    const grid = buildGrid(...(await Promise.all([this.get(""), this.get("/outline")])));
    this.unfolded = new Set();
    return { grid, diagram: new Diagram(grid, (element) => this.onPick(element)) };
  }

  async #readLatest() {
    const [before, advice] = [this.feeds.latest.value, await this.get("/advice/latest")];
    if (advice.id !== before?.id) this.litStep = this.pinnedStep = null;
    const isNewFault = faultsOf(advice).some((id) => !faultsOf(this.ended).includes(id));
    if (isNewFault && this.ended?.state === "carried_out") this.ended = null;
    if (isUnderWay(advice)) this.ended = null;
    if (isUnderWay(before) && !(advice.id === before.id && isActionable(advice))) {
      this.ended = advice.id === before.id ? advice : await this.get(`/advice/${before.id}`);
    }
    return advice;
  }
}
