// The server's jobs, whoever started them: a list that is kept up to date, and each job's result.

import { events, get, remove } from "../api.js";
import { h, heading, table } from "../dom.js";
import { moment } from "../format.js";
import { mayCancel, progressBar, runJob, showProgress } from "../job.js";
import { worded } from "../options.js";
import { verdictBadge, verdictOf } from "../reports/audit.js";
import { outcomeOf } from "../reports/outcomes.js";
import { Slot, empty, failure, loading } from "../states.js";

const PAUSE = 1000; // milliseconds between two looks

export const jobsView = ({ name: id }) => (id ? oneJob(id) : allJobs());

function oneJob(id) {
  const [page, outcome] = [new Slot(), new Slot()];
  page.load("Loading…", async () => {
    const job = await get(`jobs/${id}`);
    runJob(outcome, { start: () => job, finish: outcomeOf, cancellable: mayCancel(job) });
    const started = h("p", { class: "quiet" }, `Started on ${moment(job.created)}`);
    return [heading(`${job.kind} ${job.index}`, started), outcome.element];
  });
  return { title: () => `Job ${id}`, element: page.element };
}

function allJobs() {
  const [notice, trouble, list] = [new Slot(), new Slot(), new Slot()];
  const bars = new Map();
  const audits = new Map(); // the results, since an audit that succeeds may have found the promise missed
  let states = null;

  function line(job) {
    const name = h("a", { class: "id", href: `#/jobs/${job.id}` }, `${job.kind} ${job.index}`);
    return [
      [name, h("p", { class: "quiet" }, moment(job.created))],
      job.finished ? ending(job) : bars.get(job.id).element,
    ];
  }

  function ending({ id, state, error }) {
    if (audits.has(id)) return [verdictBadge(audits.get(id)), h("p", {}, verdictOf(audits.get(id)).finding)];
    return [h("span", { class: error ? "badge bad" : "badge good" }, state), error && h("p", {}, worded(error))];
  }

  function cancel({ id }) {
    notice.show();
    return remove(`jobs/${id}`).catch((error) => {
      notice.show(failure(error));
      return false;
    });
  }

  /** The table is drawn again only when a job starts or ends. */
  function draw(jobs) {
    for (const job of jobs.filter(({ finished }) => !finished)) {
      if (!bars.has(job.id)) bars.set(job.id, progressBar(mayCancel(job) && (() => cancel(job))));
      showProgress(bars.get(job.id), job);
    }
    const before = states;
    states = jobs.map((job) => job.id + job.finished).join();
    if (states === before) return;
    if (before !== null) events.dispatchEvent(new Event("changed"));
    if (jobs.length) list.show(h("div", { class: "card" }, table({ Job: "lead", State: "main" }, jobs.map(line))));
    else list.show(empty("No jobs", "Imports, audits, snapshots and restores are listed here."));
  }

  async function look() {
    try {
      const { jobs } = await get("jobs");
      const unread = jobs.filter(({ id, kind, state }) => kind === "audit" && state === "succeeded" && !audits.has(id));
      await Promise.all(unread.map(async ({ id }) => audits.set(id, (await get(`jobs/${id}`)).result)));
      draw(jobs);
      trouble.show();
    } catch (error) {
      if (trouble.element.textContent !== error.message) trouble.show(failure(error));
    }
    setTimeout(() => list.element.isConnected && look(), PAUSE);
  }

  list.show(loading("Listing jobs…"));
  look();
  return { title: () => "Jobs", element: [heading("Jobs"), notice.element, trouble.element, list.element] };
}
