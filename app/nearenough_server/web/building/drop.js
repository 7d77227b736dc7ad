// The place where a file is dropped or chosen.

import { fill, h } from "../dom.js";
import { bytes } from "../format.js";
import { input } from "../forms.js";

const FORMATS = "NumPy, CSV, JSON Lines, Parquet, Arrow, HDF5, fvecs, word vectors and more";

/**
 * Calls `chosen(file)`; `show(file)` names the file, or with null asks for one. The file input lies unseen over the
 * whole zone, so that clicking it and the keyboard work as on any other.
 */
export function dropZone(chosen) {
  const picker = input(null, { type: "file", "aria-label": "File of vectors" });
  const caption = h("div", { role: "status" });
  const element = h("div", { class: "drop" }, caption, picker);

  function show(file) {
    picker.required = !file;
    element.classList.toggle("taken", Boolean(file));
    if (file) fill(caption, h("strong", {}, file.name), h("p", {}, bytes(file.size)));
    else {
      const archives = h("p", {}, "Or restore an archive: the .tar file of a snapshot");
      fill(caption, h("strong", {}, "Drop a file of vectors here, or choose one"), h("p", {}, FORMATS), archives);
    }
  }

  function take([file, ...others]) {
    picker.value = ""; // so that the same file can be chosen again
    if (!file) return;
    show(file);
    const warning = `${others.length + 1} files were dropped. An index is built from one, so only this one is used.`;
    if (others.length) caption.append(h("p", { class: "warning" }, warning));
    chosen(file);
  }

  picker.addEventListener("change", () => take(picker.files));
  element.addEventListener("dragenter", () => element.classList.add("over"));
  element.addEventListener("dragleave", () => element.classList.remove("over"));
  element.addEventListener("drop", (event) => {
    element.classList.remove("over");
    take(event.dataTransfer.files);
  });
  show(null);
  return { element, show };
}
