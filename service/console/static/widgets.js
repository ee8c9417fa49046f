import { can, session } from "./api.js";
import { connection } from "./connection.js";
import { h, patch, redraw } from "./dom.js";

const MARKS = { alarm: "▲", warning: "◆", action: "►", good: "✓", calm: "" };

/** Each tone has a mark of its own, so that colour is never the only sign. */
export const chip = (tone, text) =>
  h("span.chip", { class: tone }, MARKS[tone] && h("span", { "aria-hidden": true }, MARKS[tone]), text);

export const notice = (tone, ...content) => h("div.notice", { class: tone }, ...content);
export const section = (title, ...content) => h("section", h("h2", title), ...content);
export const tile = (label, value, tone) => h("div.tile", { class: tone }, h("strong", value), h("span", label));
export const empty = (text) => h("p.empty", text);
export const failure = (error) => error && h("div.notice.alarm", { role: "alert" }, error.message);
export const linkTo = (id, tab = "") => `#/networks/${encodeURIComponent(id)}/${tab}`;

/** A column whose heading starts with ">" holds numbers. */
export function table(headings, rows, label) {
  const style = (index) => ({ class: headings[index].startsWith(">") && "number" });
  const head = headings.map((text, index) => h("th", { ...style(index), scope: "col" }, text.replace(">", "")));
  const body = rows.map((cells) =>
    h(
      "tr",
      cells.map((cell, index) => h("td", style(index), cell)),
    ),
  );
  return h("table", { "aria-label": label }, h("thead", h("tr", head)), h("tbody", body));
}

/** Absent for a role that may not use it, and disabled while the page is not live. */
export const control = (permission, text, onclick, props = {}) =>
  can(permission) &&
  h("button", { ...props, type: "button", onclick, disabled: props.disabled || !connection.isLive }, text);

export function choice(label, options, chosen, choose) {
  const button = ([value, text]) =>
    h("button", { type: "button", "aria-pressed": value === chosen, onclick: () => (choose(value), redraw()) }, text);
  return h("div.choice", { role: "group", "aria-label": label }, options.map(button));
}

export function filterBox(label, holder) {
  const oninput = (event) => ((holder.filter = event.target.value), redraw());
  return h("input", { type: "search", placeholder: label, "aria-label": label, value: holder.filter, oninput });
}

export const passes = (filter, ...texts) => texts.join("\n").toLowerCase().includes(filter.trim().toLowerCase());

export const field = (label, props) =>
  h("label.field", h("span", label), h("input", { autocomplete: "off", maxlength: 200, ...props }));

export const nameField = () =>
  !session.identity.uses_tokens && field("Your name", { name: "by", value: sessionStorage.getItem("by") });

export function openDialog(view) {
  const dialog = document.body.appendChild(document.createElement("dialog"));
  const draw = () => patch(dialog, [view(() => dialog.close(), draw)]);
  dialog.onclose = () => dialog.remove();
  draw();
  dialog.showModal();
  return dialog;
}

/** It shows what it was opened with, so a live update cannot change what is being agreed to. */
export function ask(title, content, verb, submit) {
  let error, isBusy;
  const dialog = openDialog((close, draw) => {
    async function onsubmit(event) {
      event.preventDefault();
      const values = Object.fromEntries([...new FormData(event.target)].filter(([, value]) => value !== ""));
      if (values.by) sessionStorage.setItem("by", values.by);
      isBusy = true;
      draw();
      await submit(values).then(close, (caught) => (error = caught));
      isBusy = false;
      draw();
      redraw();
    }
    const cancel = h("button", { type: "button", onclick: close }, "Cancel");
    const buttons = h("div.buttons.last", cancel, h("button.primary", { disabled: isBusy }, verb));
    return h("form", { onsubmit }, h("h2", title), content, failure(error), buttons);
  });
  dialog.setAttribute("aria-label", title);
}
