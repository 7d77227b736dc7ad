// Asking for the server's key.

import { key } from "../api.js";
import { h } from "../dom.js";
import { field, form, input, primary, row } from "../forms.js";
import { failure } from "../states.js";

export function keyView(refused, proceed) {
  const attributes = { type: "password", required: true, pattern: "\\s*[!-~]+\\s*", title: "ASCII, without spaces" };
  function submit(values) {
    key.set(values.key.trim());
    proceed();
  }
  return h(
    "section",
    { class: "card key" },
    h("h1", {}, "This server needs a key"),
    h("p", { class: "quiet" }, "Give one of its keys. The browser keeps it until this tab is closed."),
    form(submit, row(field("Key", input("key", attributes), "wide"), primary("Continue"))),
    refused && failure(new Error("The server did not accept that key.")),
  );
}
