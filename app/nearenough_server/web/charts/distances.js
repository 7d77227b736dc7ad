// How far all the points are from the query, and which stretch of that the search had to be sure of.

import { h, note, svg } from "../dom.js";
import { counted, figure } from "../format.js";
import { canvas, dots, extent, scale, text } from "./canvas.js";

const BAR = 7; // pixels wide

/** `sample` holds the distances of a sample of the candidates. `cleared` is the radius inside which none was left out. */
export function distancePlot(sample, { hits, stats }, cleared) {
  const [nearest, farthest] = [hits[0].distance, hits.at(-1).distance];
  const others = sample.filter((distance) => distance > farthest).sort((a, b) => a - b);
  const reach = others[Math.floor(0.99 * others.length)] ?? farthest; // one outlier must not squeeze the rest
  const [low, high] = extent([nearest < 0 ? nearest - (reach - nearest) / 10 : 0, reach]);
  const leftOut = counted(stats.points - hits.length, "other point");

  const { element } = canvas("distances", "The distances of the hits and of the other points", (width, height, em) => {
    const x = scale([low, high], [6, width - 6]);
    const [ceiling, floor] = [1.6 * em, height - 1.8 * em];
    const bins = [];
    for (const distance of others.filter((each) => each <= high)) {
      const bin = Math.floor((x(distance) - x(farthest)) / BAR);
      bins[bin] = (bins[bin] ?? 0) + 1;
    }
    const tall = scale([0, Math.max(1, ...bins.flat())], [2, floor - ceiling]);
    const bars = bins.flatMap((points, bin) =>
      svg("rect", { x: x(farthest) + BAR * bin, y: floor - tall(points), width: BAR - 1, height: tall(points) }),
    );
    const edge = x(Math.max(low, cleared ?? low));
    const roomy = (at) => Math.abs(at - x(farthest)) > 8 * em;
    const anchor = x(farthest) < 3 * em ? "start" : x(farthest) > width - 3 * em ? "end" : "middle";
    return [
      svg("rect", { class: "cleared", x: x(low), y: ceiling, width: edge - x(low), height: floor - ceiling }),
      bars,
      svg("line", { x1: x(low), x2: x(high), y1: floor, y2: floor }),
      svg("line", { class: "limit", x1: x(farthest), x2: x(farthest), y1: ceiling, y2: floor + 4 }),
      dots(
        "hits",
        hits.map(({ distance }) => [x(distance), floor - 6]),
      ),
      text(x(low), em, counted(hits.length, "hit"), "start", "hits"),
      others.length > 0 && text(x(high), em, leftOut, "end"),
      roomy(x(low)) && text(x(low), height - em / 3, low === 0 ? "0: the query" : figure(low)),
      text(x(farthest), height - em / 3, figure(farthest), anchor, "hits"),
      roomy(x(high)) && text(x(high), height - em / 3, figure(high), "end"),
    ];
  });
  const bulk = others.length > 0 && `About half of the other points are beyond ${figure(others[others.length >> 1])}. `;
  const task = cleared !== null && "The search had to be sure only of the shaded stretch.";
  return h("div", {}, element, note(bulk, task));
}
