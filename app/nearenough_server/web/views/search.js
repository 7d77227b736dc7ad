// Searching by a point's id or a pasted vector. The address holds the search, and the form follows it.

import { indexPath, post } from "../api.js";
import { pointMap } from "../charts/map.js";
import { narrowing } from "../charts/narrowing.js";
import { card, h, table } from "../dom.js";
import { filterAdvice, firstPoints, similarIds } from "../examples.js";
import { figure, shortened, visible } from "../format.js";
import {
  field,
  filterField,
  form,
  input,
  neighboursField,
  primary,
  promiseFields,
  row,
  switched,
  valuesOf,
} from "../forms.js";
import { guaranteeNotice } from "../guarantee.js";
import { idLink, metadataList } from "../point.js";
import { go, link } from "../route.js";
import { Slot, alarm, empty } from "../states.js";
import { filterOf, promiseOf, vectorOf } from "../typed.js";

const MAP_SAMPLE = 2000;
const MOST_MARKED = 100;
const EXAMPLES = 5;

export function searchTab(index) {
  const results = new Slot();
  const { element, set, linkTo } = searchForm(index);
  let shown = {};

  async function update(parameters) {
    const address = link(index.name, "search", parameters);
    if (address === shown.address && shown.running) return;
    if (address !== shown.address) set(parameters);
    const inviting = !("id" in parameters || "vector" in parameters);
    const own = (shown = { address, inviting, running: true, count: index.count });
    const produce = () => (inviting ? invitation(index, linkTo) : searched(index, parameters, linkTo));
    await results.load(inviting ? "Loading…" : "Searching…", produce, { keep: true });
    own.running = false;
  }

  /** An answer stays as it was given. The examples and their map follow the index. */
  function refresh() {
    if (shown.inviting && shown.count !== index.count) {
      shown.count = index.count;
      results.load("Loading…", () => invitation(index, linkTo), { keep: true });
    }
  }
  return { element: [h("div", { class: "card" }, element), results.element], update, refresh, title };
}

function title({ id, vector, filter, promise, ...numbers }) {
  if (id === undefined && vector === undefined) return "Search";
  const options = Object.entries(numbers).map(([name, value]) => `${name} ${value}`);
  return [shortened(visible(id ?? vector), 40), filter, promise, ...options].filter(Boolean).join(", ");
}

/** `set(parameters)` fills the form. `linkTo(id)` is the address of that point's search, with the form's options. */
function searchForm(index) {
  const placeholder = `${index.dimension} numbers, such as [0.12, -0.5, …]`;
  const id = input("id", { required: true, placeholder: "The id of a stored point" });
  const vector = input("vector", { required: true, class: "code", placeholder });
  const query = switched(
    "Search by",
    null,
    { id: "Point id", vector: "Vector" },
    { id: [field("Id", id, "wide")], vector: [field("Vector", vector, "wide")] },
  );
  const promise = promiseFields({ meanRecall: true });
  let given = {};

  /** Leaves out what the server would choose anyway, so that one search has one address. */
  function address(centre) {
    const { id, vector, promise, ...options } = valuesOf(element);
    for (const name of ["k", "epsilon", "delta"]) {
      if (options[name] === element.elements[name].defaultValue) delete options[name];
    }
    return link(index.name, "search", { ...centre, ...options, promise: promise === "exact" ? promise : null });
  }
  function submit(values) {
    // A text box drops line breaks, so an id that was not edited is taken from the address.
    const untouched = "id" in values && values.id === given.id?.replace(/[\r\n]/g, "");
    go(address({ id: untouched ? given.id : values.id, vector: values.vector }));
  }
  const element = form(
    submit,
    row(query.fields, filterField(index.name)),
    row(neighboursField(), promise.fields, primary("Search")),
    promise.hint,
  );

  function set(parameters) {
    given = parameters;
    for (const box of element.querySelectorAll("input")) box.value = parameters[box.name] ?? box.defaultValue;
    query.choose("vector" in parameters ? "vector" : "id");
    const loose = "mean_recall" in parameters ? "mean" : "recall" in parameters ? "recall" : "bound";
    promise.choose(parameters.promise === "exact" ? "exact" : loose);
  }
  return { element, set, linkTo: (id) => address({ id }) };
}

async function invitation(index, linkTo) {
  const points = (await firstPoints(index.name)).slice(0, EXAMPLES);
  if (!points.length) return empty("This index has no points", "Add some over HTTP or with the client.");
  const advice = h("span", { class: "quiet" }, "Give an id or a vector, pick a point on the map, or try");
  const examples = h(
    "p",
    { class: "examples" },
    advice,
    points.map(({ id }) => idLink(id, () => linkTo(id))),
  );
  const plane = planeOf(index, {});
  return h("div", { class: "stack invitation" }, examples, mapCard(plane, undefined, [], linkTo));
}

async function searched(index, { id, vector, ...options }, linkTo) {
  const query = { vector: vector && vectorOf(vector), filter: filterOf(options.filter) };
  let answer;
  try {
    answer = await post(indexPath(index.name, "/query"), { id, ...query, ...promiseOf(options) });
  } catch (error) {
    if (error.status === 404 && id !== undefined) return unknownId(index, id, linkTo);
    throw error;
  }
  if (!answer.hits.length) {
    const why = query.filter && `No other point passes the filter. ${await filterAdvice(index.name)}`;
    return empty("No neighbours", why ?? "The index has no other point.");
  }
  const hitIds = answer.hits.slice(0, MOST_MARKED).map((hit) => hit.id);
  const ids = id === undefined ? hitIds : [id, ...hitIds];
  const plane = planeOf(index, { ...query, ids, distances: true });
  const [hits, map] = [hitsCard(answer.hits, linkTo), mapCard(plane, id, hitIds, linkTo)];
  connect(hits, map);
  return [
    guaranteeNotice(answer),
    h("div", { class: "columns" }, hits, map),
    narrowing(answer, index, async () => (await plane()).distances),
  ];
}

async function unknownId({ name }, id, linkTo) {
  const meant = (await similarIds(name, id)).map((each, at) => [at > 0 && " or ", idLink(each, () => linkTo(each))]);
  const advice = /^\s*[[(].*\d/.test(id)
    ? "To search by a vector, choose Vector under “Search by”."
    : ["An id must match exactly, letter case too. ", h("a", { href: link(name, "points") }, "See the ids"), "."];
  const message = `No point has the id “${shortened(visible(id), 80)}”. `;
  return alarm(h("p", {}, message, meant.length > 0 ? ["Did you mean ", meant, "?"] : advice));
}

function hitsCard(hits, linkTo) {
  const rows = hits.map(({ id, distance, metadata }, at) => [
    at + 1,
    [idLink(id, () => linkTo(id)), metadataList(metadata)],
    h("span", { title: distance }, figure(distance)),
  ]);
  return card("Hits", table({ "#": "rank", Point: "main", Distance: "figure" }, rows));
}

/** A function that gives the answer of /map. The server is asked once, and again only after a failure. */
function planeOf({ name }, request) {
  let asked = null;
  const forget = (error) => {
    asked = null;
    throw error;
  };
  return () => (asked ??= post(indexPath(name, "/map"), { sample: MAP_SAMPLE, ...request }).catch(forget));
}

/** `id` is the query's, if it has one. */
function mapCard(drawn, id, hitIds, linkTo) {
  const slot = new Slot();
  slot.element.classList.add("map-slot");
  slot.load("Drawing the map…", async () => {
    const plane = await drawn();
    const places = new Map(plane.marked.map((place) => [String(place.id), place]));
    const ranked = hitIds.map((each, at) => ({ ...places.get(String(each)), rank: at + 1 }));
    const marks = { query: plane.query ?? places.get(id), hits: ranked.filter((hit) => "id" in hit) };
    return pointMap(plane, marks, (picked) => go(linkTo(picked)));
  });
  return card("Map", slot.element);
}

/** The hit under the pointer or the focus stands out on the map. */
function connect(hits, map) {
  function light(event) {
    const rank = event.type.endsWith("leave") ? null : String(event.target.closest("tr")?.rowIndex);
    for (const mark of map.querySelectorAll("[data-rank]")) mark.classList.toggle("lit", mark.dataset.rank === rank);
  }
  for (const name of ["pointerover", "pointerleave", "focusin"]) hits.addEventListener(name, light);
}
