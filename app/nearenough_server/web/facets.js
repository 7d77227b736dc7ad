// The commonest values of some paths of the metadata, as links that narrow a filter to a value, or widen it again.

import { indexPath, post } from "./api.js";
import { h } from "./dom.js";
import { facetPaths } from "./examples.js";
import { count, shortened, visible } from "./format.js";
import { parse, stringify } from "./json.js";
import { Slot } from "./states.js";
import { filterOf } from "./typed.js";

const MOST_VALUES = 8;

/** `filter` is the filter's text, and `linkTo(text)` the address with another. It is empty where no path has a use. */
export function facets({ name }, filter, linkTo) {
  const slot = new Slot();
  slot.element.classList.add("facets");

  async function facet(path) {
    const request = { path, filter: filterOf(filter), limit: MOST_VALUES };
    const { values } = await post(indexPath(name, "/points/facet"), request);
    const links = values.map(({ value, count: points }) => chip(path, value, points, filter, linkTo));
    return (
      links.length > 0 && h("nav", { "aria-label": `Values of ${path}` }, h("span", { class: "quiet" }, path), links)
    );
  }
  slot.load("Counting values…", async () => Promise.all((await facetPaths(name)).map(facet)));
  return slot.element;
}

function chip(path, value, points, filter, linkTo) {
  const [terms, own] = [termsOf(filter), stringify({ [path]: value })];
  const chosen = terms.includes(own);
  const href = linkTo(joined(chosen ? terms.filter((term) => term !== own) : [...terms, own]));
  const label = typeof value === "string" && value !== "" ? visible(value) : stringify(value);
  const title = chosen ? "Take this out of the filter" : `Add ${own} to the filter`;
  return h(
    "a",
    { href, title, "aria-current": chosen && "true" },
    shortened(label, 40),
    " ",
    h("small", {}, count(points)),
  );
}

/** The filters, as text, that a point must all pass. */
function termsOf(filter = "") {
  const members = Object.entries(filter.trim() ? parse(filter) : {});
  return members.flatMap(([key, value]) => (key === "$and" ? value : [{ [key]: value }])).map(stringify);
}

const joined = (terms) => (terms.length > 1 ? `{"$and": [${terms.join(", ")}]}` : (terms[0] ?? ""));
