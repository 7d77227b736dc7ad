// What the server last said of itself and of its indexes.

import { get } from "./api.js";

/**
 * The members of /v1/server, and: `readOnly`, the reason why nothing can be written, if there is one; `indexes`, which
 * maps each name to its description or its damage; and `aliases`, which maps each alias to a name.
 */
export const server = { indexes: new Map(), aliases: new Map() };

let [asked, heard] = [0, 0];

export async function connect() {
  const [about] = await Promise.all([get("server"), listIndexes()]);
  const readOnly = about.read_only ? "This server is read-only." : about.access === "read" && "This key may only read.";
  Object.assign(server, about, { readOnly });
}

export async function listIndexes() {
  const turn = ++asked;
  const [{ indexes, damaged }, { aliases }] = await Promise.all([get("indexes"), get("aliases")]);
  if (turn < heard) return; // a later answer overtook this one
  heard = turn;
  const all = [...indexes, ...Object.entries(damaged).map(([name, damage]) => ({ name, damage }))];
  server.indexes = new Map(all.map((index) => [index.name, index]));
  server.aliases = new Map(Object.entries(aliases));
}

/** The index that has this name or alias, if any. */
export const indexNamed = (name) => server.indexes.get(server.aliases.get(name) ?? name);
