// Measuring the promise against exact search.

import { get, indexPath, post } from "../api.js";
import { h } from "../dom.js";
import { filterField, form, neighboursField, numberField, primary, promiseFields, row } from "../forms.js";
import { runJob } from "../job.js";
import { auditReport } from "../reports/audit.js";
import { indexNamed } from "../server.js";
import { Slot, empty } from "../states.js";
import { filterOf, promiseOf } from "../typed.js";

export function auditTab({ name }) {
  const [outcome, promise] = [new Slot(), promiseFields()];
  let started = false;

  function submit(values) {
    const request = () => ({ sample: Number(values.sample), filter: filterOf(values.filter), ...promiseOf(values) });
    started = true;
    return runJob(outcome, { start: () => post(indexPath(name, "/audit?job=true"), request()), finish: auditReport });
  }

  /** The server keeps its jobs, so the last audit outlasts this tab and the page. */
  async function latest() {
    const { jobs } = await get("jobs");
    const last = jobs.find((job) => job.kind === "audit" && !job.error && indexNamed(job.index) === indexNamed(name));
    if (last && !started) runJob(outcome, { start: () => get(`jobs/${last.id}`), finish: auditReport });
    return empty("No audit yet", "An audit searches from stored points, and compares each answer with the exact one.");
  }

  const controls = form(
    submit,
    row(numberField("Queries", "sample", 200, { min: 1, step: 1 }), filterField(name)),
    row(neighboursField(), promise.fields, primary("Run audit")),
    promise.hint,
  );
  outcome.load("Looking for the last audit…", latest);
  return { element: [h("div", { class: "card" }, controls), outcome.element] };
}
