// The recall that each stream of searches with a mean recall has asked for, and what its audits have measured.

import { get, indexPath } from "../api.js";
import { recallOverTime } from "../charts/recall.js";
import { card, h, note, tiles } from "../dom.js";
import { count, counted, percentAtLeast } from "../format.js";
import { link } from "../route.js";
import { Slot, empty } from "../states.js";

export function recallTab({ name }) {
  const list = new Slot();
  async function listing() {
    const { streams } = await get(indexPath(name, "/recall"));
    if (!streams.length) {
      const search = h("a", { href: link(name, "search", { mean_recall: 0.99 }) }, "search with a mean recall");
      return empty("No streams yet", "Each ", search, " since the server started is counted here.");
    }
    return [
      streams.sort((a, b) => titleOf(a).localeCompare(titleOf(b))).map(streamCard),
      note(
        "The line is the mean recall of all answers so far, as the audits estimate it. An answer of the promised " +
          "search counts as right. The promise holds in expectation, so the line may dip below what was asked.",
      ),
    ];
  }
  const update = () => list.load("Loading…", listing, { keep: true });
  return { element: list.element, update, refresh: () => list.refresh() };
}

function titleOf({ mean_recall: asked, k, field, filtered }) {
  const traits = [`Mean recall ${asked}`, `up to ${counted(k, "neighbour")}`, field && `in ${field}`];
  return [...traits, filtered && "with a filter"].filter(Boolean).join(", ");
}

function streamCard(stream) {
  const figures = {
    Asked: percentAtLeast(stream.mean_recall),
    Measured: percentAtLeast(Math.max(0, stream.measured), 4),
    Queries: count(stream.queries),
    Audited: count(stream.audited),
  };
  return card(titleOf(stream), tiles(figures), recallOverTime(stream));
}
