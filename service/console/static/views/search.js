import { h, redraw } from "../dom.js";

const MOST_FOUND = 8;
const ELEMENTS = ["switch", "bus", "branch", "source", "capacitor", "generator", "load"];

function rankOf(text, wanted) {
  const place = text.toLowerCase().indexOf(wanted);
  return place < 0 ? Infinity : place ? 2 : text.length > wanted.length ? 1 : 0;
}

/** By id or by name. Whole ones first, then beginnings. "bus 12" looks only among buses. */
function find(grid, query) {
  const [, kind, rest] = query.match(/^(\S+) (.+)/) ?? [];
  const ranks = [[], [], []];
  for (const element of query ? ELEMENTS : []) {
    const wanted = kind === element ? rest : query;
    for (const { id, name } of grid.items[element].values()) {
      const rank = ranks[Math.min(rankOf(id, wanted), rankOf(name ?? "", wanted))];
      if (rank?.length < MOST_FOUND) rank.push({ element, id, name });
    }
  }
  return ranks.flat().slice(0, MOST_FOUND);
}

export function searchBox(watch) {
  const own = watch.own("search", () => ({ query: "", chosen: 0 }));
  const found = watch.memo("found", find)(watch.grid, own.query);

  function update(fields) {
    Object.assign(own, fields);
    redraw();
  }

  function take(element) {
    document.getElementById("search").value = "";
    update({ query: "" });
    if (!element) return;
    watch.select(element, { goesThere: true });
    setTimeout(() => document.querySelector(".inspector")?.focus());
  }

  function onkeydown(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) update({ chosen: (own.chosen + step + found.length) % (found.length || 1) });
    else if (event.key === "Enter" || event.key === "Escape") take(event.key === "Enter" && found[own.chosen]);
    else return;
    event.preventDefault();
  }

  const input = h("input", {
    id: "search",
    type: "search",
    role: "combobox",
    autocomplete: "off",
    placeholder: "Find a name or id: press /",
    "aria-label": "Find an element",
    "aria-controls": "found",
    "aria-expanded": Boolean(own.query),
    "aria-activedescendant": found.length ? `found-${own.chosen}` : null,
    oninput: (event) => update({ query: event.target.value.trim().toLowerCase(), chosen: 0 }),
    onkeydown,
  });
  const options = found.map((each, index) => {
    const props = {
      id: `found-${index}`,
      role: "option",
      "aria-selected": index === own.chosen,
      onclick: () => take(each),
    };
    return h(
      "li",
      props,
      h("span.muted", each.element),
      " ",
      each.name ?? each.id,
      each.name && h("code.muted", ` ${each.id}`),
    );
  });
  const list = h(
    "ul.card",
    { id: "found", role: "listbox" },
    options.length ? options : h("li.muted", "Nothing has that name."),
  );
  return h("div.search", input, Boolean(own.query) && list);
}
