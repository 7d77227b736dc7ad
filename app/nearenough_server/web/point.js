// How a point's id and metadata are shown.

import { h } from "./dom.js";
import { shortened, visible } from "./format.js";
import { stringify } from "./json.js";

const MOST_FIELDS = 8;
const MOST_CHARACTERS = 200;

/** `address()` is asked again when the link is used, since it may depend on a form. */
export function idLink(id, address) {
  const renew = () => (anchor.href = address());
  const attributes = { class: "id", href: address(), onclick: renew, onpointerdown: renew };
  const anchor = h("a", attributes, shortened(visible(id), MOST_CHARACTERS));
  return anchor;
}

/** Text is shown as it is, and other values as JSON in another type, so that 1 and "1" differ as in a filter. */
export function metadataList(metadata) {
  const fields = Object.entries(metadata).map(([name, value]) => {
    const isText = typeof value === "string" && value !== "";
    return { name, isText, text: isText ? value : stringify(value) };
  });
  const pairs = fields.slice(0, MOST_FIELDS).map(({ name, isText, text }) => {
    const value = h("dd", { class: !isText && "code" }, shortened(text, MOST_CHARACTERS));
    return [h("dt", {}, shortened(name, MOST_CHARACTERS), "\u00a0"), value, " "];
  });
  const cut = fields.length > MOST_FIELDS || fields.some(({ text }) => text.length > MOST_CHARACTERS);
  return [
    pairs.length > 0 && h("dl", { class: "metadata" }, pairs),
    cut && h("details", {}, h("summary", {}, "All metadata"), h("pre", { tabindex: 0 }, stringify(metadata))),
  ];
}
