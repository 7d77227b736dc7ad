// The links at the side of the page: the indexes, and the server's own views.

import { key } from "./api.js";
import { fill, h } from "./dom.js";
import { count } from "./format.js";
import { current, link } from "./route.js";
import { indexNamed, server } from "./server.js";

const [indexes, others] = ["indexes", "server"].map((id) => document.getElementById(id));
const list = h("div", { class: "list" });
let drawn = {};

/** Does nothing where nothing has changed, so that a click that has begun finds its link still there. */
export function drawSide(forgetKey) {
  const { section, name } = current();
  const chosen = section === "indexes" && indexNamed(name)?.name;
  const all = [...server.indexes.values()];
  const state = JSON.stringify([section, chosen, all.map((index) => [index.name, index.count])]);
  if (state === drawn.state) return;

  const item = (href, here, ...label) => h("a", { href, "aria-current": here && "page" }, label);
  const links = all.map(({ name, count: points, damage }) => {
    const note = damage ? h("span", { class: "badge bad" }, "damaged") : h("span", { class: "quiet" }, count(points));
    return item(link(name), name === chosen, h("span", { class: "name", title: name }, name), " ", note);
  });
  fill(list, links);
  if (!list.isConnected) fill(indexes, h("h2", {}, "Indexes"), list, item("#/new", false, "New index"));
  indexes.lastChild.ariaCurrent = section === "new" ? "page" : null;
  fill(
    others,
    item("#/jobs", section === "jobs", "Jobs"),
    server.admin && item("#/keys", section === "keys", "Keys"),
    item("docs", false, "API reference"),
    key.value !== "" && h("button", { type: "button", onclick: () => forgetKey() }, "Forget the key"),
    h("p", { class: "quiet" }, `Version ${server.version} · ${server.kernels}`, server.readOnly && " · read-only"),
  );
  if (chosen !== drawn.chosen) list.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest" });
  drawn = { state, chosen };
}

export function clearSide() {
  drawn = {};
  fill(indexes);
  fill(others);
}
