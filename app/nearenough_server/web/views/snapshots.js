// Taking, downloading, restoring and deleting an index's snapshots.

import { download, get, indexPath, post, remove } from "../api.js";
import { h, table } from "../dom.js";
import { bytes, counted, moment } from "../format.js";
import { field, form, input, row } from "../forms.js";
import { runJob } from "../job.js";
import { outcomeOf } from "../reports/outcomes.js";
import { restore } from "../restoring.js";
import { server } from "../server.js";
import { Slot, confirmed, empty, success } from "../states.js";

export function snapshotsTab({ name }) {
  const { readOnly, access } = server;
  const [outcome, list] = [new Slot(), new Slot()];
  const path = (snapshot) => indexPath(name, `/snapshots/${snapshot.id}`);
  const kept = async () => (await get(indexPath(name, "/snapshots"))).snapshots;
  const target = input("name", { required: true, value: name });
  const button = (label, onclick, attributes) =>
    h("button", { type: "button", disabled: Boolean(readOnly), onclick, ...attributes }, label);

  async function take() {
    const start = () => post(indexPath(name, "/snapshots?job=true"));
    await runJob(outcome, { title: `Taking a snapshot of ${name}`, start, finish: outcomeOf });
    await update();
  }

  const restoreWith = (start) => target.reportValidity() && restore(outcome, target.value, start);

  /** The page learns nothing of a link that fails, so it looks first whether the snapshot is still there. */
  async function save(snapshot) {
    await outcome.load("Downloading…", async () => {
      if (!(await kept()).some(({ id }) => id === snapshot.id)) throw new Error("That snapshot has been deleted.");
      await download(path(snapshot), `${name}-${snapshot.id}.tar`);
    });
    await list.refresh();
  }

  async function drop(snapshot) {
    if (!(await confirmed("Delete this snapshot?", `It was taken on ${moment(snapshot.created)}.`, "Delete"))) return;
    await outcome.load("Deleting…", () => remove(path(snapshot)).then(() => success("Deleted the snapshot.")));
    await update();
  }

  function line(snapshot) {
    const actions = [
      button("Download", () => save(snapshot), { disabled: access !== "write" }),
      button("Restore", () => restoreWith((address) => post(address, { snapshot: snapshot.id, index: name }))),
      button("Delete", () => drop(snapshot)),
    ];
    const size = h("p", { class: "quiet" }, `${counted(snapshot.count, "point")} · ${bytes(snapshot.bytes)}`);
    return [[moment(snapshot.created), size], h("div", { class: "actions" }, actions)];
  }

  async function listing() {
    const snapshots = await kept();
    if (!snapshots.length) return empty("No snapshots", "A snapshot keeps the index as it is now, in one archive.");
    snapshots.sort((a, b) => b.created.localeCompare(a.created));
    return h("div", { class: "card" }, table({ Taken: "main", Actions: "figure" }, snapshots.map(line)));
  }
  const update = () => list.load("Listing snapshots…", listing, { keep: true });

  const picker = input(null, { type: "file", accept: ".tar,.gz,.tgz", hidden: true, "aria-label": "Archive" });
  picker.addEventListener("change", () => {
    const [file] = picker.files;
    picker.value = ""; // so that the same file can be chosen again
    if (file) restoreWith((address, send) => send(address, file));
  });
  const controls = h(
    "div",
    { class: "card" },
    row(
      form(take, button("Take snapshot", null, { type: "submit", class: "primary" })),
      h("span", { class: "gap" }),
      field("Restore into", target, "menu"),
      button("Restore an archive…", () => picker.click()),
      picker,
    ),
    readOnly && h("p", { class: "quiet" }, readOnly),
  );
  return { element: [controls, outcome.element, list.element], update, refresh: () => list.refresh() };
}
