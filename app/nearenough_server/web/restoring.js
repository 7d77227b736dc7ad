// Restoring a snapshot or an archive, once the user has seen what it would replace.

import { indexPath } from "./api.js";
import { counted } from "./format.js";
import { runJob } from "./job.js";
import { outcomeOf } from "./reports/outcomes.js";
import { indexNamed, listIndexes } from "./server.js";
import { confirmed, failure } from "./states.js";

/** `start(path, send)` begins the job, which is shown in `slot`. Gives its error, if there was one. */
export async function restore(slot, name, start) {
  try {
    await listIndexes();
  } catch (error) {
    return slot.show(failure(error));
  }
  const index = indexNamed(name);
  const question = `Restore into ${name}?`;
  if (!(await confirmed(question, consequence(name, index), "Restore", { harmless: !index }))) return;
  const path = indexPath(name, "/restore?job=true");
  return runJob(slot, { title: `Restoring ${name}`, start: (send) => start(path, send), finish: outcomeOf });
}

function consequence(name, index) {
  if (!index) return `This creates the index ${name}. Nothing is replaced.`;
  const alias = index.name === name ? "" : `${name} is an alias. `;
  const held = index.damage ? "damaged" : counted(index.count, "point");
  return `${alias}This replaces ${index.name} (${held}). Its snapshots stay; what is in none of them is lost.`;
}
