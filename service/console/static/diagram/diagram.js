// The canvas: pan, zoom, keys and picking.

import { paintLabels } from "./labels.js";
import { boundsOf, distance, layOut, pointOf } from "./layout.js";
import { paintGlow, paintMarks, paintScene } from "./paint.js";
import { themeColours } from "./symbols.js";

const PADDING_PX = { x: 36, y: 70 };
const FIT_EDGE_PX = 100;
const MOST_EDGE_PX = 1500;
const READABLE_EDGE_PX = 70;
const REACH_PX = 12;
const SLOW_MS = 10;
const SETTLE_MS = 120;
const PAN_KEYS = { ArrowLeft: [80, 0], ArrowRight: [-80, 0], ArrowUp: [0, 80], ArrowDown: [0, -80] };

export class Diagram {
  canvas = document.createElement("canvas");
  #picture = document.createElement("canvas");
  #pictureView = null;
  #pictureMs = 0;
  #zoom = 1;
  #pointers = new Map();
  #centre;
  #grid;
  #layout;
  #scene;
  #overlay;
  #theme;
  #frame;
  #settling;

  constructor(grid, onPick) {
    [this.#grid, this.#layout] = [grid, layOut(grid)];
    Object.assign(this.canvas, { tabIndex: 0, role: "application" });
    this.canvas.ariaLabel = "One-line diagram. Arrows pan, plus and minus zoom, 0 fits, and slash searches.";
    new ResizeObserver(() => this.#repaint()).observe(this.canvas);
    this.#listen(onPick);
    this.fit();
  }

  /** Anew, with these buses. The one that was nearest the middle stays there, at the same scale. */
  layOut(isShown) {
    const { edgePx, toScreen, width, height } = this.#view();
    const off = (bus) => distance(toScreen(bus.point), [width / 2, height / 2]);
    const middle = this.#grid.buses.reduce((nearest, bus) => (off(bus) < off(nearest) ? bus : nearest));
    [this.#layout, this.#scene] = [layOut(this.#grid, isShown), null];
    if (this.#zoom <= 1) return this.fit();
    [this.#centre, this.#zoom] = [middle.point, Math.max((this.#zoom * edgePx) / this.#view().edgePx, 1)];
    this.#repaint();
  }

  show(scene, overlay, theme) {
    const isNew = scene !== this.#scene || theme !== this.#theme;
    if (!isNew && overlay === this.#overlay) return;
    [this.#scene, this.#overlay, this.#theme] = [scene, overlay, theme];
    if (isNew && !this.#settling) this.#pictureView = null;
    this.#requestFrame();
  }

  fit() {
    const { left, right, top, bottom } = this.#layout.bounds;
    [this.#zoom, this.#centre] = [1, [(left + right) / 2, (top + bottom) / 2]];
    this.#repaint();
  }

  /** Near enough to read their names, if they then still fit. */
  goTo(places) {
    const { left, right, top, bottom } = boundsOf(places.map(pointOf));
    const [{ width, height }, scale] = [this.#view(), Math.min(...this.#fitScales())];
    const fitting = Math.min((0.7 * width) / (right - left), (0.7 * height) / (bottom - top)) / scale;
    this.#zoom = Math.max(
      1,
      Math.min(fitting, Math.max(this.#zoom, READABLE_EDGE_PX / (this.#layout.usualLength * scale))),
    );
    this.#centre = [(left + right) / 2, (top + bottom) / 2];
    this.#repaint();
  }

  zoomBy(factor, at = [this.canvas.clientWidth / 2, this.canvas.clientHeight / 2]) {
    const before = this.#view();
    const point = before.toLayout(at);
    this.#zoom = Math.max(0.8, this.#zoom * Math.min(factor, MOST_EDGE_PX / before.edgePx));
    const after = this.#view().toScreen(point);
    this.#panBy(at[0] - after[0], at[1] - after[1]);
  }

  #panBy(dx, dy) {
    const { scales } = this.#view();
    this.#centre = [this.#centre[0] - dx / scales[0], this.#centre[1] - dy / scales[1]];
    clearTimeout(this.#settling);
    // A large network's last picture is moved while the hand moves, and drawn anew when it rests.
    if (this.#pictureMs < SLOW_MS) this.#repaint();
    else this.#settling = setTimeout(() => this.#repaint(), SETTLE_MS);
    this.#requestFrame();
  }

  #fitScales() {
    const { bounds, usualLength, isSchematic } = this.#layout;
    const most = FIT_EDGE_PX / usualLength;
    const x = Math.min(Math.max(this.canvas.clientWidth - 2 * PADDING_PX.x, 50) / (bounds.right - bounds.left), most);
    const y = Math.min(Math.max(this.canvas.clientHeight - 2 * PADDING_PX.y, 50) / (bounds.bottom - bounds.top), most);
    return isSchematic ? [x, y] : [Math.min(x, y), Math.min(x, y)];
  }

  /** A schematic is stretched to fill the screen, and regains its proportions as the zoom grows. */
  #view() {
    const [fits, width, height] = [this.#fitScales(), this.canvas.clientWidth, this.canvas.clientHeight];
    const least = Math.min(...fits) * this.#zoom;
    const scales = fits.map((each) => Math.max(least, each * Math.min(this.#zoom, 1)));
    const [x0, y0] = [width / 2 - this.#centre[0] * scales[0], height / 2 - this.#centre[1] * scales[1]];
    const overlaps = (a, b, size) => Math.max(a, b) > -40 && Math.min(a, b) < size + 40;
    return {
      width,
      height,
      scales,
      edgePx: least * this.#layout.usualLength,
      toScreen: (point) => [x0 + point[0] * scales[0], y0 + point[1] * scales[1]],
      toLayout: (at) => [(at[0] - x0) / scales[0], (at[1] - y0) / scales[1]],
      mayShow: (a, b) => overlaps(a[0], b[0], width) && overlaps(a[1], b[1], height),
    };
  }

  #repaint() {
    this.#pictureView = this.#settling = null;
    this.#requestFrame();
  }

  #requestFrame() {
    this.#frame ??= requestAnimationFrame(() => {
      this.#frame = null;
      if (this.#scene && this.canvas.clientWidth && this.canvas.clientHeight) this.#draw();
    });
  }

  #draw() {
    const [view, colours, started] = [this.#view(), themeColours(), performance.now()];
    const isAnew = !this.#pictureView;
    if (isAnew) {
      paintScene(cleared(this.#picture, view), view, this.#scene, colours);
      this.#pictureView = view;
    }
    const context = cleared(this.canvas, view);
    const old = this.#pictureView;
    const [[left, top], [right, bottom]] = [
      [0, 0],
      [old.width, old.height],
    ]
      .map(old.toLayout)
      .map(view.toScreen);
    paintGlow(context, view, this.#overlay, colours);
    context.drawImage(this.#picture, left, top, right - left, bottom - top);
    paintMarks(context, view, this.#overlay, colours);
    paintLabels(context, view, this.#scene, this.#overlay, colours);
    if (isAnew) this.#pictureMs = performance.now() - started;
    this.canvas.dataset.buses = this.#scene.busesShown;
  }

  #listen(onPick) {
    const { canvas } = this;
    const placeOf = (event) => [event.offsetX, event.offsetY];
    let travelPx = 0;
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      travelPx = this.#pointers.size ? Infinity : 0;
      this.#pointers.set(event.pointerId, placeOf(event));
    };
    canvas.onpointermove = (event) => {
      const [before, at] = [this.#pointers.get(event.pointerId), placeOf(event)];
      if (!before) return;
      const [, other] = [...this.#pointers].find(([id]) => id !== event.pointerId) ?? [];
      this.#pointers.set(event.pointerId, at);
      travelPx += distance(before, at);
      if (other) this.zoomBy((distance(at, other) || 1) / (distance(before, other) || 1), other);
      else this.#panBy(at[0] - before[0], at[1] - before[1]);
    };
    canvas.onpointercancel = (event) => this.#pointers.delete(event.pointerId);
    canvas.onpointerup = (event) => {
      this.#pointers.delete(event.pointerId);
      if (travelPx < 5 && event.button === 0 && this.#scene) onPick(this.#pick(placeOf(event)));
    };
    canvas.onwheel = (event) => {
      event.preventDefault();
      this.zoomBy(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), placeOf(event));
    };
    canvas.onkeydown = (event) => {
      const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[event.key];
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      if (PAN_KEYS[event.key]) this.#panBy(...PAN_KEYS[event.key]);
      else if (factor) this.zoomBy(factor);
      else if (event.key === "0") this.fit();
      else return;
      event.preventDefault();
    };
  }

  /** The nearest bus or switch within reach; or else the nearest line. */
  #pick(at) {
    const [{ toScreen }, { grid, open }] = [this.#view(), this.#scene];
    let best = null;
    let bestPx = REACH_PX;
    const consider = (element, id, px) => px < bestPx && ([best, bestPx] = [{ element, id }, px]);
    for (const bus of grid.buses) if (!bus.isFolded) consider("bus", bus.id, distance(at, toScreen(bus.point)));
    for (const device of grid.items.switch.values()) {
      if (device.edge.isFolded) continue;
      const points =
        device.edge.stubs && device.along === 0.5 ? device.edge.stubs.map((stub) => stub[1]) : [pointOf(device)];
      for (const point of points)
        consider("switch", device.id, distance(at, toScreen(point)) - (open.has(device.id) ? 2 : 0));
    }
    for (const edge of best ? [] : grid.edges.filter((each) => !each.isFolded)) {
      for (const line of edge.stubs ?? [edge.line]) {
        const points = line.map(toScreen);
        points
          .slice(1)
          .forEach((end, index) => consider(edge.element, edge.id, distanceToSegment(at, points[index], end)));
      }
    }
    return best;
  }
}

function cleared(canvas, { width, height }) {
  const [ratio, context] = [window.devicePixelRatio, canvas.getContext("2d")];
  const size = { width: Math.round(width * ratio), height: Math.round(height * ratio) };
  if (canvas.width !== size.width || canvas.height !== size.height) Object.assign(canvas, size);
  context.setTransform(ratio, 0, 0, ratio, 0, 0);
  context.clearRect(0, 0, width, height);
  return context;
}

function distanceToSegment(at, a, b) {
  const [dx, dy] = [b[0] - a[0], b[1] - a[1]];
  const along = Math.min(Math.max(((at[0] - a[0]) * dx + (at[1] - a[1]) * dy) / (dx * dx + dy * dy || 1), 0), 1);
  return distance(at, [a[0] + along * dx, a[1] + along * dy]);
}
