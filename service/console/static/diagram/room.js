// The room on the screen for labels: what is taken, and what had better stay in sight.

import { distance } from "./layout.js";

const CELL_PX = 5;
const MOST_SAMPLES = 400;
const COST_OF_A_PIXEL_AWAY = 0.7;

/** Points along a line, at most `stepPx` apart unless it is very long. */
export function* along(points, stepPx) {
  for (const [index, end] of points.slice(1).entries()) {
    const start = points[index];
    const count = Math.min(Math.ceil(distance(start, end) / stepPx) || 1, MOST_SAMPLES);
    for (let part = 0; part <= count; part++)
      yield start.map((value, axis) => value + ((end[axis] - value) * part) / count);
  }
}

export class Room {
  #taken = [];
  #columns;
  #worth;

  constructor(view) {
    this.view = view;
    this.#columns = Math.ceil(view.width / CELL_PX) + 1;
    this.#worth = new Uint8Array(this.#columns * (Math.ceil(view.height / CELL_PX) + 1));
  }

  take = ([x, y], width, height = width) => this.#taken.push({ x, y, width, height });

  /** A label may lie here, but would rather not. */
  spare(at, sizePx, worth) {
    this.#eachCell(at, sizePx, sizePx, (cell) => (this.#worth[cell] = Math.max(this.#worth[cell], worth)));
  }

  /** Takes the free box beside a point that hides least and is nearest, and returns its middle. */
  beside([x, y], width, height, gaps, directions) {
    let [best, least] = [null, Infinity];
    for (const gap of gaps) {
      for (const [dx, dy] of directions) {
        const reach = dx && dy ? 0.7 * gap : gap;
        const at = [x + dx * (reach + width / 2), y + dy * (reach + height / 2)];
        let cost = COST_OF_A_PIXEL_AWAY * gap;
        this.#eachCell(at, width, height, (cell) => (cost += this.#worth[cell]));
        if (cost < least && this.#isFree(at, width, height)) [best, least] = [at, cost];
      }
    }
    if (best) this.take(best, width, height);
    return best;
  }

  #eachCell([x, y], width, height, visit) {
    const span = (middle, size, most) =>
      [Math.max(middle - size / 2, 0), Math.min(middle + size / 2, most)].map((px) => Math.round(px / CELL_PX));
    const [[left, right], [top, bottom]] = [span(x, width, this.view.width), span(y, height, this.view.height)];
    for (let row = top; row <= bottom; row++) {
      for (let column = left; column <= right; column++) visit(row * this.#columns + column);
    }
  }

  #isFree([x, y], width, height) {
    const { view } = this;
    const isInside = x > width / 2 && x < view.width - width / 2 && y > height / 2 && y < view.height - height / 2;
    const meets = (box) => 2 * Math.abs(box.x - x) < box.width + width && 2 * Math.abs(box.y - y) < box.height + height;
    return isInside && !this.#taken.some(meets);
  }
}
