// What an audit found.

import { ratioPlot, recallPlot } from "../charts/audit.js";
import { card, h, note, tiles } from "../dom.js";
import { count, counted, moment, percentAtLeast, percentAtMost } from "../format.js";

export function auditReport({ result: audit, created }) {
  const { kept, finding, standard } = verdictOf(audit);
  const caveat = !kept && audit.delta > 0 && " A small sample can do that by chance: try more queries.";
  return [
    h(
      "div",
      { class: kept ? "guarantee" : "guarantee missed", role: "status" },
      verdictBadge(audit),
      h("p", {}, h("strong", {}, finding), " ", standard, caveat),
    ),
    tiles({
      Queries: count(audit.queries),
      "Mean recall": percentAtLeast(audit.recall, 4),
      "Worst recall": percentAtLeast(audit.worst_recall, 4),
      "Worst excess distance": audit.worst_ratio === null ? "unbounded" : percentAtMost(audit.worst_ratio - 1),
    }),
    h(
      "div",
      { class: "columns" },
      card("Excess over the true distance", ratioPlot(audit, !audit.promised_recall)),
      card("True neighbours found", recallPlot(audit)),
    ),
    note(`Audited on ${moment(created)}, with ${counted(audit.k, "neighbour")} a query.`),
  ];
}

export function verdictBadge(audit) {
  return verdictOf(audit).kept
    ? h("span", { class: "badge good" }, "Kept")
    : h("span", { class: "badge bad" }, "Missed");
}

export const verdictOf = (audit) => (audit.promised_recall ? recallVerdict(audit) : boundVerdict(audit));

function boundVerdict({ queries, epsilon, delta, broken, allowed }) {
  const bound = epsilon ? `within ${percentAtMost(epsilon)} of the true distances` : "exact";
  const most = Number(allowed.toPrecision(3));
  return {
    kept: broken <= allowed,
    finding: `${count(queries - broken)} of ${counted(queries, "answer was", "answers were")} ${bound}.`,
    standard: delta ? `Delta allows ${most} to miss, on average.` : "With delta 0, none may miss.",
  };
}

function recallVerdict({ recall, promised_recall: asked }) {
  return {
    kept: recall >= asked - 1e-12, // the mean of many tenths is not exact
    finding: `The searches found ${percentAtLeast(recall, 4)} of the true neighbours.`,
    standard: `The promise is ${percentAtLeast(asked)}, on average.`,
  };
}
