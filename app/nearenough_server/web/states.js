// What a part of the page shows while it waits, when it has nothing, and when it has failed.

import { fill, h } from "./dom.js";

export const loading = (what) => h("p", { class: "loading", role: "status" }, what);

export const empty = (title, ...advice) => h("div", { class: "empty" }, h("strong", {}, title), h("p", {}, advice));

export const success = (...message) => h("div", { class: "notice good", role: "status" }, message);

export const alarm = (...message) => h("div", { class: "notice bad", role: "alert" }, message);

export function failure(error, retry) {
  const again = retry && error.passing && h("button", { type: "button", onclick: retry }, "Try again");
  return alarm(h("p", {}, error.message), again);
}

/** A place for the outcome of a call. When calls overlap, the one made last is shown. */
export class Slot {
  element = h("div", { class: "slot" });
  #turn = 0;
  #produce = null; // what gave the content, if that was loaded

  show(...content) {
    this.#turn += 1;
    this.#produce = null;
    this.element.removeAttribute("aria-busy");
    fill(this.element, content);
  }

  /** `produce` gives the content. With `keep`, what is there stays meanwhile, dimmed, so that the page does not jump. */
  async load(what, produce, { keep = false } = {}) {
    if (!keep || !this.element.hasChildNodes()) this.show(loading(what));
    else if (!this.element.querySelector(":scope > .loading")) {
      this.element.setAttribute("aria-busy", "true");
      this.element.append(loading(what));
    }
    this.#produce = null;
    const turn = ++this.#turn;
    let content;
    try {
      content = await produce();
    } catch (error) {
      content = failure(error, () => this.load(what, produce));
    }
    if (turn !== this.#turn) return;
    this.show(content);
    this.#produce = produce;
  }

  /** Loads the same again, unseen, and shows it only if it reads differently. */
  async refresh() {
    const [turn, produce] = [this.#turn, this.#produce];
    const content = await produce?.().catch(() => undefined); // the user's next step reports a lasting cause
    if (content === undefined || turn !== this.#turn) return;
    const fresh = h("div", {}, content);
    if (fresh.textContent !== this.element.textContent) fill(this.element, [...fresh.childNodes]);
  }
}

/** Asks before something that cannot be undone. Gives true if the user agreed. */
export async function confirmed(question, consequence, verb, { harmless = false } = {}) {
  if (document.querySelector("dialog[open]")) return false; // a second press of the same button
  const dialog = h(
    "dialog",
    { "aria-label": question },
    h("h2", {}, question),
    h("p", {}, consequence),
    h(
      "div",
      { class: "actions" },
      h("button", { type: "button", autofocus: true, onclick: () => dialog.close() }, "Cancel"),
      h(
        "button",
        { type: "button", class: harmless ? "primary" : "primary danger", onclick: () => dialog.close("yes") },
        verb,
      ),
    ),
  );
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    });
  });
}
