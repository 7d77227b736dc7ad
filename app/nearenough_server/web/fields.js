// An index's fields as the search form offers them, and the request for what was chosen.

import { field, select } from "./forms.js";
import { visible } from "./format.js";
import { filterOf, matrixOf, promiseOf, vectorOf } from "./typed.js";

const LIST_HITS = 100; // of each list that is fused, as the server chooses for words beside a vector

/** The names of the `vectors` fields, with the one that the server would choose first; and of the `texts`. */
export function fieldsOf({ fields }) {
  const named = (...kinds) => Object.keys(fields).filter((name) => kinds.includes(fields[name].kind));
  const dense = named("dense").sort((a, b) => (a !== "") - (b !== ""));
  return { vectors: [...dense, ...named("sparse", "multi")], texts: named("text") };
}

/** A menu of these fields, if there is a choice. */
export function fieldMenu(label, name, names) {
  const options = names.map((each) => [each, each === "" ? "(unnamed)" : visible(each)]);
  return names.length > 1 && field(label, select(name, new Map(options)), "menu");
}

export function vectorExample({ kind, dimension } = {}) {
  if (kind === "sparse") return '{"indices": [7, 42], "values": [0.5, 1.2]}';
  if (kind === "multi") return `Rows of ${dimension} numbers, such as [[0.12, …], [-0.5, …]]`;
  return `${dimension} numbers, such as [0.12, -0.5, …]`;
}

/** From the parameters of an address: the `centre` (a field, with an id or a vector if any), the `filter`, and the `body`. */
export function requestOf(index, { id, vector, field, text, text_field: textField, ...options }) {
  const { vectors, texts } = fieldsOf(index);
  const centre = { field: field ?? vectors[0], id };
  if (vector !== undefined)
    centre.vector = (index.fields[centre.field]?.kind === "multi" ? matrixOf : vectorOf)(vector);
  const words = { text, field: textField ?? texts[0] };
  const shared = { filter: filterOf(options.filter), ...promiseOf(options) };
  let search = { ...centre, text };
  if (id === undefined && vector === undefined) search = words;
  else if (text !== undefined && texts.length > 1) {
    const k = Math.max(LIST_HITS, shared.k ?? 0);
    const others = id === undefined ? undefined : { $id: { $ne: id } };
    search = {
      fuse: [
        { ...centre, k },
        { ...words, k, filter: others },
      ],
    };
  }
  return { centre, filter: shared.filter, body: { ...search, ...shared } };
}
