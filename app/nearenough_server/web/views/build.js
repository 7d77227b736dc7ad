// Making an index from a file that is dropped or chosen: vectors to build from, or an archive to restore.

import { UnreadableFile, indexPath } from "../api.js";
import { dropZone } from "../building/drop.js";
import { Preview, withinLimit } from "../building/previewing.js";
import { readingFields } from "../building/reading.js";
import { h, heading, note } from "../dom.js";
import { NAME, field, form, input, primary, row, select } from "../forms.js";
import { runJob } from "../job.js";
import { importReport } from "../reports/reading.js";
import { restore } from "../restoring.js";
import { indexNamed, listIndexes, server } from "../server.js";
import { Slot, empty, failure } from "../states.js";

const METRICS = { "": "Automatic", l2: "l2", cosine: "cosine", dot: "dot", l1: "l1", hamming: "hamming" };
const METHODS = { auto: "Automatic", graph: "Graph" };
const ARCHIVE = /\.(tar|tar\.gz|tgz)$/i;

export function buildView() {
  const title = server.indexes.size ? "New index" : "Build your first index";
  if (server.readOnly) return { title: () => title, element: empty("No index can be built here", server.readOnly) };
  return { title: () => title, element: [heading(title), new BuildForm().element] };
}

class BuildForm {
  #file = null;
  #earlier = null; // the name of the last file that was chosen
  #suggested = "";
  #name = input("name", NAME);
  #metric = select("metric", METRICS);
  #button = primary("Build");
  #outcome = new Slot();
  #zone = dropZone((file) => this.#choose(file));
  #reading = readingFields(() => this.#look());
  #preview = new Preview({
    read: (report) => this.#read(report),
    refused: (error) => this.#refused(error),
    corrected: (options) => {
      this.#reading.set(options);
      this.#look();
    },
  });
  #method = select("method", METHODS);
  #buildFields = [field("Metric", this.#metric, "menu"), field("Method", this.#method, "menu")];
  #methodHint = note(
    "Graph: slower to build and larger, for fast searches with a mean recall. For l2, cosine and dot.",
  );
  #form = form(
    (values) => (ARCHIVE.test(this.#file.name) ? this.#restore(values) : this.#build(values)),
    this.#zone.element,
    row(field("Name", this.#name, "wide"), this.#buildFields, this.#button),
    this.#methodHint,
    this.#outcome.element,
    this.#reading.element,
    this.#preview.element,
  );
  element = h("div", { class: "card" }, this.#form);

  /** What was set for one file must not decide how the next is read. */
  #choose(file) {
    if (this.#earlier !== null) this.#reading.clear();
    if (this.#earlier !== null && this.#earlier !== file.name) this.#metric.value = "";
    [this.#file, this.#earlier] = [file, file.name];
    if (this.#name.value === this.#suggested) this.#name.value = this.#suggested = nameFor(file.name);
    const restoring = ARCHIVE.test(file.name);
    for (const each of [...this.#buildFields, this.#methodHint, this.#reading.element]) each.hidden = restoring;
    this.#button.textContent = restoring ? "Restore" : "Build";
    this.#name.focus();
    this.#preview.clear();
    this.#read({ warnings: [] });
    this.#look();
  }

  #look() {
    if (this.#file && !ARCHIVE.test(this.#file.name)) this.#preview.show(this.#file, this.#reading.values());
  }

  #read({ dimension, metric, fields, warnings }) {
    if (!this.#form.ariaBusy) this.#outcome.show();
    this.#metric.options[0].text = dimension === undefined || fields ? METRICS[""] : `Automatic: ${metric ?? "l2"}`;
    this.#reading.pointAt(warnings.flatMap(({ options }) => options));
  }

  #refused(error) {
    if (!this.#form.ariaBusy) this.#outcome.show(failure(error));
    this.#mend(error);
  }

  /** Readies the form for what the error asks of the user. */
  #mend(error) {
    this.#reading.pointAt(error.options);
    if (error instanceof UnreadableFile) this.#forget();
  }

  #forget() {
    this.#zone.show((this.#file = null));
    this.#preview.clear();
  }

  async #build({ name, ...given }) {
    const file = this.#file;
    const options = Object.entries({ ...given, ...this.#reading.values() }).filter(([, value]) => value !== "");
    const query = new URLSearchParams([...options, ["filename", file.name], ["exist_ok", "false"]]);
    async function start(send) {
      await listIndexes(); // a browser shows no answer that comes before the upload ends
      if (indexNamed(name)) throw new Error(`The index ${name} exists: choose another name.`);
      return send(indexPath(name, `/import?${query}`), await withinLimit(file));
    }
    this.#preview.stop();
    const error = await runJob(this.#outcome, { title: `Building ${name}`, start, finish: importReport });
    if (file !== this.#file) return; // another has been chosen meanwhile
    if (error) return this.#mend(error);
    this.#forget();
    this.#reading.clear();
    this.#reading.pointAt([]);
    this.#name.value = this.#suggested = "";
  }

  async #restore({ name }) {
    const file = this.#file;
    const error = await restore(this.#outcome, name, async (path, send) => send(path, await withinLimit(file)));
    if (error) this.#mend(error);
  }
}

function nameFor(filename) {
  const stem = filename.replace(/(\.\w+)?(\.gz)?$/i, "").replace(/[^\w.-]+/g, "-");
  const base = stem.replace(/^[._-]+|[._-]+$/g, "").slice(0, 60) || "vectors";
  let name = base;
  for (let number = 2; indexNamed(name); number++) name = `${base}-${number}`;
  return name;
}
