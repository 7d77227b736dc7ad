// The fields under "How to read the file".

import { h } from "../dom.js";
import { field, input, row, select } from "../forms.js";
import { LABELS } from "../options.js";

const FORMATS = "npy npz csv tsv json jsonl parquet arrow hdf5 fvecs bvecs ivecs fbin u8bin i8bin words word2vec";
const CHOICES = {
  format: Object.fromEntries(FORMATS.split(" ").map((format) => [format, format])),
  decimal: { ".": "Point", ",": "Comma" },
  header: { true: "Names in the first row", false: "No names" },
};
const LEAST = { skip_lines: 0, coordinates: 1 };
const HINTS = {
  id_column: "name, number or none",
  vector_column: "x,y,z or first:last",
  delimiter: "; or tab or space",
  encoding: "utf-8, cp1250, …",
};

/** Calls `changed()` when the user has edited an option. */
export function readingFields(changed) {
  const controls = Object.fromEntries(Object.keys(LABELS).map((option) => [option, controlFor(option)]));
  const fields = Object.entries(controls).map(([option, control]) => field(LABELS[option], control, "option"));
  const element = h("details", { onchange: changed }, h("summary", {}, "How to read the file"), row(fields));
  return {
    element,
    /** The options that are set. */
    values: () =>
      Object.fromEntries(
        Object.entries(controls)
          .map(([option, { value }]) => [option, value])
          .filter(([, value]) => value),
      ),
    set(values) {
      for (const [option, value] of Object.entries(values)) controls[option].value = value;
    },
    clear() {
      for (const control of Object.values(controls)) control.value = "";
    },
    /** Brings into sight, and marks, the options that a message names. */
    pointAt(options = []) {
      for (const [option, control] of Object.entries(controls))
        control.classList.toggle("named", options.includes(option));
      element.open ||= options.length > 0;
    },
  };
}

function controlFor(option) {
  if (option in CHOICES) return select(null, { "": "Automatic", ...CHOICES[option] });
  const limits = option in LEAST && { type: "number", min: LEAST[option] };
  return input(null, { placeholder: HINTS[option] ?? "automatic", ...limits });
}
