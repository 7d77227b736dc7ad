// What the charts share: a drawing in screen pixels, so that its text has one size on every screen.

import { fill, h, svg } from "../dom.js";

/** `draw(width, height, em)` gives the shapes, and is called again whenever the size changes. `em` is the font's size. */
export function canvas(kind, description, draw) {
  const picture = svg("svg", { role: "img", "aria-label": description });
  const element = h("div", { class: `canvas ${kind}` }, picture);
  const em = () => parseFloat(getComputedStyle(picture).fontSize);
  const redraw = () => element.clientWidth && fill(picture, draw(element.clientWidth, element.clientHeight, em()));
  new ResizeObserver(redraw).observe(element);
  return { element, picture, redraw };
}

export function scale([low, high], [start, end]) {
  return (value) => (high === low ? (start + end) / 2 : start + ((value - low) / (high - low)) * (end - start));
}

export const extent = (values) => [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];

/** Round values from 0 to the first one at or above `most`, about four steps apart. */
export function ticks(most, leastStep = 0) {
  const power = 10 ** Math.floor(Math.log10(most / 4));
  const step = Math.max(
    leastStep,
    [1, 2, 5, 10].map((factor) => factor * power).find((each) => 4 * each >= most),
  );
  return Array.from({ length: Math.ceil(most / step - 1e-9) + 1 }, (_, at) => Number((at * step).toPrecision(6)));
}

/** A plot's scales, inside margins that have room for the labels of its axes. */
export function plotted([width, height, em], across, up) {
  return { x: scale(across, [4 * em, width - em]), y: scale(up, [height - 2 * em, 1.6 * em]) };
}

/** A labelled line across a plot at each level. */
export function grid(levels, y, [width, , em], name) {
  return levels.map((level) => [
    svg("line", { x1: 4 * em, x2: width - em, y1: y(level), y2: y(level) }),
    text(3.4 * em, y(level) + em / 3, name(level), "end"),
  ]);
}

export const text = (x, y, words, anchor = "start", kind) =>
  svg("text", { x, y, "text-anchor": anchor, class: kind }, words);

/** Many dots as one path, whose round line caps draw them. */
export function dots(kind, places) {
  return svg("path", {
    class: `dots ${kind}`,
    d: places.map(([x, y]) => `M${x.toFixed(1)} ${y.toFixed(1)}h0`).join(""),
  });
}
