// Browsing an index's points, a page at a time. The address holds the filter and the number of the page.

import { indexPath, post } from "../api.js";
import { h, table } from "../dom.js";
import { filterAdvice } from "../examples.js";
import { count } from "../format.js";
import { filterField, form, primary, row } from "../forms.js";
import { idLink, metadataList } from "../point.js";
import { go, link } from "../route.js";
import { Slot, empty } from "../states.js";
import { filterOf } from "../typed.js";

const PAGE = 25;
const LONGEST_STRIDE = 20 * PAGE; // of a walk to a page whose cursor is not known

export function pointsTab({ name }) {
  const [list, filterBox, pages] = [new Slot(), filterField(name), new Pages(name)];
  const controls = form((values) => go(link(name, "points", values)), row(filterBox, primary("Apply")));
  let [filter, number, last] = [null, 1, 1];

  function turner(label, step, possible) {
    function turn() {
      const page = Math.min(number, last) + step; // from the address, which is ahead of a page that is loading
      if (page >= 1 && page <= last) go(link(name, "points", { filter, page: page > 1 ? page : null }));
    }
    return h("button", { type: "button", "aria-disabled": !possible && "true", onclick: turn }, label);
  }

  async function listing() {
    const { points, first, total } = await pages.read(filter, number);
    last = Math.ceil(total / PAGE);
    if (!total) {
      return empty(
        "No points",
        filterOf(filter) ? `None passes the filter. ${await filterAdvice(name)}` : "This index is empty.",
      );
    }
    const pager = h(
      "div",
      { class: "actions" },
      h("p", { role: "status" }, `${count(first + 1)}–${count(first + points.length)} of ${count(total)}`),
      turner("Previous", -1, first > 0),
      turner("Next", 1, first + points.length < total),
    );
    const line = ({ id, metadata }) => [idLink(id, () => link(name, "search", { id })), metadataList(metadata)];
    return h("div", { class: "card" }, pager, table({ Id: "lead", Metadata: "main" }, points.map(line)));
  }

  function update({ filter: text = "", page }) {
    if (text !== filter) filterBox.control.value = filter = text;
    number = Math.max(1, parseInt(page) || 1);
    return list.load("Listing points…", listing, { keep: true });
  }
  const title = () => ["Points", filter, number > 1 && `page ${number}`].filter(Boolean).join(", ");
  return {
    element: [h("div", { class: "card" }, controls), list.element],
    update,
    refresh: () => list.refresh(),
    title,
  };
}

/** Numbered pages, over a route that knows only cursors. */
class Pages {
  #name;
  #known = {}; // `cursors`, by the number of points before them, for one filter `text` while `total` points pass it

  constructor(name) {
    this.#name = name;
  }

  /** The `points` of a page, or of the last one if there are fewer; how many come before (`first`); and the `total`. */
  async read(text, number) {
    const filter = filterOf(text);
    const ask = (route, body) => post(indexPath(this.#name, `/points/${route}`), { filter, ...body });
    const { count: total } = await ask("count");
    if (text !== this.#known.text || total !== this.#known.total)
      this.#known = { text, total, cursors: new Map([[0, undefined]]) };
    const { cursors } = this.#known;
    const wanted = PAGE * Math.max(0, Math.min(number, Math.ceil(total / PAGE)) - 1);
    let first = Math.max(...[...cursors.keys()].filter((each) => each <= wanted));
    for (;;) {
      const limit = first < wanted ? Math.min(wanted - first, LONGEST_STRIDE) : PAGE;
      const { points, cursor } = await ask("list", { limit, cursor: cursors.get(first) });
      const end = first + points.length;
      if (cursor) cursors.set(end, cursor);
      if (cursor && first < wanted) {
        first = end;
        continue;
      }
      // Points may come and go after the count, so the listing has the last word.
      if (first > 0 && !points.length) return this.#reread(text, number);
      const shown = points.slice(-PAGE);
      return { points: shown, first: end - shown.length, total: cursor ? Math.max(total, end + 1) : end };
    }
  }

  #reread(text, number) {
    this.#known = {};
    return this.read(text, number);
  }
}
