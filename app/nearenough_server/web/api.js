// Calls to the server, as docs/http.md describes them.

import { h } from "./dom.js";
import { parse, stringify } from "./json.js";
import { worded } from "./options.js";

const ROOT = new URL("../v1/", import.meta.url); // relative, so that a proxy may add a prefix
const UNREACHABLE = "The server did not answer. Check that it is running, then try again.";
const BROKEN_OFF = "The upload broke off. Check that the server is running, then try again.";

/** Fires "refused" when the server wants a key, and "changed" when the list of indexes may be out of date. */
export const events = new EventTarget();

/** An error of the server, from its status and its problem document. The status is 0 if no answer came. */
export class Problem extends Error {
  constructor(status, document) {
    super(typeof document.detail === "string" ? worded(document) : `The server answered with status ${status}.`);
    this.status = status;
    this.options = document.options ?? []; // of reading a file, that may help
  }

  /** Whether the same call may well succeed later. */
  get passing() {
    return this.status === 0 || this.status === 429 || this.status >= 500;
  }
}

export class UnreadableFile extends Error {
  constructor(file) {
    super(`${file.name} cannot be read: it has changed since it was chosen, or is a folder. Choose the file again.`);
  }
}

/** The key lasts as long as the tab; where the browser forbids storage, as long as the page. */
export const key = {
  value: stored(() => sessionStorage.getItem("key")) ?? "",
  set(value) {
    this.value = value;
    stored(() => sessionStorage.setItem("key", value));
  },
};

export function indexPath(name, rest = "") {
  return `indexes/${encodeURIComponent(name)}${rest}`;
}

export const get = (path) => call("GET", path);
export const post = (path, body = {}) => call("POST", path, stringify(body));
export const remove = (path) => call("DELETE", path);

/** Posts a file. `options` has a `signal` to abort it, and `progress(sent, total)`. */
export async function upload(path, file, options) {
  const { status, responseText } = await transfer(path, file, options);
  if (status >= 400) throw refusal(status, responseText);
  if (status > 0) return parse(responseText);
  await readStart(file, 1); // a browser reports an unreadable file as a network error
  throw new Problem(0, { detail: BROKEN_OFF });
}

/** A browser refuses to read a file that has changed since it was chosen. */
export async function readStart(file, length) {
  try {
    return await file.slice(0, length).arrayBuffer();
  } catch {
    throw new UnreadableFile(file);
  }
}

/** XMLHttpRequest, because fetch does not tell how much has been sent. */
function transfer(path, file, { signal, progress }) {
  return new Promise((resolve, reject) => {
    const cancelled = () => reject(new Error("The upload was cancelled."));
    if (signal.aborted) return cancelled();
    const request = new XMLHttpRequest();
    request.open("POST", new URL(path, ROOT));
    for (const header of Object.entries(headers("application/octet-stream"))) request.setRequestHeader(...header);
    request.upload.onprogress = (event) => progress(event.loaded, event.total);
    request.onload = request.onerror = () => resolve(request);
    request.onabort = cancelled;
    signal.addEventListener("abort", () => request.abort());
    request.send(file);
  });
}

/** A link streams to disk but cannot carry a key, so with a key the browser holds the file first. */
export async function download(path, filename) {
  const href = key.value ? URL.createObjectURL(await (await send("GET", path)).blob()) : new URL(path, ROOT);
  h("a", { href, download: filename }).click();
  if (key.value) setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

async function call(method, path, body) {
  const text = await (await send(method, path, body)).text().catch(unreachable);
  return text ? parse(text) : null;
}

async function send(method, path, body) {
  const options = { method, body, headers: headers("application/json"), cache: "no-store" };
  const response = await fetch(new URL(path, ROOT), options).catch(unreachable);
  if (!response.ok) throw refusal(response.status, await response.text());
  return response;
}

function unreachable() {
  throw new Problem(0, { detail: UNREACHABLE });
}

function headers(type) {
  return { "Content-Type": type, ...(key.value && { Authorization: `Bearer ${key.value}` }) };
}

function refusal(status, text) {
  if (status === 401) events.dispatchEvent(new Event("refused"));
  try {
    return new Problem(status, JSON.parse(text));
  } catch {
    return new Problem(status, {}); // a proxy's own error page
  }
}

function stored(use) {
  try {
    return use();
  } catch {
    return null;
  }
}
