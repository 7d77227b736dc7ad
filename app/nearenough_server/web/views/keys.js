// Making, listing and revoking keys.

import { get, post, remove } from "../api.js";
import { card, h, heading, note, table } from "../dom.js";
import { moment } from "../format.js";
import { field, form, input, row, select } from "../forms.js";
import { stringify } from "../json.js";
import { server } from "../server.js";
import { Slot, confirmed, empty, success } from "../states.js";
import { filterOf } from "../typed.js";

const NOT_ADMIN = "Only the server's own write key, NEARENOUGH_API_KEY, may manage keys.";

export function keysView() {
  const title = () => "Keys";
  if (!server.admin) return { element: [heading("Keys"), empty("No access", NOT_ADMIN)], title };
  const [outcome, list] = [new Slot(), new Slot()];
  const disabled = Boolean(server.readOnly);
  const names = [...server.indexes.keys(), ...server.aliases.keys()].sort();
  const indexes = h("select", { multiple: true, size: 4 }, names.map((name) => h("option", { value: name }, name)));

  async function make({ name, access, filter, expires }) {
    await outcome.load("Making the key…", async () => {
      const chosen = [...indexes.selectedOptions].map((option) => option.value);
      const made = await post("keys", {
        access,
        name: name.trim() || undefined,
        indexes: chosen.length ? chosen : undefined,
        filter: filterOf(filter),
        expires: expires ? new Date(expires).toISOString() : undefined,
      });
      return shownOnce(made);
    });
    update(); // not awaited: until this returns, the form would ignore a second try
  }

  async function revoke({ id, name }) {
    if (!(await confirmed(`Revoke ${name ?? id}?`, "Whatever uses this key is refused from now on.", "Revoke"))) return;
    await outcome.load("Revoking…", () => remove(`keys/${id}`).then(() => success("Revoked the key.")));
    await update();
  }

  async function listing() {
    const { keys } = await get("keys");
    if (!keys.length) return empty("No keys", "A key can be limited to some indexes, to a filter and to a time.");
    const button = (key) => h("button", { type: "button", disabled, onclick: () => revoke(key) }, "Revoke");
    const lines = keys.reverse().map((key) => [described(key), h("div", { class: "actions" }, button(key))]);
    return h("div", { class: "card" }, table({ Key: "main", Actions: "figure" }, lines));
  }
  const update = () => list.load("Listing keys…", listing, { keep: true });

  const controls = form(
    make,
    row(
      field("Name", input("name", { maxlength: 255, placeholder: "Optional: what it is for" }), "wide"),
      field("Access", select("access", { read: "Read", write: "Read and write" }), "menu"),
      field("Expires", input("expires", { type: "datetime-local" })),
    ),
    row(
      field("Indexes", indexes, "menu"),
      field("Filter", input("filter", { class: "code", placeholder: 'Optional: {"tenant": "ann"}' }), "wide"),
      h("button", { type: "submit", class: "primary", disabled }, "Make key"),
    ),
    note(server.readOnly || "With no index chosen, the key reaches all. An alias is followed when it is switched."),
  );
  const element = [heading("Keys"), card("New key", controls), outcome.element, list.element];
  return { element, title, update, refresh: () => list.refresh() };
}

function shownOnce({ key }) {
  const box = input(null, { class: "code", readonly: true, value: key, onfocus: () => box.select() });
  return card("Copy the key now", row(field("The new key", box, "wide")), note("The server keeps only its hash."));
}

function described({ id, name, access, indexes, filter, expires }) {
  const expired = expires && new Date(expires) <= new Date();
  const terms = [
    access === "write" ? "Reads and writes" : "Reads",
    indexes?.join(", ") ?? "all indexes",
    filter && h("code", {}, stringify(filter)),
    expires && `until ${moment(expires)}`,
    name && `id ${id}`,
  ].filter(Boolean);
  const joined = terms.map((term, at) => [at > 0 && " · ", term]);
  return [name ?? id, expired && [" ", h("span", { class: "badge bad" }, "expired")], h("p", { class: "quiet" }, joined)];
}
