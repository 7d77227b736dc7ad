// Starting a job on the server, and showing it until it ends, wherever on the page the user goes.

import { Problem, events, get, remove, upload } from "./api.js";
import { h } from "./dom.js";
import { bytes, count } from "./format.js";
import { server } from "./server.js";
import { failure, success } from "./states.js";

const LONGEST_PAUSE = 1000; // milliseconds between two looks
const READING = ["duplicates", "audit", "check"]; // the jobs that the read key may cancel

/** Above every view: the progress and the outcome of jobs whose own place is off the screen. */
export const tray = h("div", { class: "slot tray" });
const running = new Set();

/**
 * Shows a progress bar in `slot`, and then what `finish(job)` gives, or the error. `start(send)` gives the job;
 * `send(path, file)` posts a file under the same bar. A job with a `title` moves to the tray when the user leaves.
 * Gives the error, if there was one.
 */
export async function runJob(slot, { title, start, finish, cancellable = true }) {
  const cancelling = new AbortController();
  const bar = progressBar(cancellable && (() => cancelling.abort()), title);
  const progress = (done, total) => bar.set("uploading", done, total, bytes);
  const send = (path, file) => guarded(upload(path, file, { signal: cancelling.signal, progress }));
  const task = { slot, bar };
  let notice, failed;
  slot.show(bar.element);
  if (title) running.add(task);
  try {
    const job = await watch(await start(send), bar, cancelling.signal);
    const late = cancelling.signal.aborted && h("p", { class: "quiet" }, "The job was too far along to be cancelled.");
    slot.show(late, await finish(job));
    notice = success(h("p", {}, `${title}: done. `, h("a", { href: `#/jobs/${job.id}` }, "See the result")));
  } catch (error) {
    slot.show(failure((failed = error)));
    notice = failure(new Error(`${title}: ${error.message}`));
  }
  running.delete(task);
  bar.element.remove();
  if (title && !slot.element.isConnected) tray.append(dismissible(notice));
  events.dispatchEvent(new Event("changed"));
  return failed;
}

/** Puts each running job's bar in its own place if that is on the screen, and otherwise in the tray. */
export function rehouseJobs() {
  for (const { slot, bar } of running) {
    const home = slot.element.isConnected ? slot.element : tray;
    if (bar.element.parentNode !== home) home.append(bar.element);
  }
}

export const mayCancel = ({ kind }) => server.access === "write" || READING.includes(kind);

/** `cancel` may be false. If it fails, the button can be pressed again. */
export function progressBar(cancel, title) {
  const [name, amount] = [h("strong", { role: "status" }, "starting"), h("span", { class: "quiet" })];
  const bar = h("progress", { "aria-label": "Progress" });
  const button = cancel && h("button", { type: "button", onclick: stop }, "Cancel");
  const stopping = () => button && button.ariaDisabled === "true";
  async function stop() {
    if (stopping()) return;
    [button.ariaDisabled, name.textContent] = ["true", "cancelling…"];
    if ((await cancel()) === false) button.ariaDisabled = null;
  }
  const about = title && h("p", { class: "quiet small" }, title);
  return {
    element: h("div", { class: "job" }, h("div", {}, about, h("p", {}, name, amount), bar), button),
    set(stage, done, total, unit = count) {
      if (!stopping() && name.textContent !== stage) name.textContent = stage; // a screen reader says each change
      amount.textContent = total ? `${unit(done)} of ${unit(total)}` : done ? unit(done) : "";
      if (total) bar.value = done / total;
      else bar.removeAttribute("value");
    },
  };
}

export function showProgress(bar, { state, progress }) {
  bar.set(progress?.stage || state, progress?.done, progress?.total);
}

/** The job goes on whether or not a look at it gets through, so only a refusal ends the watch. */
async function watch(job, bar, signal) {
  showProgress(bar, job);
  for (let pause = 25; !job.finished; pause = Math.min(1.5 * pause, LONGEST_PAUSE)) {
    await new Promise((resolve) => setTimeout(resolve, pause));
    try {
      job = await (signal.aborted ? remove : get)(`jobs/${job.id}`);
      showProgress(bar, job);
    } catch (error) {
      if (!error.passing) throw error;
      bar.set("waiting for the server to answer", job.progress?.done, job.progress?.total);
    }
  }
  if (job.error) throw new Problem(job.error.status, job.error);
  return job;
}

/** Closing the page would end an upload, so the browser asks first. */
function guarded(uploading) {
  const warn = (event) => event.preventDefault();
  addEventListener("beforeunload", warn);
  return uploading.finally(() => removeEventListener("beforeunload", warn));
}

function dismissible(notice) {
  notice.append(h("button", { type: "button", onclick: () => notice.remove() }, "Dismiss"));
  notice.querySelector("a")?.addEventListener("click", () => notice.remove());
  return notice;
}
