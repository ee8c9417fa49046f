// Give each bus a `point` and each edge a `line`: from the model's coordinates, or else as a tidy tree.

import { farEnd, trace } from "../grid.js";

const LONGEST_TIE = 4;
const LONGEST_SHORT_LATERAL = 2;
const CELL_ASPECT = 1.3;
const PAGE_ASPECT = 1.35;
const SPARSE_UP_TO = 600;

/** Returns the bounds, the usual length of an edge, and whether the two axes may be scaled apart.
 * A bus that is not shown is folded into the one that feeds it. */
export function layOut(grid, isShown = (bus) => !bus.area) {
  const whole = (grid.forest ??= spanningForest(grid));
  for (const bus of whole.order) {
    Object.assign(bus, { point: undefined, isFolded: Boolean(whole.parentOf(bus)) && !isShown(bus) });
  }
  // What a folded bus feeds must still be seen, if it is not of the service level itself.
  for (const bus of whole.order.toReversed()) {
    if (!bus.isFolded && whole.parentOf(bus)) whole.parentOf(bus).isFolded = false;
  }
  const forest = { ...whole, order: whole.order.filter((bus) => !bus.isFolded) };
  const primary = forest.order.filter((bus) => !bus.area);
  const isSchematic = 2 * primary.filter(hasPlace).length < primary.length || !placeByCoordinates(forest);
  if (isSchematic) placeAsTrees(forest);
  for (const bus of whole.order) bus.point ??= whole.parentOf(bus).point;
  for (const edge of grid.edges) route(edge, isSchematic, forest);
  const lengthOf = ({ from, to }) => (from.area || to.area ? 0 : distance(from.point, to.point));
  const lengths = isSchematic ? [] : grid.edges.map(lengthOf).filter(Boolean);
  const usualLength = lengths.sort((a, b) => a - b)[lengths.length >> 1] ?? 1;
  return { bounds: boundsOf(forest.order.map((bus) => bus.point)), usualLength, isSchematic };
}

const hasPlace = (bus) => bus.x != null && bus.y != null;
export const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

export function boundsOf(points) {
  const bounds = { left: Infinity, right: -Infinity, top: Infinity, bottom: -Infinity };
  for (const [x, y] of points) {
    [bounds.left, bounds.right] = [Math.min(bounds.left, x), Math.max(bounds.right, x)];
    [bounds.top, bounds.bottom] = [Math.min(bounds.top, y), Math.max(bounds.bottom, y)];
  }
  return bounds;
}

/** The normal supply's trees. What that leaves dead hangs on wherever it can, or else is a tree of its own. */
function spanningForest(grid) {
  const { order, feeding } = trace(grid, grid.normallyOpen);
  let next = 0;
  for (const root of [null, ...grid.buses]) {
    if (root && feeding[root.index] === undefined) {
      feeding[root.index] = null;
      order.push(root);
    }
    for (; next < order.length; next++) {
      for (const edge of order[next].edges) {
        const bus = farEnd(edge, order[next]);
        if (feeding[bus.index] !== undefined) continue;
        feeding[bus.index] = edge;
        order.push(bus);
      }
    }
  }
  return { order, feeding, parentOf: (bus) => feeding[bus.index] && farEnd(feeding[bus.index], bus) };
}

/** Returns false if they are all one point, and so say nothing. */
function placeByCoordinates({ order, parentOf }) {
  const placed = order.filter(hasPlace);
  const { left, right, top, bottom } = boundsOf(placed.map((bus) => [bus.x, bus.y]));
  const size = Math.max(right - left, bottom - top);
  const areDegrees = size < 3 && Math.abs(top) > 5 && Math.abs(top) < 85 && Math.abs(left) <= 180;
  const squeeze = areDegrees ? Math.cos((top * Math.PI) / 180) : 1;
  for (const bus of placed) bus.point = [(bus.x - left) * squeeze, top - bus.y];
  const beside = (bus) => bus?.point?.map((value) => value + size / 2000);
  for (const bus of order.toReversed()) if (parentOf(bus)) parentOf(bus).point ??= beside(bus);
  for (const bus of order) bus.point ??= beside(parentOf(bus) ?? placed[0]);
  return size > 0;
}

/** In a large network, the poles between two forks or devices share the room of one span. */
function isMerelyPassed(bus) {
  const edges = bus.edges.filter((edge) => !farEnd(edge, bus).isFolded);
  const isPlain = (edge) => !edge.switches.length && !edge.isTransformer;
  return edges.length === 2 && edges.every(isPlain) && bus.attached.every((each) => each.element === "load");
}

function placeAsTrees({ order, parentOf }) {
  const feedsOn = new Set(order.map(parentOf));
  const isPassed = (bus) => order.length > SPARSE_UP_TO && parentOf(bus) && feedsOn.has(bus) && isMerelyPassed(bus);
  const passed = new Set(order.filter(isPassed));
  const chains = new Map();
  for (const bus of order.filter((each) => !passed.has(each))) {
    const above = [parentOf(bus)];
    while (passed.has(above.at(-1))) above.push(parentOf(above.at(-1)));
    chains.set(bus, above);
  }
  placeForks([...chains.keys()], (bus) => chains.get(bus).at(-1));
  for (const [{ point }, above] of chains) {
    const step = above.length > 1 && (above.at(-1).point[0] - point[0]) / above.length;
    above.slice(0, -1).forEach((bus, index) => (bus.point = [point[0] + (index + 1) * step, point[1]]));
  }
}

/** Each feeder's longest run is straight, and its laterals hang below it, as high as they fit. Trees fill columns. */
function placeForks(order, parentOf) {
  const nodes = new Map(order.map((bus) => [bus, { bus, children: [], reach: 0 }]));
  for (const bus of order.toReversed()) {
    const [node, parent] = [nodes.get(bus), nodes.get(parentOf(bus))];
    node.children.reverse().sort((a, b) => b.reach - a.reach);
    node.reach = 1 + (node.children[0]?.reach ?? 0);
    parent?.children.push(node);
  }
  const trees = order.filter((bus) => !parentOf(bus)).map((bus) => placeTree(nodes.get(bus)));
  const area = trees.reduce((sum, tree) => sum + tree.width * tree.height, 0);
  const fullHeight = Math.max(...trees.map((tree) => tree.height), Math.sqrt((area * CELL_ASPECT) / PAGE_ASPECT), 24);
  let [left, top, right] = [0, 0, 0];
  for (const { buses, width, height } of trees) {
    if (top + height / 2 > fullHeight) [left, top] = [right, 0];
    for (const bus of buses) bus.point = [(bus.point[0] + left) * CELL_ASPECT, bus.point[1] + top];
    [top, right] = [top + height, Math.max(right, left + width)];
  }
}

function placeTree(root) {
  const [buses, lowest, waiting] = [[], [], [[root, 0]]];
  while (waiting.length) {
    const [first, start] = waiting.pop();
    const run = columnsOfRun(first, start);
    const [left, right] = [Math.max(start - 1, 0), run.at(-1)[1] + 1];
    while (lowest.length < right) lowest.push(-1);
    const row = 1 + lowest.slice(left, right).reduce((a, b) => Math.max(a, b));
    lowest.fill(row, left, right);
    for (const [node, column] of run) {
      node.bus.point = [column, row];
      buses.push(node.bus);
      for (const lateral of node.children.slice(1).reverse()) waiting.push([lateral, column + 1]);
    }
  }
  return { buses, width: lowest.length + 3, height: lowest.reduce((a, b) => Math.max(a, b)) + 3 };
}

/** A run stretches to make room for short laterals, which would otherwise each hang below the next. */
function columnsOfRun(first, start) {
  const run = [];
  for (let node = first, column = start, free = start; node; node = node.children[0], column++) {
    const [, longest] = node.children;
    if (longest) column = Math.max(column, free);
    if (longest?.reach <= LONGEST_SHORT_LATERAL) free = column + 1 + longest.reach;
    run.push([node, column]);
  }
  return run;
}

/** `span` is the part that carries symbols. A long tie is drawn as two `stubs` while it is open. */
function route(edge, isSchematic, { feeding }) {
  const [from, to] = [edge.from.point, edge.to.point];
  edge.line = edge.span = [from, to];
  Object.assign(edge, { stubs: null, isFolded: edge.from.isFolded || edge.to.isFolded });
  if (!isSchematic || edge.isFolded) return;
  if (feeding[edge.to.index] === edge) {
    edge.line = [from, [from[0], to[1]], to];
    edge.span = edge.line.slice(1);
  } else if (feeding[edge.from.index] === edge) {
    edge.line = [from, [to[0], from[1]], to];
    edge.span = edge.line.slice(0, 2);
  } else if (distance(from, to) > LONGEST_TIE || from[1] === to[1]) {
    const stub = (near, far) => [
      near,
      [near[0] + (far[0] < near[0] ? -0.4 : 0.4), near[1] + (far[1] > near[1] ? 0.45 : -0.45)],
    ];
    edge.stubs = [stub(from, to), stub(to, from)];
    edge.line = [...edge.stubs[0], ...edge.stubs[1].toReversed()];
  }
}

export function pointOf({ bus, edge, along }) {
  if (bus) return bus.point;
  if (edge.stubs) return edge.stubs[along > 0.5 ? 1 : 0][1];
  const [a, b] = edge.span;
  return [a[0] + along * (b[0] - a[0]), a[1] + along * (b[1] - a[1])];
}
