import { h } from "../dom.js";
import { moment } from "../format.js";
import { labelOf } from "../grid.js";
import { spoken } from "../names.js";
import { ask, chip, control, field, nameField } from "../widgets.js";

const KINDS = {
  lockout: ["Lock-out", "No advice moves this device."],
  work: ["Work", "The switches around it stay as they are, and what is dead there stays dead."],
  fault: ["Fault", "It is isolated and never fed, and restoration is advised."],
};

export function setTag(watch, { element, id }) {
  const kinds = Object.entries(KINDS).filter(([kind]) => kind !== "fault" || ["branch", "bus"].includes(element));
  const option = ([value, [name, meaning]], index) =>
    h(
      "label.option",
      h("input", { type: "radio", name: "kind", value, checked: !index }),
      h("span", h("strong", name), h("small", meaning)),
    );
  const content = [kinds.map(option), field("Note", { name: "note", maxlength: 2000 }), nameField()];
  ask(`Tag ${element} ${labelOf(watch.grid, { element, id })}`, content, "Set the tag", (values) =>
    watch.call("POST", "/tags", { element, id, ...values }),
  );
}

function clearTag(watch, tag) {
  const text = h(
    "p",
    `${KINDS[tag.kind][0]}, set by ${tag.by} at ${moment(tag.time)}. Advice may then close onto it or move it.`,
  );
  const note = tag.note && h("p.muted", tag.note);
  ask(`Clear the tag on ${tag.element} ${labelOf(watch.grid, tag)}`, [text, note], "Clear the tag", () =>
    watch.call("DELETE", `/tags/${tag.tag_id}`),
  );
}

export function tagItem(watch, tag) {
  const name = `${tag.element} ${labelOf(watch.grid, tag)}`;
  return h(
    "li.tag",
    { key: tag.tag_id },
    chip(tag.kind === "fault" ? "alarm" : "warning", KINDS[tag.kind][0]),
    h(
      "span",
      h("button.link", { onclick: () => watch.select(tag, { goesThere: true }) }, name),
      h("small", `${tag.by}, ${moment(tag.time)}`),
      tag.note && h("small", tag.note),
    ),
    control("operate", "Clear", () => clearTag(watch, tag), { "aria-label": spoken(`Clear the tag on ${name}`) }),
  );
}
