// An answer's guarantee in words. Every figure is rounded the way that keeps the sentence true.

import { h } from "./dom.js";
import { count, figure, percentAtLeast, percentAtMost, rounded } from "./format.js";

const KINDS = { exact: "Exact", certain: "Certain", probable: "Probable", audited: "On average" };

export function guaranteeNotice(answer) {
  const { kind } = answer.guarantee;
  const [lead, rest] = sentences(answer);
  return h(
    "div",
    { class: "guarantee", role: "status" },
    h("span", { class: "badge good" }, KINDS[kind]),
    h("p", {}, h("strong", {}, lead), " ", rest),
  );
}

function sentences({ guarantee, hits }) {
  const [{ distance, ranks }] = hits;
  if (ranks) return [fusedClaim(guarantee), "The hits are the best of the two lists together."];
  if (distance === null) return ["With certainty, no other point scores more.", ""];
  return [claim({ guarantee, hits }), clearance(guarantee)];
}

/** The list of words is always exact. */
function fusedClaim({ kind, epsilon, delta, recall }) {
  if (kind === "audited") {
    return `Over all such searches, the vector's list has an expected mean recall of at least ${percentAtLeast(recall)}.`;
  }
  if (kind === "probable" && recall !== null) {
    return `The vector's list holds each true neighbour with probability at least ${chance(recall)}.`;
  }
  const within = `each distance in the vector's list is within ${percentAtMost(epsilon)} of the true one of its rank`;
  return `${odds(delta)}, ${epsilon ? within : "both lists are the true ones"}.`;
}

function claim({ guarantee: { kind, epsilon, delta, recall }, hits }) {
  if (kind === "audited") {
    return `Over all searches like this one, the expected mean recall is at least ${percentAtLeast(recall)}.`;
  }
  const one = hits.length === 1;
  const nearest = one ? "the true nearest point" : `the true ${count(hits.length)} nearest points`;
  if (kind === "probable" && recall !== null) {
    return `${one ? "This list holds" : "This list holds each of"} ${nearest} with probability at least ${chance(recall)}.`;
  }
  const statement = epsilon
    ? `${one ? "the" : "each"} distance is within ${percentAtMost(epsilon)} of the true one of its rank`
    : `${one ? "this is" : "these are"} ${nearest}`;
  return `${odds(delta)}, ${statement}.`;
}

function clearance({ kind, recall, clear_radius: radius }) {
  if (kind === "audited") return "This answer was not itself checked, and may miss true neighbours.";
  if (radius === null) return "No candidate was left out.";
  if (kind === "probable" && recall !== null) return ""; // it holds at delta, which a recall makes large
  return `No candidate left out is nearer than ${figure(rounded(radius, 4, Math.floor))}${
    kind === "probable" ? ", at the same odds" : ""
  }.`;
}

const odds = (delta) => (delta ? `With probability at least ${chance(1 - delta)}` : "With certainty");

/** Never 100%, however small delta is. */
const chance = (probability) => percentAtLeast(Math.min(probability, 0.999999));
