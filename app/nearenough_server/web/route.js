// The page's addresses: #/indexes/NAME/TAB?PARAMETERS, #/new, #/keys, #/jobs and #/jobs/ID.
// A search is a link, and Back works.

const offsets = new Map(); // how far each address had been scrolled when it was left
let shown = null;
history.scrollRestoration = "manual"; // the browser would restore it before the content has come

export function current() {
  const [, path, query] = /^#?\/?([^?]*)\??(.*)$/s.exec(location.hash);
  const [section, name, tab] = path.split("/").map(decoded);
  return { section, name, tab: tab || "search", parameters: Object.fromEntries(new URLSearchParams(query)) };
}

export function link(name, tab = "search", parameters = {}) {
  const query = String(new URLSearchParams(Object.entries(parameters).filter(([, value]) => (value ?? "") !== "")));
  return `#/indexes/${encodeURIComponent(name)}/${tab}${query && "?"}${query}`;
}

/** Notes that the address has changed. Gives the offset to scroll to: the top, but for Back and Forward. */
export function arrive() {
  offsets.set(shown, scrollY);
  shown = location.hash;
  const returning = history.state === "visited";
  history.replaceState("visited", "");
  return (returning && offsets.get(shown)) || 0;
}

/** Shows an address, even the current one. */
export function go(address) {
  if (address !== location.hash) history.pushState(null, "", address);
  dispatchEvent(new Event("hashchange"));
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text; // a percent sign that was typed bare
  }
}
