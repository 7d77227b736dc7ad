// Labelled controls, and the ones that several forms share.

import { h, note } from "./dom.js";
import { exampleFilter } from "./examples.js";
import { percentAtLeast, percentAtMost } from "./format.js";

export const NAME = { required: true, pattern: "[A-Za-z0-9][A-Za-z0-9._\\-]{0,63}", title: "Letters, digits, . _ -" };

const MEANINGS = {
  bound: (fraction) =>
    `Epsilon: a hit may be up to ${fraction("epsilon", percentAtMost)} farther than the true neighbour of its rank. ` +
    `Delta: at most ${fraction("delta", percentAtMost)} of searches may do worse than that.`,
  recall: (fraction) => `Each true neighbour is found with probability at least ${fraction("recall", percentAtLeast)}.`,
  mean: (fraction) =>
    `Over many searches, at least ${fraction("mean", percentAtLeast)} of the true neighbours are found on average. ` +
    "One answer may be poor. This is the fastest on an index with a graph.",
  exact: () => "The true nearest points, with certainty. This is the slowest.",
};

export function field(label, control, size = "") {
  return h("label", { class: `field ${size}` }, h("span", {}, label), control);
}

export function input(name, attributes = {}) {
  return h("input", { name, autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...attributes });
}

/** `options` maps each value to its label. A Map keeps its order whatever the values. */
export function select(name, options) {
  return h(
    "select",
    { name },
    (options instanceof Map ? [...options] : Object.entries(options)).map(([value, label]) =>
      h("option", { value }, label),
    ),
  );
}

export const primary = (label) => h("button", { type: "submit", class: "primary" }, label);

export const row = (...children) => h("div", { class: "row" }, children);

export const valuesOf = (element) => Object.fromEntries(new FormData(element));

/** `submit` is given the values of the enabled controls. Until it has finished, the form ignores a second press. */
export function form(submit, ...children) {
  async function onsubmit(event) {
    event.preventDefault();
    if (element.hasAttribute("aria-busy")) return;
    element.setAttribute("aria-busy", "true");
    try {
      await submit(valuesOf(element));
    } finally {
      element.removeAttribute("aria-busy");
    }
  }
  const element = h("form", { onsubmit }, children);
  return element;
}

/** A menu that decides which fields are there. `groups` maps each option to its fields; `choose` sets it. */
export function switched(label, name, options, groups) {
  const menu = select(name, options);
  function choose(choice) {
    menu.value = choice;
    for (const [option, fields] of Object.entries(groups)) {
      for (const each of fields) each.hidden = each.control.disabled = option !== choice;
    }
  }
  menu.addEventListener("change", () => choose(menu.value));
  choose(menu.value);
  return { fields: [field(label, menu, "menu"), Object.values(groups)], choose };
}

export function filterField(indexName) {
  const box = input("filter", { class: "code" });
  exampleFilter(indexName)
    .catch(() => null)
    .then((example) => (box.placeholder = example ?? "Optional: a JSON object"));
  return field("Filter", box, "wide");
}

export function numberField(label, name, value, limits) {
  return field(label, input(name, { type: "number", step: "any", required: true, value, ...limits }), "number");
}

export const neighboursField = () => numberField("Neighbours", "k", 10, { min: 1, step: 1 });

/** The menu of promises with their `fields`, and a `hint` that says what the chosen one means. */
export function promiseFields({ meanRecall = false } = {}) {
  const numbers = {
    epsilon: numberField("Epsilon", "epsilon", 0.02, { min: 0 }),
    delta: numberField("Delta", "delta", 0.01, { min: 0, max: 1 }),
    recall: numberField("Recall", "recall", 0.99, { min: 0, max: 1 }),
    mean: numberField("Mean recall", "mean_recall", 0.99, { min: 0, max: 1 }),
  };
  const options = {
    bound: "Distance bound",
    recall: "Recall",
    ...(meanRecall && { mean: "Mean recall" }),
    exact: "Exact",
  };
  const groups = { bound: [numbers.epsilon, numbers.delta], recall: [numbers.recall], mean: [numbers.mean] };
  const { fields, choose } = switched("Promise", "promise", options, groups);
  const hint = Object.assign(note(), { id: "promise-hint" });
  function explain() {
    const fraction = (name, percent) => {
      const { valueAsNumber, validity } = numbers[name].control;
      return validity.valid ? percent(valueAsNumber) : "this fraction";
    };
    hint.textContent = MEANINGS[fields[0].control.value](fraction);
  }
  for (const { control } of fields.flat(2)) {
    control.setAttribute("aria-describedby", hint.id);
    control.addEventListener("input", explain);
  }
  explain();
  return {
    fields,
    hint,
    choose(choice) {
      choose(choice);
      explain();
    },
  };
}
