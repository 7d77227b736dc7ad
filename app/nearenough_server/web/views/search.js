// Searching by a point's id, a pasted vector or words. The address holds the search, and the form follows it.

import { indexPath, post } from "../api.js";
import { pointMap } from "../charts/map.js";
import { narrowing } from "../charts/narrowing.js";
import { card, fill, h, table } from "../dom.js";
import { filterAdvice, firstPoints, similarIds } from "../examples.js";
import { facets } from "../facets.js";
import { fieldMenu, fieldsOf, requestOf, vectorExample } from "../fields.js";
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

const MAP_SAMPLE = 2000;
const MOST_MARKED = 100;
const EXAMPLES = 5;

export function searchTab(index) {
  const [holder, results] = [h("div", { class: "card" }), new Slot()];
  let [controls, shown] = [{}, {}];
  const linkTo = (id) => controls.linkTo(id);

  /** The form is made anew when the index's fields have changed. */
  function follow() {
    const fields = JSON.stringify(index.fields);
    if (fields === controls.fields) return;
    controls = { ...searchForm(index), fields };
    controls.set(shown.parameters ?? {});
    fill(holder, controls.element);
  }

  async function update(parameters) {
    const address = link(index.name, "search", parameters);
    if (address === shown.address && shown.running) return;
    if (address !== shown.address) controls.set(parameters);
    const inviting = !("id" in parameters || "vector" in parameters || "text" in parameters);
    const own = (shown = { address, parameters, inviting, running: true, count: index.count });
    const produce = () => (inviting ? invitation : searched)(index, parameters, linkTo);
    await results.load(inviting ? "Loading…" : "Searching…", produce, { keep: true });
    own.running = false;
  }

  /** An answer stays as it was given. The examples and their map follow the index. */
  function refresh() {
    follow();
    if (shown.inviting && shown.count !== index.count) {
      shown.count = index.count;
      results.load("Loading…", () => invitation(index, shown.parameters, linkTo), { keep: true });
    }
  }
  follow();
  return { element: [holder, results.element], update, refresh, title };
}

function title({ id, vector, text, filter, promise, ...others }) {
  const asked = [id ?? vector, text].filter((each) => each !== undefined).map((each) => shortened(visible(each), 40));
  const options = Object.entries(others).map(([name, value]) => `${name} ${value}`);
  return asked.length ? [...asked, filter, promise, ...options].filter(Boolean).join(", ") : "Search";
}

/** `set(parameters)` fills the form. `linkTo(id)` is the address of that point's search, with the form's options. */
function searchForm(index) {
  const { vectors, texts } = fieldsOf(index);
  const id = input("id", { required: true, placeholder: "The id of a stored point" });
  const vector = input("vector", { required: true, class: "code" });
  const words = input("text");
  const query = switched(
    "Search by",
    null,
    { id: "Point id", vector: "Vector", ...(texts.length > 0 && { text: "Words alone" }) },
    { id: [field("Id", id, "wide")], vector: [field("Vector", vector, "wide")] },
  );
  const menus = { field: fieldMenu("Field", "field", vectors), text_field: fieldMenu("Words in", "text_field", texts) };
  const defaults = { field: vectors[0], text_field: texts[0] };
  const promise = promiseFields({ meanRecall: true });
  let given = {};

  /** Leaves out what the server would choose anyway, so that one search has one address. */
  function address(centre) {
    const { id, vector, text, promise, ...options } = valuesOf(element);
    for (const name of ["k", "epsilon", "delta", "field", "text_field"]) {
      if (options[name] === (defaults[name] ?? element.elements[name]?.defaultValue)) delete options[name];
    }
    if (!centre.text) delete options.text_field;
    return link(index.name, "search", { ...centre, ...options, promise: promise === "exact" ? promise : null });
  }
  function submit(values) {
    // A text box drops line breaks, so an id that was not edited is taken from the address.
    const untouched = "id" in values && values.id === given.id?.replace(/[\r\n]/g, "");
    go(address({ id: untouched ? given.id : values.id, vector: values.vector, text: values.text?.trim() }));
  }
  const element = form(
    submit,
    row(query.fields, menus.field, filterField(index.name)),
    texts.length > 0 && row(field("Words", words, "wide"), menus.text_field),
    row(neighboursField(), promise.fields, primary("Search")),
    promise.hint,
  );

  /** Words are enough by themselves, so nothing else is required beside them. */
  function adapt() {
    const alone = id.disabled && vector.disabled;
    id.required = vector.required = !words.value.trim();
    words.required = alone;
    words.placeholder = alone ? "What to look for" : "Alone, or beside an id or a vector to fuse both searches";
    vector.placeholder = vectorExample(index.fields[menus.field ? menus.field.control.value : vectors[0]]);
  }
  for (const name of ["input", "change"]) element.addEventListener(name, adapt);

  function set(parameters) {
    given = parameters;
    for (const box of element.querySelectorAll("input")) box.value = parameters[box.name] ?? box.defaultValue;
    for (const [name, menu] of Object.entries(menus)) if (menu) menu.control.value = parameters[name] ?? defaults[name];
    const offered = ["vector", "id", ...(texts.length ? ["text"] : [])];
    query.choose(offered.find((name) => name in parameters) ?? (vectors.length ? "id" : offered.at(-1)));
    const loose = "mean_recall" in parameters ? "mean" : "recall" in parameters ? "recall" : "bound";
    promise.choose(parameters.promise === "exact" ? "exact" : loose);
    adapt();
  }
  return { element, set, linkTo: (id) => address({ id }) };
}

async function invitation(index, parameters, linkTo) {
  const points = (await firstPoints(index.name)).slice(0, EXAMPLES);
  if (!points.length) return empty("This index has no points", "Add some over HTTP or with the client.");
  const { centre, filter } = requestOf(index, parameters);
  const plane = planeOf(index, centre.field, { filter });
  const examples = h(
    "p",
    { class: "examples" },
    h("span", { class: "quiet" }, `Give an id or a vector, ${plane ? "pick a point on the map, " : ""}or try`),
    points.map(({ id }) => idLink(id, () => linkTo(id))),
  );
  const map = plane && mapCard(plane, undefined, [], linkTo);
  const parts = [centre.field !== undefined && examples, facetsOf(index, parameters), map];
  return h("div", { class: "stack invitation" }, parts);
}

async function searched(index, parameters, linkTo) {
  const [{ id }, { centre, filter, body }] = [parameters, requestOf(index, parameters)];
  let answer;
  try {
    answer = await post(indexPath(index.name, "/query"), body);
  } catch (error) {
    if (error.status === 404 && id !== undefined) return unknownId(index, id, linkTo);
    throw error;
  }
  if (!answer.hits.length) return [await nothing(index, body), facetsOf(index, parameters)];
  const hitIds = answer.hits.slice(0, MOST_MARKED).map((hit) => hit.id);
  const measured = answer.hits[0].distance !== null;
  const marks = { vector: centre.vector, ids: id === undefined ? hitIds : [id, ...hitIds] };
  const plane = planeOf(index, centre.field, { ...marks, filter, distances: measured });
  const [hits, map] = [hitsCard(answer.hits, linkTo), plane && mapCard(plane, id, hitIds, linkTo)];
  if (map) connect(hits, map);
  return [
    guaranteeNotice(answer),
    facetsOf(index, parameters),
    map ? h("div", { class: "columns" }, hits, map) : hits,
    measured && narrowing(answer, index, async () => (await plane()).distances),
  ];
}

async function nothing({ name }, { id, vector, fuse, filter }) {
  const advice = filter && (await filterAdvice(name));
  if (id === undefined && vector === undefined && !fuse) {
    return empty("No hits", `No point ${filter ? "that passes the filter " : ""}has any of these words. `, advice);
  }
  return empty(
    "No neighbours",
    filter ? `No other point passes the filter. ${advice}` : "The index has no other point.",
  );
}

function facetsOf(index, parameters) {
  return facets(index, parameters.filter, (filter) => link(index.name, "search", { ...parameters, filter }));
}

async function unknownId({ name }, id, linkTo) {
  const meant = (await similarIds(name, id)).map((each, at) => [at > 0 && " or ", idLink(each, () => linkTo(each))]);
  const advice = /^\s*[[(].*\d/.test(id)
    ? "To search by a vector, choose Vector under “Search by”."
    : ["An id must match exactly, letter case too. ", h("a", { href: link(name, "points") }, "See the ids"), "."];
  const message = `No point has the id “${shortened(visible(id), 80)}”. `;
  return alarm(h("p", {}, message, meant.length > 0 ? ["Did you mean ", meant, "?"] : advice));
}

/** A fused hit shows its rank in each list. */
function hitsCard(hits, linkTo) {
  const rows = hits.map(({ id, distance, score, ranks = [], metadata }, at) => [
    at + 1,
    [idLink(id, () => linkTo(id)), metadataList(metadata)],
    ...ranks.map((rank) => rank ?? h("span", { title: "Not in this list" }, "–")),
    h("span", { title: distance ?? score }, figure(distance ?? score)),
  ]);
  const lists = hits[0].ranks && { "By vector": "rank", "By words": "rank" };
  const measure = hits[0].distance === null ? "Score" : "Distance";
  return card("Hits", table({ "#": "rank", Point: "main", ...lists, [measure]: "figure" }, rows));
}

/**
 * A function that gives the answer of /map, or null if the field is not dense. The server is asked once, and again only
 * after a failure.
 */
function planeOf({ name, fields }, field, request) {
  if (fields[field]?.kind !== "dense") return null;
  let asked = null;
  const forget = (error) => {
    asked = null;
    throw error;
  };
  return () => (asked ??= post(indexPath(name, "/map"), { sample: MAP_SAMPLE, field, ...request }).catch(forget));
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
