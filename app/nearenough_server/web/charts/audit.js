// The plots of an audit.

import { note, svg } from "../dom.js";
import { count } from "../format.js";
import { canvas, dots, grid, plotted, text, ticks } from "./canvas.js";

const MOST_BARS = 11;

/** A dot for each query, best first: how far its worst hit is above the true distance of that rank. */
export function ratioPlot({ ratios, epsilon }, bounded) {
  const excesses = ratios.map((ratio) => (ratio === null ? Infinity : 100 * (ratio - 1))).sort((a, b) => a - b);
  const limit = bounded ? 100 * epsilon : 0;
  const levels = ticks(Math.max(limit, excesses.findLast(Number.isFinite) ?? 0) || 1);
  const { element } = canvas("plot", "Each query's excess over the true distance", (...size) => {
    const [, height, em] = size;
    const { x, y } = plotted(size, [0, excesses.length], [0, levels.at(-1)]);
    const [left, right] = [x(0), x(excesses.length)];
    const places = excesses.map((excess, at) => [x(at + 0.5), y(Math.min(excess, levels.at(-1)))]);
    const kept = bounded ? excesses.filter((excess) => excess <= limit).length : excesses.length;
    return [
      grid(levels, y, size, (level) => `${level}%`),
      bounded && svg("line", { class: "limit", x1: left, x2: right, y1: y(limit), y2: y(limit) }),
      bounded && text(left + 4, y(limit) - em / 2, `promised: epsilon ${epsilon}`, "start", "limit"),
      dots("kept", places.slice(0, kept)),
      dots("broken", places.slice(kept)),
      text(left, height - em / 3, "best query"),
      text(right, height - em / 3, "worst query", "end"),
    ];
  });
  return [element, note("A dot for each query, at its worst hit.")];
}

/** How many queries found each fraction of their true neighbours. A fraction is rounded down to its bar. */
export function recallPlot({ recalls, k }) {
  const steps = Math.min(k, MOST_BARS - 1);
  const heights = Array(steps + 1).fill(0);
  for (const recall of recalls) heights[Math.floor(recall * steps + 1e-9)] += 1;
  const levels = ticks(Math.max(...heights), 1);
  const { element } = canvas("plot", "The number of queries at each recall", (...size) => {
    const [, height, em] = size;
    const { x, y } = plotted(size, [-0.5, steps + 0.5], [0, levels.at(-1)]);
    const half = Math.min(0.38 * (x(1) - x(0)), 24);
    const stride = Math.ceil((3 * em) / (x(1) - x(0))); // between labels
    const bars = heights.map((queries, at) => [
      queries > 0 && svg("rect", { x: x(at) - half, y: y(queries), width: 2 * half, height: y(0) - y(queries) }),
      queries > 0 && text(x(at), y(queries) - 5, count(queries), "middle"),
      (steps - at) % stride === 0 && text(x(at), height - em / 3, `${Math.round((100 * at) / steps)}%`, "middle"),
    ]);
    return [grid(levels, y, size, count), bars];
  });
  return [element, note("How many queries found each fraction of their true neighbours.")];
}
