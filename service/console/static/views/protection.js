// The inspector's rows for the fault currents at a bus, and for the protective device on a branch or a switch.

import { Feed } from "../api.js";
import { amount, amps, number, sentence } from "../format.js";
import { labelOf } from "../grid.js";

const FAULTS = [
  ["three_phase_a", "Three-phase fault", "least"],
  ["two_phase_a", "Two-phase fault", "least"],
  ["earth_a", "Earth fault", "least"],
  ["max_a", "Any fault", "greatest"],
];

const hasStrength = (source) =>
  source.min_fault || source.max_fault || (source.impedance_known !== false && (source.r_ohm || source.x_ohm));

/** Only switching changes a fault current, so a large network's are read again only then. */
function currentReport(watch) {
  if (!watch.state) return undefined;
  const opened = watch.state.switches.filter((each) => each.state === "open").map((each) => each.id);
  const dead = watch.state.buses.filter((each) => !each.supplied).length;
  const newFeed = () => new Feed(() => watch.get("/short-circuit"));
  return watch.memo("faultCurrents", newFeed)(watch.grid, JSON.stringify(opened), dead).shown();
}

export function protectionRows(watch, { element, id }, item) {
  if (element === "bus") return busRows(watch, id);
  if (!item.protection) return [];
  const check = currentReport(watch)?.devices.find((each) => each.element === element && each.id === id);
  return deviceRows(item, check, (bus) => labelOf(watch.grid, { element: "bus", id: bus }));
}

function busRows(watch, id) {
  if (![...watch.grid.items.source.values()].some(hasStrength))
    return [["Fault current", "–", "no source's strength is known"]];
  const bus = currentReport(watch)?.buses.find((each) => each.id === id);
  if (!bus) return [["Fault current", "…", ""]];
  return FAULTS.map(([field, name, which]) => [
    name,
    amps(bus[field]),
    bus[field] == null ? "data or phases are missing" : `${which}, calculated`,
  ]);
}

function deviceRows({ protection: device, from_bus, to_bus }, check, busLabel) {
  const reachRow = (name, reach) =>
    reach
      ? [name, number(reach.ratio, 2), `${amps(reach.current_a)} for a fault at bus ${busLabel(reach.bus)}`]
      : [name, check ? "–" : "…", check ? "no zone, or data is missing" : ""];
  const supplyBus = device.direction === "forward" ? from_bus : to_bus;
  return [
    ["Protection", sentence(device.kind ?? "breaker"), device.name ?? "from the model"],
    device.pickup_a && ["Pickup", amps(device.pickup_a), "from the model"],
    device.pickup_a && reachRow("Reach", check?.reach),
    device.earth_pickup_a && ["Earth pickup", amps(device.earth_pickup_a), "from the model"],
    (device.earth_pickup_a || check?.earth_reach) && reachRow("Earth reach", check?.earth_reach),
    device.breaking_ka && [
      "Breaking duty",
      amount(check?.duty_ka, "kA", 2),
      `of ${amount(device.breaking_ka, "kA", 1)}`,
    ],
    device.direction && [
      "Direction",
      `from ${busLabel(supplyBus)}`,
      check?.is_backfed ? "fed backwards" : "from the model",
    ],
  ].filter(Boolean);
}
