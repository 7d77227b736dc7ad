// The first rows of a file as the server reads them, under a menu for each column's role.

import { fill, h } from "../dom.js";
import { counted, shortened, visible } from "../format.js";
import { select } from "../forms.js";
import { stringify } from "../json.js";
import { columnName } from "../reports/reading.js";

const ROWS = 5;
const MOST_CHARACTERS = 32; // of a cell
const MOST_COORDINATES = 24; // with more columns of them, those in the middle are folded
const FOLD_END = 3; // how many then stay in sight at each end
const ROLES = { id: "Id", vector: "Vector", metadata: "Metadata" };

/** Calls `corrected({id_column, vector_column})` when the user has changed a role. */
export function previewTable({ columns: given, first_rows: points }, corrected) {
  const columns = given.map((column, at) => ({ ...column, at, menu: menuFor(column, at) }));
  const element = h("div", { class: "preview", role: "group", "aria-label": "First rows", tabindex: 0 });
  const text = (column, point) => shortened(cellOf(column, point, given), MOST_CHARACTERS);
  const isList = (column) => points.some((point) => /^[[{(]/.test(text(column, point)));

  function draw(shown) {
    const unfold = (hidden) =>
      h("button", { type: "button", onclick: () => draw(columns) }, counted(hidden, "more column"));
    const top = (column) =>
      column.hidden ? unfold(column.hidden) : [h("span", {}, columnName(column, column.at)), column.menu];
    const headings = shown.map((column) => h("th", { scope: "col", class: `as-${column.role}` }, top(column)));
    const cells = (point) => shown.map((column) => h("td", { class: `as-${column.role}` }, text(column, point)));
    const lines = points.slice(0, ROWS).map((point) => h("tr", {}, cells(point)));
    fill(element, h("table", {}, h("thead", {}, h("tr", {}, headings)), h("tbody", {}, lines)));
  }

  /** There is one id, and a vector is either one column of lists or several of numbers. */
  function change({ target: menu }) {
    const changed = columns.find((column) => column.menu === menu);
    for (const other of columns.filter((column) => column !== changed && column.menu.value === menu.value)) {
      if (menu.value === "id" || isList(changed) || isList(other)) other.menu.value = "metadata";
    }
    for (const column of columns) column.menu.setCustomValidity("");
    const options = optionsFor(columns);
    if (options.vector_column) return corrected(options);
    menu.setCustomValidity("Choose Vector for at least one column.");
    menu.reportValidity();
  }

  element.addEventListener("change", change);
  const nameless = [
    { name: "Id", role: "id" },
    { name: "Vector", role: "vector" },
  ]; // such as a bare matrix
  draw(columns.length ? folded(columns) : nameless);
  return element;
}

function menuFor(column, at) {
  const menu = select(null, column.role === "ignored" ? { ignored: "Left out", id: "Id", vector: "Vector" } : ROLES);
  menu.value = column.role === "coordinate" ? "vector" : column.role;
  menu.ariaLabel = `Role of ${columnName(column, at)}`;
  return menu;
}

function folded(columns) {
  const coordinates = columns.filter(({ role }) => role === "coordinate");
  const hidden = new Set(coordinates.length > MOST_COORDINATES ? coordinates.slice(FOLD_END, -FOLD_END) : []);
  const [first] = hidden;
  return columns.flatMap((column) =>
    column === first ? { role: "coordinate", hidden: hidden.size } : hidden.has(column) ? [] : column,
  );
}

function cellOf({ name, role, coordinate }, { id, vector, metadata }, columns) {
  if (role === "id") return visible(id);
  if (role === "vector") return stringify(vector);
  if (role === "coordinate") return String(vector[coordinate] ?? "…");
  if (Object.hasOwn(metadata, name))
    return typeof metadata[name] === "string" ? metadata[name] : stringify(metadata[name]);
  if (!/^(metadata|payload)$/i.test(name)) return "";
  // Such a column gave its own keys.
  return stringify(
    Object.fromEntries(Object.entries(metadata).filter(([key]) => !columns.some((other) => other.name === key))),
  );
}

/** The options of the server that give each column the role in its menu. */
function optionsFor(columns) {
  const named = Map.groupBy(columns, ({ name }) => name);
  function reference({ name, at }) {
    if (named.get(name).length === 1 && name && name === name.trim() && !/[,:]/.test(name)) return name;
    let position = String(at + 1);
    while (named.has(position)) position = `0${position}`; // a name comes before a position
    return position;
  }
  const having = (role) => columns.filter(({ menu }) => menu.value === role);
  const [[id], vector] = [having("id"), having("vector")];
  if (vector.every(({ role }) => role === "coordinate")) vector.sort((a, b) => a.coordinate - b.coordinate);
  const runs = [];
  for (const column of vector) {
    if (runs.at(-1)?.at(-1).at === column.at - 1) runs.at(-1).push(column);
    else runs.push([column]);
  }
  const spelt = runs.map((run) =>
    run.length > 2 ? `${reference(run[0])}:${reference(run.at(-1))}` : run.map(reference),
  );
  return { id_column: id ? reference(id) : named.has("none") ? "NONE" : "none", vector_column: spelt.flat().join(",") };
}
