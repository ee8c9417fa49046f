// The daemon and the views write an element as "name (id)". The id is left out of the page unless it is asked for, or
// is needed to tell namesakes apart.

let showsIds = localStorage.getItem("ids") === "shown";
let known = new Map();

export const areIdsShown = () => showsIds;

export function toggleIds() {
  showsIds = !showsIds;
  localStorage.setItem("ids", showsIds ? "shown" : "hidden");
}

/** By id, the names that no other element of the same kind has, as its name or as its id. */
export function distinctNames(kinds) {
  const names = new Map();
  const folded = (text) => text.normalize().toLowerCase();
  for (const items of kinds) {
    const named = [...items.values()].filter((each) => each.name);
    const counts = new Map();
    for (const { name } of named) counts.set(folded(name), (counts.get(folded(name)) ?? 0) + 1);
    for (const { id, name } of named) {
      if (counts.get(folded(name)) === 1 && !items.has(name)) names.set(id, [...(names.get(id) ?? []), name]);
    }
  }
  return names;
}

/** For the network that the page is on. */
export const useNames = (names = new Map()) => (known = names);

export function spoken(text, names = known) {
  if (showsIds || !names.size) return text;
  const hasName = (id, at) => names.get(id)?.some((name) => text.endsWith(name, at));
  return text.replace(/ \(([^()]+)\)/g, (whole, id, at) => (hasName(id, at) ? "" : whole));
}
