// A stream's measured recall over time, beside the recall that was asked.

import { svg } from "../dom.js";
import { percentAtLeast } from "../format.js";
import { canvas, dots, extent, grid, plotted, text, ticks } from "./canvas.js";

const DAY = 86_400; // seconds

export function recallOverTime({ mean_recall: asked, history }) {
  const [start, end] = extent(history.map(({ time }) => time));
  const worst = Math.min(asked, ...history.map(({ measured }) => measured));
  const levels = ticks(Math.min(100, 125 * (1 - worst)) || 1).map((loss) => Number((100 - loss).toPrecision(9)));
  const style = end - start > DAY / 2 ? { dateStyle: "short", timeStyle: "short" } : { timeStyle: "medium" };
  const clock = (time) => new Date(1000 * time).toLocaleString(undefined, style);
  const { element } = canvas("plot", "The measured and the asked recall over time", (...size) => {
    const [, height, em] = size;
    const { x, y } = plotted(size, [0, 1], [levels.at(-1), 100]);
    const along = (time) => x(end > start ? (time - start) / (end - start) : 1);
    const places = history.map(({ time, measured }) => [along(time), y(100 * Math.max(0, measured))]);
    const level = y(100 * asked);
    return [
      grid(levels, y, size, (percent) => `${percent}%`),
      svg("line", { class: "limit", x1: x(0), x2: x(1), y1: level, y2: level }),
      text(x(0) + 4, level + 1.2 * em, `asked: ${percentAtLeast(asked)}`, "start", "limit"),
      svg("polyline", { class: "kept", points: places.join(" ") }),
      dots("kept", places.slice(-1)),
      end > start && text(x(0), height - em / 3, clock(start)),
      text(x(1), height - em / 3, clock(end), "end"),
    ];
  });
  return element;
}
