// The frame of the page: it shows the view that the address names, and keeps it up to date.

import { events, key } from "./api.js";
import { rehouseJobs, tray } from "./job.js";
import { arrive, current, link } from "./route.js";
import { connect, listIndexes, server } from "./server.js";
import { clearSide, drawSide } from "./side.js";
import { Slot } from "./states.js";
import { buildView } from "./views/build.js";
import { indexView } from "./views/index.js";
import { jobsView } from "./views/jobs.js";
import { keyView } from "./views/key.js";
import { keysView } from "./views/keys.js";

const VIEWS = new Map([
  ["indexes", indexView],
  ["new", buildView],
  ["jobs", jobsView],
  ["keys", keysView],
]);
const PAUSE = 5000; // milliseconds between two looks at what others have written

const main = document.getElementById("main");
const content = new Slot();

/**
 * The view on screen: `element`, `title()` and `place`. It may have `update(place)`, to go to another address of the
 * same name; `refresh()`, to show what has changed on the server; and `outdated()`, true if it must be made anew.
 */
let view = null;
let openings = 0;

async function open() {
  view = null;
  const turn = ++openings;
  let shown;
  await content.load("Loading…", async () => {
    await connect();
    if (turn !== openings) return null; // the user has gone elsewhere meanwhile
    const place = route();
    view = { ...VIEWS.get(place.section)(place), place };
    drawSide(askForKey);
    shown = update();
    return view.element;
  });
  rehouseJobs(); // also if no view came
  await shown;
}

/** The bare address stands for the first index, or for building one if there is none. */
function route() {
  if (!VIEWS.has(current().section)) {
    const [first] = server.indexes.keys();
    history.replaceState(history.state, "", first ? link(first) : "#/new");
  }
  return current();
}

function update() {
  const shown = view.update?.(current());
  document.title = `${view.title()} · nearenough`;
  rehouseJobs();
  return shown;
}

async function navigate() {
  const [{ section, name }, address, offset] = [current(), location.hash, arrive()];
  const staying = view?.update && section === view.place.section && name === view.place.name;
  const shown = staying ? Promise.all([update(), refresh()]) : open();
  if (!staying) main.focus({ preventScroll: true });
  scrollTo(0, offset);
  await shown;
  if (offset && address === location.hash) scrollTo(0, offset); // the page may have been too short before
}

async function refresh() {
  if (!view || document.hidden) return;
  try {
    await listIndexes();
  } catch {
    return; // the page stays as it was, and the user's next step reports the cause
  }
  if (!view) return;
  if (view.outdated?.()) return void open();
  drawSide(askForKey);
  view.refresh?.();
}

function askForKey(refused = false) {
  view = null;
  key.set("");
  clearSide();
  document.title = "Key · nearenough";
  content.show(keyView(refused, open));
  main.querySelector("input").focus();
}

async function keepFresh() {
  await refresh();
  setTimeout(keepFresh, PAUSE);
}

main.append(tray, content.element);
document.getElementById("skip").addEventListener("click", () => main.focus());
addEventListener("hashchange", navigate);
addEventListener("focus", refresh);
document.addEventListener("visibilitychange", refresh);
events.addEventListener("changed", refresh);
events.addEventListener("refused", () => main.querySelector(".key") || askForKey(Boolean(key.value)));
// A file dropped beside its target would make the browser leave the page to show it.
for (const name of ["dragover", "drop"]) {
  addEventListener(name, (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
}
arrive();
open();
keepFresh();
