// Examples and hints drawn from an index's own points, so that what the page suggests has hits.

import { indexPath, post } from "./api.js";
import { stringify } from "./json.js";

const LOOKED_AT = 25; // points
const LONGEST_EXAMPLE = 48; // characters
const MOST_FACETS = 3;

export async function firstPoints(name) {
  return (await post(indexPath(name, "/points/list"), { limit: LOOKED_AT })).points;
}

/** A filter, as text, that many of the first points pass, and if possible not all. Null if there is no short one. */
export async function exampleFilter(name) {
  const points = await firstPoints(name);
  const passed = new Map();
  for (const own of points.map(valuesOf)) {
    for (const filter of own.keys()) passed.set(filter, (passed.get(filter) ?? 0) + 1);
  }
  const merit = (filter) => (passed.get(filter) < points.length ? passed.get(filter) : 0);
  const short = [...passed.keys()].filter((filter) => filter.length <= LONGEST_EXAMPLE);
  return short.sort((a, b) => merit(b) - merit(a))[0] ?? null;
}

/** The paths at which the first points share short values most. Where each has its own, a facet would say nothing. */
export async function facetPaths(name) {
  const [seen, repeats] = [new Set(), new Map()];
  for (const [filter, path] of (await firstPoints(name)).flatMap((point) => [...valuesOf(point)])) {
    if (seen.has(filter) && filter.length <= LONGEST_EXAMPLE) repeats.set(path, (repeats.get(path) ?? 0) + 1);
    seen.add(filter);
  }
  return [...repeats.keys()].sort((a, b) => repeats.get(b) - repeats.get(a)).slice(0, MOST_FACETS);
}

/** What to tell a user whose filter no point passes. */
export async function filterAdvice(name) {
  const example = await exampleFilter(name);
  return `Names and values must match exactly, and 1 is not "1".${example ? ` Some pass ${example}.` : ""}`;
}

/** The stored ids that differ from this one only as typing does: in letter case, spaces, quotes or Unicode form. */
export async function similarIds(name, id) {
  const bare = id.trim().replace(/^(["'])(.*)\1$/s, "$2");
  const lower = bare.toLowerCase();
  const cases = [bare, lower, bare.toUpperCase(), lower.replace(/^./u, (first) => first.toUpperCase())];
  const spellings = cases.flatMap((each) => [each.normalize("NFC"), each.normalize("NFD"), each.replaceAll(" ", "_")]);
  const { points } = await post(indexPath(name, "/points/get"), { ids: [...new Set(spellings)] });
  return points.map((point) => point.id);
}

/** Maps the text of an equality that a point passes, for each of its plain values, to the value's path. */
function valuesOf({ metadata }) {
  const members = Object.entries(metadata).filter(([path]) => !path.startsWith("$"));
  return new Map(members.flatMap(([path, value]) => equalities(path, value)));
}

function equalities(path, value) {
  if (Array.isArray(value)) return value.flatMap((each) => (Array.isArray(each) ? [] : equalities(path, each)));
  if (value === null) return [];
  if (typeof value !== "object") return [[stringify({ [path]: value }), path]];
  return Object.entries(value).flatMap(([name, member]) => equalities(`${path}.${name}`, member));
}
