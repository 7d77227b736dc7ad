// The map: a sample of the points on its two leading directions, with the query and its hits.

import { fill, h, note, svg } from "../dom.js";
import { counted, shortened, visible } from "../format.js";
import { canvas, dots, extent } from "./canvas.js";

const MARGIN = 16; // pixels, as are the next two
const REACH = 10; // of the pointer
const MARK_REACH = 7; // within this, a mark comes before a nearer point of the sample
const LETTER = 0.57; // the usual width of a label's letter, as a fraction of the font's size
const LINE = 1.25;
const MOST_LABELS = 10;

const pointOf = new WeakMap(); // for each mark

/** `pick(id)` is called for a point that is clicked. */
export function pointMap({ points, explained }, { query, hits }, pick) {
  const marks = query ? [query, ...hits] : hits;
  const pointer = svg("g", { class: "pointer" });
  const zoom = h("input", { type: "checkbox", onchange: () => redraw() });
  let place, size;

  const description = `Map of ${counted(points.length, "point")}${query ? `, the query and ${counted(hits.length, "hit")}` : ""}`;
  const { element, picture, redraw } = canvas("map", description, (width, height, em) => {
    size = { width, height, em };
    place = zoom.checked ? fitted(marks, size, 3 * MARGIN) : fitted([...points, ...marks], size, MARGIN);
    return [dots("sample", points.map(place)), marked(query, hits, place, size), pointer];
  });

  /** A label or a mark stands for its point, whatever lies beneath it. Elsewhere the nearest point within reach does. */
  function under({ target, clientX, clientY }) {
    const { left, top } = picture.getBoundingClientRect();
    const gap = (point) => Math.hypot(left + place(point)[0] - clientX, top + place(point)[1] - clientY);
    const nearest = (among, reach) => among.filter((point) => gap(point) <= reach).sort((a, b) => gap(a) - gap(b))[0];
    const labelled = target.tagName === "text" && pointOf.get(target.parentNode);
    const point = labelled || nearest(marks, MARK_REACH) || nearest([...marks, ...points], REACH);
    return point && "id" in point ? point : null;
  }
  picture.addEventListener("pointermove", (event) => {
    const point = under(event);
    picture.classList.toggle("picking", point !== null);
    fill(pointer, point && tooltip(point, place(point), size));
  });
  picture.addEventListener("pointerleave", () => fill(pointer));
  picture.addEventListener("click", (event) => under(event) && pick(under(event).id));

  const entry = (kind, text) => h("span", { class: `entry ${kind}` }, text);
  const legend = query && [entry("query", "Query"), entry("hit", "Hits"), h("label", {}, zoom, "Zoom to hits")];
  const caveat = explained < 0.9 ? "; distances here are rough." : ".";
  const caption = `Two directions keep ${Math.round(100 * explained)}% of the variance${caveat}`;
  return [
    element,
    h("div", { class: "legend" }, entry("sample", `Sample of ${counted(points.length, "point")}`), legend),
    note(caption),
  ];
}

/** From the plane to pixels, with one scale for both directions. */
function fitted(points, { width, height }, margin) {
  const [[left, right], [bottom, top]] = ["x", "y"].map((axis) => extent(points.map((point) => point[axis])));
  const fit = Math.min((width - 2 * margin) / (right - left), (height - 2 * margin) / (top - bottom));
  const factor = Number.isFinite(fit) ? fit : 1;
  return ({ x, y }) => [width / 2 + (x - (left + right) / 2) * factor, height / 2 - (y - (bottom + top) / 2) * factor];
}

function marked(query, hits, place, size) {
  const taken = [query, ...hits]
    .filter(Boolean)
    .map(place)
    .map(([x, y]) => ({ x: x - 5, y: y - 5, width: 10, height: 10 }));
  function mark(point, attributes, shape) {
    const [x, y] = place(point);
    const named = !(point.rank > MOST_LABELS);
    const text = named && label("id" in point ? shortened(visible(point.id), 20) : "query", [x, y], taken, size);
    const group = svg("g", attributes, text, svg("g", { transform: `translate(${x} ${y})` }, shape));
    pointOf.set(group, point);
    return group;
  }
  const diamond = query && mark(query, { class: "query" }, svg("path", { d: "M0-7.5 7.5 0 0 7.5-7.5 0Z" }));
  const others = hits.map((hit) => mark(hit, { class: "hit", "data-rank": hit.rank }, svg("circle", { r: 4.5 })));
  return [others.reverse(), diamond];
}

/** Puts a label in the nearest free place around its point, and adds it to `taken`. Without one it is left out. */
function label(text, [x, y], taken, size) {
  const [width, height] = [LETTER * size.em * text.length + 4, LINE * size.em];
  for (const radius of [9, 22, 38, 56]) {
    for (const turn of [0, 6, 1, 11, 5, 7, 2, 10, 4, 8, 3, 9]) {
      const [cos, sin] = [Math.cos((turn * Math.PI) / 6), Math.sin((turn * Math.PI) / 6)];
      const [tipX, tipY, side] = [x + radius * cos, y + radius * sin, Math.sign(Math.round(2 * cos))];
      const box = { x: tipX + ((side - 1) * width) / 2, y: tipY + ((sin - 1) * height) / 2, width, height };
      const inside = box.x >= 0 && box.y >= 0 && box.x + width <= size.width && box.y + height <= size.height;
      if (!inside || taken.some((other) => overlap(box, other))) continue;
      taken.push(box);
      const anchor = ["end", "middle", "start"][side + 1];
      return [
        radius > 9 && svg("line", { x1: x, y1: y, x2: tipX, y2: tipY }),
        svg("text", { x: tipX + 2 * side, y: box.y + 0.75 * height, "text-anchor": anchor }, text),
      ];
    }
  }
  return null;
}

function overlap(a, b) {
  return a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
}

function tooltip({ id }, [x, y], { width }) {
  const [anchor, shift] = x > width / 2 ? ["end", -10] : ["start", 10];
  const text = svg("text", { x: x + shift, y: y + 4, "text-anchor": anchor }, shortened(visible(id), 28));
  return [svg("circle", { cx: x, cy: y, r: 6 }), text];
}
