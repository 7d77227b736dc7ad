// What each kind of job has to show once it has succeeded.

import { card, h, note, table } from "../dom.js";
import { count, counted, figure } from "../format.js";
import { idLink } from "../point.js";
import { link } from "../route.js";
import { success } from "../states.js";
import { auditReport } from "./audit.js";
import { importReport } from "./reading.js";

const MOST_LISTED = 200;

const OUTCOMES = {
  audit: auditReport,
  import: importReport,
  duplicates,
  check: ({ index }) => success("Every checksum of ", linkTo(index), " is right."),
  compact: ({ index, result }) => success("Compacted ", linkTo(index), `: ${points(result)}.`),
  restore: ({ index, result }) => success(`Restored ${points(result)} into `, linkTo(index), "."),
  snapshot: ({ index, result }) => success(`Took a snapshot of ${points(result)} in `, linkTo(index, "snapshots"), "."),
};

export const outcomeOf = (job) => OUTCOMES[job.kind](job);

function duplicates({ index, result: { pairs, groups, truncated } }) {
  const all = pairs ?? groups;
  const point = (id) => idLink(id, () => link(index, "search", { id }));
  const some = all.slice(0, MOST_LISTED);
  const pair = ({ first, second, distance }) => [point(first), point(second), figure(distance)];
  const group = ({ keeper, duplicates: ids }) => [
    point(keeper),
    [ids.slice(0, MOST_LISTED).map((id, at) => [at > 0 && ", ", point(id)]), ids.length > MOST_LISTED && ", …"],
  ];
  const listed = pairs
    ? table({ Point: "lead", Duplicate: "main", Distance: "figure" }, some.map(pair))
    : table({ Keeper: "lead", Duplicates: "main" }, some.map(group));
  return card(
    `${counted(all.length, pairs ? "pair" : "group")} of duplicates${truncated ? ", and more beyond the limit" : ""}`,
    all.length > 0 && listed,
    all.length > some.length && note(`These are the first ${count(some.length)}. The job's route gives them all.`),
  );
}

const linkTo = (name, tab) => h("a", { href: link(name, tab) }, name);

const points = (result) => counted(result.count, "point");
