// How a search closed in: where the points lie, the radii that it asked about, and the points that each step ruled out.

import { card, h, note } from "../dom.js";
import { count, counted, figure } from "../format.js";
import { Slot } from "../states.js";
import { extent, scale } from "./canvas.js";
import { distancePlot } from "./distances.js";

const STEPS = {
  Cells: "space is cut into cells, and those too far away are never opened. In many dimensions few are that far.",
  "Hash tables": "near points tend to hash alike, so only the query's own buckets are read.",
  Graph: "a walk follows links between near points towards the query, and never sees most of the others.",
  Sketches: "a few bits of each point are enough to show that most are too far.",
  "True distance": "what is left is measured in full, and the nearest are the hits.",
};

/** `sample()` gives the distances from the query to a sample of the candidates. */
export function narrowing(answer, index, sample) {
  const { stats, hits, guarantee } = answer;
  const plot = new Slot();
  plot.element.classList.add("distances-slot");
  plot.load("Measuring a sample…", async () => distancePlot(await sample(), answer, guarantee.clear_radius));
  const fate = guarantee.kind === "audited" ? "passed over" : "ruled out"; // a fast search proves nothing
  const mixed = stepsOf(stats).includes("Sketches") && (index.recent > 0 || index.segments > 1);
  const part = (title, ...content) => h("div", { class: "part" }, h("h3", {}, title), content);
  return card(
    "How the search narrowed",
    h(
      "div",
      { class: "parts" },
      part("Where the points lie", plot.element, guarantee.kind !== "audited" && radii(answer)),
      part(
        `How the others were ${fate}`,
        h("ol", { class: "funnel", "aria-label": "Steps" }, funnel(stats, hits.length, fate)),
        h(
          "dl",
          { class: "glossary" },
          stepsOf(stats).map((name) => h("div", {}, h("dt", {}, name), ": ", h("dd", {}, STEPS[name]))),
        ),
        note(stats.method === "scan" ? "No index was used: every candidate was measured." : work(stats)),
        mixed && note("Recent writes and small segments are measured directly, so these fractions are approximate."),
      ),
    ),
  );
}

function work({ method, cells, sketched, distances }) {
  if (method === "graph") return `Took ${counted(cells, "step")} and computed ${counted(distances, "true distance")}.`;
  const sketches = sketched ? `, read ${counted(sketched, "sketch", "sketches")}` : "";
  return `Looked at ${counted(cells, "cell")}${sketches} and computed ${counted(distances, "true distance")}.`;
}

function stepsOf({ method, sketched }) {
  if (method === "graph") return ["Graph", "True distance"];
  const first = method === "grid" ? "Cells" : "Hash tables";
  return [method !== "scan" && first, sketched > 0 && "Sketches", "True distance"].filter(Boolean);
}

/** A line for each step: how many points it ruled out, and how many are left. */
function funnel(stats, hits, fate) {
  const { points, sketched, distances } = stats;
  const measured = Math.max(hits, Math.min(points, distances));
  const read = Math.max(measured, Math.min(points, sketched));
  const steps = stepsOf(stats).map((name) => [
    name,
    { Graph: measured, Sketches: measured, "True distance": hits }[name] ?? read,
  ]);
  const part = (kind, amount) => amount > 0 && h("i", { class: kind, style: { width: `${(100 * amount) / points}%` } });
  const step = (name, before, left, text) =>
    line(name, h("span", { class: "track" }, part("left", left), part("out", before - left)), text, count(left));
  return [
    step("Candidates", points, points, ""),
    steps.map(([name, left], at) => {
      const before = at ? steps[at - 1][1] : points;
      return step(name, before, left, `${count(before - left)} ${fate}`);
    }),
  ];
}

/** A line for each question of the binary search, with the stretch of radii that is still open after it. */
function radii({ stats: { method, radii: questions }, hits }) {
  if (!questions.length) return method !== "scan" && note("The nearest cells settled it: no radius had to be asked.");
  const farthest = hits.at(-1).distance;
  if (method === "grid" && farthest > 0 && questions.every(({ radius }) => radius < farthest / 2)) {
    return note(
      "Every cell that could hold a hit begins well inside that stretch, so no radius could part them. The search went " +
        `through those cells, nearest first, and each nearer point that it found drew the dashed line in, to ${figure(farthest)}.`,
    );
  }
  const [least, most] = extent([0, farthest, ...questions.map(({ radius }) => radius)]);
  const position = scale([least, most], [0, 100]);
  function axis(radius, kind, [from, to]) {
    const band = h("b", { style: { left: `${position(from)}%`, right: `${100 - position(to)}%` } });
    return h("span", { class: "axis" }, band, h("i", { class: kind, style: { left: `${position(radius)}%` } }));
  }
  let open = [least, most];
  const lines = questions.map(({ radius, outcome }, at) => {
    open = outcome === "yes" ? [open[0], Math.min(open[1], radius)] : [Math.max(open[0], radius), open[1]];
    return line(`Radius ${at + 1}`, axis(radius, outcome, open), figure(radius), outcome);
  });
  const last = line("Farthest hit", axis(farthest, "hit", [farthest, farthest]), figure(farthest), "");
  return [
    h(
      "h3",
      {},
      `Closing in: ${hits.length === 1 ? "is a point" : `are ${count(hits.length)} points`} about this near?`,
    ),
    h("ol", { class: "funnel", "aria-label": "Radii asked" }, lines, last),
    note("“No” rules out smaller radii, and “yes” larger ones. The bar is what stays open."),
  ];
}

function line(name, drawing, remark, outcome) {
  const figures = [h("span", { class: "figure quiet" }, remark), h("strong", { class: "figure" }, outcome)];
  return h("li", {}, h("span", {}, name), drawing, figures);
}
