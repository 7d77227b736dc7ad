// One index: its description, and a tab for each thing to do with it.

import { indexPath, remove } from "../api.js";
import { fill, h, heading } from "../dom.js";
import { bytes, counted } from "../format.js";
import { go, link } from "../route.js";
import { indexNamed, server } from "../server.js";
import { Slot, confirmed, empty, failure } from "../states.js";
import { auditTab } from "./audit.js";
import { pointsTab } from "./points.js";
import { recallTab } from "./recall.js";
import { searchTab } from "./search.js";
import { snapshotsTab } from "./snapshots.js";

/**
 * A tab is made from the index, and has an `element`. It may have `update(parameters)`, to follow the address;
 * `refresh()`, to follow the server; and `title(parameters)`.
 */
const TABS = new Map([
  ["search", searchTab],
  ["points", pointsTab],
  ["audit", auditTab],
  ["recall", recallTab],
  ["snapshots", snapshotsTab],
]);

/** `name` may be an alias, which then stays in every address and call. */
export function indexView({ name }) {
  const own = indexNamed(name)?.name;
  const outdated = () => indexNamed(name)?.name !== own;
  if (!own) return { title: () => "No such index", element: missing(name), outdated };

  const [facts, notice, body] = [h("div", { class: "facts" }), new Slot(), h("div", { class: "body" })];
  const links = new Map([...TABS.keys()].map((tab) => [tab, h("a", { href: link(name, tab) }, capital(tab))]));
  const index = {}; // shared with the tabs, and kept up to date
  const made = new Map(); // a tab is found as it was left
  let shown = {};

  function describe() {
    Object.assign(index, { damage: null }, indexNamed(name), { name });
    const fresh = index.damage ? damageOf(index) : factsOf(index, own);
    if (fresh.textContent !== facts.textContent) fill(facts, fresh);
    for (const [tab, anchor] of links) anchor.hidden = Boolean(index.damage) && tab !== "snapshots";
  }

  function update({ tab: asked, parameters }) {
    const tab = index.damage ? "snapshots" : TABS.has(asked) ? asked : "search";
    if (!made.has(tab)) made.set(tab, TABS.get(tab)(index));
    if (shown.tab !== tab) fill(body, made.get(tab).element);
    shown = { tab, parameters, ...made.get(tab) };
    for (const [each, anchor] of links) anchor.ariaCurrent = each === tab ? "page" : null;
    links.get(tab).href = link(name, tab, tab === asked ? parameters : {});
    return shown.update?.(parameters);
  }

  function refresh() {
    describe();
    shown.refresh?.();
  }

  async function drop() {
    const held = index.damage ? "points" : counted(index.count, "point");
    if (await confirmed(`Delete ${own}?`, `Its ${held}, snapshots and aliases are removed for good.`, "Delete")) {
      await notice.load("Deleting…", () => remove(indexPath(own)).then(() => go("#/")));
    }
  }

  describe();
  const dropper = !server.readOnly && h("button", { type: "button", class: "plain", onclick: drop }, "Delete index");
  const tabs = h("nav", { class: "tabs", "aria-label": "Index" }, [...links.values()]);
  const title = () => `${shown.title?.(shown.parameters) ?? capital(shown.tab)} · ${name}`;
  return { title, element: [heading(name, facts, dropper), notice.element, tabs, body], update, refresh, outdated };
}

function missing(name = "") {
  const meant = [...server.indexes.keys(), ...server.aliases.keys()].find(
    (each) => each.toLowerCase() === name.toLowerCase(),
  );
  const advice = meant ? ["Did you mean ", h("a", { href: link(meant) }, meant), "?"] : "Choose one from the list.";
  return empty(`There is no index “${name}”`, advice);
}

function factsOf({ name, count, dimension, metric, method, fields, shards, disk_bytes: size }, own) {
  const kinds = Object.values(fields).map(({ kind }) => kind);
  const facts = [
    name !== own && `alias of ${own}`,
    counted(count, "point"),
    ...(kinds.includes("dense") ? [counted(dimension, "dimension"), metric] : []),
    kinds.join() !== "dense" && counted(kinds.length, "field"),
    method !== "auto" && method,
    shards > 1 && `${shards} shards`,
    bytes(size),
  ];
  return h("p", { class: "quiet" }, facts.filter(Boolean).join(" · "));
}

const damageOf = ({ damage }) => failure(new Error(`This index cannot be searched until it is restored: ${damage}`));

const capital = (word) => word[0].toUpperCase() + word.slice(1);
