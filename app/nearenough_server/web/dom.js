// Building elements. Children that are not nodes become text, and nothing on the page is ever parsed as markup.

/** An HTML element. `onclick` and the like are listeners; false, null and undefined are left out, as children too. */
export function h(tag, attributes, ...children) {
  return dress(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return dress(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Replaces the children. If one of them had the focus, it goes to the control of that name, or else to the parent. */
export function fill(parent, ...children) {
  const focused = parent.contains(document.activeElement) && document.activeElement;
  const name = (control) => control.ariaLabel ?? control.firstChild?.textContent;
  const namesakes = () => [...parent.querySelectorAll(focused.tagName)].filter((each) => name(each) === name(focused));
  const position = focused && namesakes().indexOf(focused);
  parent.replaceChildren(...children.flat(Infinity).filter(present));
  if (!focused) return;
  namesakes()[position]?.focus({ preventScroll: true });
  if (parent.contains(document.activeElement)) return;
  parent.tabIndex = -1;
  parent.focus({ preventScroll: true });
}

export const heading = (title, ...rest) => h("div", { class: "heading" }, h("h1", {}, title), rest);

export const note = (...text) => h("p", { class: "quiet small" }, text);

/** `figures` maps each name to its value. */
export function tiles(figures) {
  const tile = ([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value));
  return h("dl", { class: "tiles" }, Object.entries(figures).map(tile));
}

export function card(title, ...children) {
  return h("section", { class: "card", "aria-label": title }, h("h2", {}, title), children);
}

/** `columns` maps each heading to the class of its cells; a row is an array of cells. */
export function table(columns, rows) {
  const classes = Object.values(columns);
  const headings = Object.entries(columns).map(([name, kind]) => h("th", { scope: "col", class: kind }, name));
  const lines = rows.map((cells) =>
    h(
      "tr",
      {},
      cells.map((cell, at) => h("td", { class: classes[at] }, cell)),
    ),
  );
  return h("table", { class: "rows" }, h("thead", {}, h("tr", {}, headings)), h("tbody", {}, lines));
}

function dress(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (!present(value)) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style")
      Object.assign(element.style, value); // the policy forbids the attribute
    else element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat(Infinity).filter(present));
  return element;
}

function present(value) {
  return value !== false && value !== null && value !== undefined;
}
