// Numbers are written one way in every locale, as in the advice's own sentences, and always with their unit.

const formats = [0, 1, 2, 3, 4].map(
  (digits) =>
    new Intl.NumberFormat("en-GB", {
      minimumFractionDigits: digits,
      maximumFractionDigits: digits,
      signDisplay: "negative",
    }),
);

export const number = (value, digits = 0) => formats[digits].format(value).replace("-", "−");
export const amount = (value, unit, digits) => (value == null ? "–" : `${number(value, digits)}\u00a0${unit}`);
const fitting = (unit) => (value) => amount(value, unit, Math.abs(value) >= 1000 ? 0 : 1);
export const [kw, kvar, amps, percent] = ["kW", "kvar", "A", "%"].map(fitting);
export const kwh = (value) => (Math.abs(value) < 10 ? amount(value, "kWh", 2) : fitting("kWh")(value));
export const pu = (value) => amount(value, "pu", 3);
/** To the digit that the advice gives, since an operator keys it in. */
const setPoint = (value) => amount(value, "pu", 4);
export const counted = (count, one, many = `${one}s`) => `${number(count)} ${count === 1 ? one : many}`;
/** An element as the daemon's sentences write it. `spoken` leaves the id out where it can. */
export const label = (id, name) => (name && name !== id ? `${name} (${id})` : id);
export const some = (words, most = 3) =>
  words.length > most ? `${words.slice(0, most - 1).join(", ")} and ${words.length - most + 1} more` : words.join(", ");
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1).replaceAll("_", " ");

export function span(seconds) {
  if (seconds < 100) return amount(Math.max(seconds, 0), "s", 0);
  if (seconds < 6000) return amount(seconds / 60, "min", 0);
  return seconds < 172800 ? amount(seconds / 3600, "h", 1) : amount(seconds / 86400, "d", 0);
}

export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");
export const day = (time) => new Date(time).toLocaleDateString("en-GB", { day: "numeric", month: "short" });
export const weekdayClock = (time) =>
  new Date(time).toLocaleString("en-GB", { weekday: "short", hour: "2-digit", minute: "2-digit" });
export const moment = (time) => `${day(time)} ${clock(time)}`;

const BY_QUANTITY = { p_kw: kw, q_kvar: kvar, current_a: amps, voltage_pu: pu, set_point_pu: setPoint };

export function valueOf(quantity, value) {
  if (value == null) return "–";
  if (quantity === "fault") return value ? "fault" : "clear";
  return BY_QUANTITY[quantity]?.(value) ?? (quantity === "position" ? `step ${number(value)}` : value);
}

export function actionText(action) {
  const device = label(action.device, action.name);
  if (action.kind === "close" || action.kind === "open") return `${sentence(action.kind)} ${device}`;
  if (action.kind === "control") return `Put the control of ${device} to ${action.mode}`;
  const parts = [
    action.position != null && `step ${number(action.position)}`,
    action.p_kw != null && kw(action.p_kw),
    action.q_kvar != null && kvar(action.q_kvar),
    action.v_pu != null && `hold ${setPoint(action.v_pu)}`,
  ];
  const kind = action.name?.toLowerCase().split(" ").includes(action.kind) ? "" : `${action.kind} `;
  return `Set ${kind}${device} to ${parts.filter(Boolean).join(", ")}`;
}

export function violationText({ kind, value, limit, bus }, busLabel = bus) {
  const [reach, share] = [`${number(value, 2)} at bus ${busLabel} (limit ${number(limit, 2)})`, percent(value)];
  const ofProtection = {
    reach: `reach for a phase fault, ${reach}`,
    earth_reach: `reach for an earth fault, ${reach}`,
    pickup: `load, ${share} of the pickup (limit ${percent(limit)})`,
    earth_pickup: `unbalanced load, ${share} of the earth pickup (limit ${percent(limit)})`,
    breaking: `breaking duty, ${amount(value, "kA", 2)} (capacity ${amount(limit, "kA", 2)})`,
    backfeed: "directional protection is fed backwards",
  };
  if (kind in ofProtection) return ofProtection[kind];
  const unit = { overload: percent, unbalance: percent, supply: kw, power_factor: (pf) => `pf ${number(pf, 3)}` };
  const usual = unit[kind] ?? pu;
  // A value that only just breaks its limit must not read as the limit.
  const write =
    usual(value) !== usual(limit) ? usual : (each) => usual(each).replace(/[\d,.]+/, number(Math.abs(each), 4));
  return `${kind.replace("_", " ")}, ${write(value)} (limit ${write(limit)})`;
}
