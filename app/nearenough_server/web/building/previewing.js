// Asking the server how it would read a file, before anything is built.

import { get, readStart, upload } from "../api.js";
import { h, note } from "../dom.js";
import { bytes } from "../format.js";
import { readingFacts } from "../reports/reading.js";
import { Slot, loading } from "../states.js";
import { previewTable } from "./preview.js";

const SENT_UNASKED = 32e6; // bytes; of a larger file only the start is sent, or nothing until the user asks
const START = 2e6;
const OF_LINES = /\.(csv|tsv|tab|jsonl|ndjson)$/i;

export class Preview {
  #slot = new Slot();
  #status = new Slot();
  #stopping = new AbortController();
  #listeners;
  #asked = null; // the large file whose preview the user has asked for
  element = h("div", { class: "previewing" }, this.#status.element, this.#slot.element);

  /** `listeners` has `read(report)`, `refused(error)` and `corrected(options)`. */
  constructor(listeners) {
    this.#listeners = listeners;
  }

  /** After a refusal the last table stays, so that a role can be changed back. */
  async show(file, options) {
    this.stop();
    const asked = file === this.#asked;
    const { signal } = this.#stopping;
    const whole = asked || file.size <= SENT_UNASKED;
    if (!whole && !OF_LINES.test(file.name)) return this.#offer(file, options);
    const waiting = loading("Reading the file…");
    const progress = (done, total) =>
      asked && (waiting.textContent = done < total ? `Sent ${bytes(done)}…` : "Reading the file…");
    this.#status.show(waiting);
    try {
      const body = whole ? await withinLimit(file) : await firstLines(file);
      const query = new URLSearchParams({ ...options, filename: file.name });
      const report = await upload(`preview?${query}`, body, { signal, progress });
      const scrolled = this.element.querySelector(".preview")?.scrollLeft ?? 0;
      this.#slot.show(
        h("h2", {}, "Preview"),
        previewTable(report, this.#listeners.corrected),
        readingFacts(report, { whole }),
      );
      this.element.querySelector(".preview").scrollLeft = scrolled;
      this.#listeners.read(report);
    } catch (error) {
      if (signal.aborted) return;
      if (!whole && error.status === 422) error.message += ` (The preview read only the first ${bytes(START)}.)`;
      this.#listeners.refused(error);
    }
    this.#status.show();
  }

  stop() {
    this.#stopping.abort();
    this.#stopping = new AbortController();
    this.#status.show();
  }

  clear() {
    this.stop();
    this.#slot.show();
  }

  #offer(file, options) {
    const button = h("button", { type: "button", onclick: () => this.show((this.#asked = file), options) }, "Preview");
    this.#status.show(
      h("div", { class: "actions" }, note(`A preview sends all ${bytes(file.size)}, and stores nothing.`), button),
    );
  }
}

/** A browser shows no answer that comes before the upload ends, so this likely refusal is made here. */
export async function withinLimit(file) {
  const { max_upload_bytes: most } = await get("limits");
  if (file.size <= most) return file;
  throw new Error(
    `The file has ${bytes(file.size)}, and this server takes ${bytes(most)} (NEARENOUGH_MAX_UPLOAD_BYTES).`,
  );
}

async function firstLines(file) {
  const start = new Uint8Array(await readStart(file, START));
  const littleEndian = start[0] === 0xff; // in such UTF-16 a zero follows the line feed
  return new Blob([start.subarray(0, start.lastIndexOf(0x0a, -2) + 1 + littleEndian)]);
}
