// Upload a model or a point map, and show each error beside the line of the file that it is about.

import { call, get, pathOf } from "../api.js";
import { h, redraw } from "../dom.js";
import { counted, kw, label, number, pu } from "../format.js";
import { ask, control, field, linkTo, notice } from "../widgets.js";
import { voltageFigures } from "./parts.js";

const MOST_ERRORS = 30;
const COLLECTIONS = { bus: "buses", switch: "switches" };
const fleetUpload = {};

function picker(text, accept, own, send, isMultiple = false) {
  async function onchange(event) {
    const files = [...event.target.files];
    if (!files.length) return;
    Object.assign(own, { files, isBusy: true, result: null, error: null });
    redraw();
    try {
      own.result = await send(files);
    } catch (error) {
      own.texts = new Map(await Promise.all(files.map(async (file) => [file.name, await linesOf(file)])));
      own.error = error;
    }
    own.isBusy = false;
    event.target.value = ""; // So that the same file, once mended, can be chosen again.
    redraw();
  }
  const input = h("input", { type: "file", accept, multiple: isMultiple, onchange, disabled: own.isBusy });
  return h(
    "div.buttons",
    h("label.button.picker", input, text),
    h("span.muted", own.isBusy ? "Checking…" : own.files?.map((file) => file.name).join(", ")),
  );
}

async function linesOf(file) {
  if (/\.(xls.|zip)$/i.test(file.name)) return [];
  const bytes = new Uint8Array(await file.arrayBuffer());
  return new TextDecoder({ 255: "utf-16le", 254: "utf-16be" }[bytes[0]] ?? "utf-8").decode(bytes).split(/\r\n?|\n/);
}

/** JSON has no rows, so its element is found by its id, within its own list. */
function rowOf(lines, { row, message, element, id }) {
  if (row || !id) return row ?? Number(message.match(/ line (\d+)/)?.[1] ?? 0);
  const start = lines.findIndex((line) => line.includes(`"${COLLECTIONS[element] ?? `${element}s`}"`));
  const isOwn = (line) => line.replaceAll('": ', '":').includes(`"id":${JSON.stringify(id)}`);
  return start < 0 ? 0 : 1 + lines.findIndex((line, index) => index >= start && isOwn(line));
}

function errorItem(own, problem) {
  const name = own.files.length === 1 && !problem.file?.includes("[") ? own.files[0].name : problem.file;
  const lines = own.texts.get(name) ?? [];
  const row = rowOf(lines, problem);
  const header = /\.csv$/i.test(name) ? 1 + lines.findIndex((line) => /\bid\b/i.test(line)) : 0;
  const line = (number) =>
    h("div", { class: number === row && "wrong" }, h("span", number), lines[number - 1].slice(0, 240));
  const where = [
    name,
    row && `row ${row}`,
    problem.element && [problem.element, problem.id].filter(Boolean).join(" "),
    problem.field,
  ];
  return h(
    "li",
    h("strong", where.filter(Boolean).join(" › ")),
    h("div", problem.message),
    lines[row - 1] != null && h("pre", header > 0 && header < row && line(header), line(row)),
  );
}

function errorList(own) {
  if (!own.error) return null;
  const problems = own.error.errors ?? [{ message: own.error.message }];
  const title = `▲ ${counted(problems.length, "error")}${problems.length >= 200 ? " or more" : ""}. Nothing was stored.`;
  const items = problems.slice(0, MOST_ERRORS).map((each) => errorItem(own, each));
  return h("div", h("div.notice.alarm", { role: "alert" }, h("strong", title)), h("ul.errors", items));
}

const warningList = (warnings) =>
  h(
    "ul.notes",
    warnings.map((text) => h("li", text)),
  );

function asBase64(file) {
  return new Promise((resolve, reject) => {
    const reader = Object.assign(new FileReader(), { onerror: () => reject(reader.error) });
    reader.onload = () => resolve({ name: file.name, content: reader.result.split(",")[1] ?? "" });
    reader.readAsDataURL(file);
  });
}

function store(own, watch) {
  const { model } = own.result;
  async function put({ id = watch.id }) {
    if (!watch && (await get("fleet")).networks.some((each) => each.id === id)) {
      throw new Error(`There is already a network ${id}. To replace its model, use its own Commissioning page.`);
    }
    await call("PUT", pathOf(id), model);
    own.result = own.files = null;
    location.hash = linkTo(id);
  }
  const suggested = own.files.length === 1 ? own.files[0].name.replace(/\.\w+$/, "") : "";
  if (watch)
    ask(
      `Replace the model of ${watch.id}`,
      h("p", "The advice that stands is withdrawn. Tags stay, as do readings that still fit."),
      "Replace",
      put,
    );
  else
    ask(
      "Add this network",
      field("Its name", { name: "id", required: true, value: suggested, maxlength: 100 }),
      "Add",
      put,
    );
}

function modelReport(own, watch) {
  const { counts, summary, warnings } = own.result;
  const sizes = Object.entries(counts)
    .filter(([, count]) => count)
    .map(([name, count]) => `${name} ${number(count)}`);
  const lowest = voltageFigures(summary ?? {})
    .filter(([title]) => title.startsWith("Lowest"))
    .map(
      ([title, of]) =>
        ` Its ${title.toLowerCase()} is ${pu(of(summary).v_pu)}, at bus ${label(of(summary).bus, of(summary).name)}.`,
    );
  const solved = summary && [` As it is, it loses ${kw(summary.loss_kw)}.`, lowest];
  return h(
    "div",
    notice("good", h("strong", "✓ The model is sound."), h("div", `It has ${sizes.join(", ")}.`, solved)),
    warningList(warnings),
    h(
      "div.buttons",
      control("administer", watch ? "Replace the model…" : "Add to the fleet…", () => store(own, watch), {
        class: "primary",
      }),
    ),
  );
}

export function modelUpload(watch) {
  const own = watch?.own("model upload", () => ({})) ?? fleetUpload;
  const convert = async (files) => call("POST", "convert", { files: await Promise.all(files.map(asBase64)) });
  return h(
    "section.card",
    h("h2", watch ? "A new version of the model" : "A new network"),
    h(
      "p.muted",
      "Native or pandapower JSON, a MATPOWER case, a workbook, all the CSV tables at once, " +
        "or the XML files or the zip of a CIM export. It is checked first.",
    ),
    picker("Choose model files", ".json,.m,.xlsx,.xlsm,.csv,.xml,.rdf,.zip", own, convert, true),
    errorList(own),
    own.result && modelReport(own, watch),
  );
}

export function pointMapUpload(watch) {
  const own = watch.own("point map upload", () => ({}));
  return h(
    "section.card",
    h("h2", "Point map"),
    h("p.muted", "A CSV file or a workbook. If every row is right, it replaces the present map at once."),
    picker("Choose a point map", ".csv,.xlsx,.xlsm", own, ([file]) => watch.call("PUT", "/point-map", file)),
    errorList(own),
    own.result &&
      h(
        "div",
        notice("good", h("strong", `✓ ${counted(own.result.points, "point")} mapped.`)),
        warningList(own.result.warnings),
      ),
  );
}
