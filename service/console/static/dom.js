// Views describe the page, and `patch` changes only what differs, so that focus and typing survive live updates.
// Text only ever becomes text nodes.

import { spoken } from "./names.js";

const SVG = "http://www.w3.org/2000/svg";

/** `h("p.note", { title }, "text", child)`. A child may be a list, a DOM node, or null or false for nothing. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const isProps = rest[0]?.constructor === Object && !("children" in rest[0]);
  const props = isProps ? { ...rest.shift() } : {};
  props.class = [...classes, props.class].filter(Boolean).join(" ") || null;
  return { tag, props, children: rest.flat(Infinity) };
}

export function patch(parent, children) {
  children.forEach((child, index) => {
    const old = parent.childNodes[index];
    const node = nodeFor(child, old, parent);
    if (!old) parent.append(node);
    else if (node !== old) old.replaceWith(node);
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

function nodeFor(child, old, parent) {
  if (child instanceof Node) return child;
  if (!child?.tag) {
    const text = child === false ? "" : spoken(String(child ?? ""));
    if (old?.nodeType !== Node.TEXT_NODE) return document.createTextNode(text);
    if (old.data !== text) old.data = text;
    return old;
  }
  const isSame = old?.props && old.localName === child.tag && old.props.key === child.props.key;
  const isSvg = child.tag === "svg" || parent.namespaceURI === SVG;
  const node = isSame ? old : isSvg ? document.createElementNS(SVG, child.tag) : document.createElement(child.tag);
  setProps(node, child.props);
  patch(node, child.children);
  return node;
}

function setProps(node, props) {
  const before = node.props ?? {};
  for (const name of Object.keys({ ...before, ...props })) {
    const value = props[name];
    if (value === before[name] || name === "key") continue;
    if (name.startsWith("on")) node[name] = value ?? null;
    else if (name === "colour") node.style.setProperty("--colour", value);
    else if (name.startsWith("aria-") && value != null) node.setAttribute(name, value);
    else if (value == null || value === false) node.removeAttribute(name);
    else node.setAttribute(name, value === true ? "" : value);
  }
  node.props = props;
}

let paint = () => {};
let isDue = false;

export function mount(root, view) {
  paint = () => patch(root, [view()]);
  paint();
}

export function redraw() {
  if (isDue) return;
  isDue = true;
  queueMicrotask(() => {
    isDue = false;
    paint();
  });
}

/** Remembers the last result, for as long as the arguments are the same objects. */
export function memo(compute) {
  const last = {};
  return (...inputs) => recall(last, compute, inputs);
}

export function recall(last, compute, inputs) {
  if (!last.inputs || inputs.some((each, index) => each !== last.inputs[index])) {
    Object.assign(last, { inputs, result: compute(...inputs) });
  }
  return last.result;
}
