// How a file was read: what became of its rows and of each column.

import { card, h } from "../dom.js";
import { count, counted, visible } from "../format.js";
import { worded } from "../options.js";
import { link } from "../route.js";
import { success } from "../states.js";

const ROLES = { id: "Id", vector: "Vector", coordinate: "Vector", metadata: "Metadata", ignored: "Left out" };
const MOST_NAMES = 24; // more are listed on request
const DELIMITERS = { ",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces" };

export function importReport({ result: { imported, created, description, reading, index } }) {
  const { name, dimension, metric } = index;
  const shape = reading?.fields ? `with ${fieldsOf(reading)}` : `of ${counted(dimension, "dimension")}`;
  const summary = created
    ? `Built ${name}: ${counted(index.count, "point")} ${shape}.`
    : `Imported ${counted(imported, "point")}: ${name} has ${count(index.count)}.`;
  return [
    success(
      h("p", {}, h("strong", {}, summary), reading?.fields ? "" : ` Its metric is ${metric}.`),
      h("a", { href: link(name) }, `Search ${name}`),
    ),
    card("How the file was read", reading ? readingFacts(reading) : h("p", {}, description)), // a job of release 0.1 has no report
  ];
}

function fieldsOf({ fields }) {
  return counted(Object.keys(fields).length, "field");
}

/** `whole` is false if the report is of the start of a file. */
export function readingFacts(report, { whole = true } = {}) {
  const { rows, warnings, dimension, metric } = report;
  const facts = {
    File: layoutOf(report),
    Rows: `${count(rows.read)} read${whole ? "" : " from the start of the file"}, ${count(rows.kept)} kept, ${count(rows.replaced)} replaced`,
    Points: report.fields
      ? fieldsOf(report)
      : `${counted(dimension, "dimension")}${metric ? `; the file names the metric ${metric}` : ""}`,
    ...columnsByRole(report),
  };
  const repeats = rows.replaced > 0 && `${counted(rows.replaced, "row")} replaced an earlier one with the same id.`;
  return [
    [repeats, ...warnings.map(worded)].filter(Boolean).map((text) => h("p", { class: "notice warning" }, text)),
    h(
      "dl",
      { class: "reading" },
      Object.entries(facts).map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
    ),
  ];
}

export const columnName = ({ name }, at) => visible(name) || `column ${at + 1}`;

function layoutOf({ format, description, columns, options: { delimiter, decimal, header, encoding, key } }) {
  if (!columns.length) return description;
  const facts = [
    format,
    key,
    delimiter && `separated by ${DELIMITERS[delimiter] ?? delimiter}`,
    decimal === "," && "decimal commas",
    header === false && "no header",
    encoding,
  ];
  return facts.filter(Boolean).join(", ");
}

function columnsByRole({ columns }) {
  const all = columns.map((column, at) => ({ ...column, name: columnName(column, at) }));
  const groups = Map.groupBy(
    all.sort((a, b) => (a.coordinate ?? -1) - (b.coordinate ?? -1)),
    ({ role }) => ROLES[role],
  );
  const present = [...new Set(Object.values(ROLES))].filter((role) => groups.has(role));
  const listed = Object.fromEntries(present.map((role) => [role, nameList(groups.get(role).map(({ name }) => name))]));
  return columns.length ? { Id: "the number of the row", ...listed } : {};
}

function nameList(names) {
  if (names.length <= MOST_NAMES) return names.join(", ");
  const summary = `${counted(names.length, "column")}, from ${names[0]} to ${names.at(-1)}`;
  return h("details", {}, h("summary", {}, summary), names.join(", "));
}
