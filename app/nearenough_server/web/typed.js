// Turning what was typed or pasted into the fields of a request. The server checks the ranges.

import { Verbatim } from "./json.js";
import { shortened } from "./format.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const BASE64 = /^(?=.*[A-Za-z=])[A-Za-z0-9+/]{6,}={0,2}$/;
const WRAPPED_NUMBER = /[a-z_][\w.]*\(\s*(["']?)([^\s,()[\]"']+)\1(?:,\s*\w+=[^()]*)?\)/gi; // np.float32(1)
const WRAPPED_LIST = /^(?:[a-z_"'][^[\]]*)?(\[.*\])(?:\s*[,;)"':][^[\]]*)?$/is; // array([1], dtype=float32)
const DECIMAL_COMMAS = /^[+-]?\d+(,\d+)?(e[+-]?\d+)?(\s*[;\t]\s*[+-]?\d+(,\d+)?(e[+-]?\d+)?)+$/i; // 1,5; 2,25

export function filterOf(text = "") {
  return text.trim() ? object(text, 'The filter must be a JSON object, such as {"name": "value"}') : undefined;
}

/** A list as JSON, Python, NumPy, PyTorch, R, Postgres or a spreadsheet prints it; base64; or {"indices", "values"}. */
export function vectorOf(pasted) {
  const text = pasted.trim();
  if (/^\{\s*"/.test(text)) return object(text, 'A sparse vector must be {"indices": [...], "values": [...]}');
  if (BASE64.test(text) && !NUMBER.test(text)) return text;
  const plain = text.replace(WRAPPED_NUMBER, "$2").replaceAll("\u2212", "-");
  const bare = (WRAPPED_LIST.exec(plain)?.[1] ?? plain).replace(/^c?[[({"'\s]+|[\])}"',\s]+$/g, "");
  const words = (DECIMAL_COMMAS.test(bare) ? bare.replaceAll(",", ".") : bare).split(/\s*[,;]\s*|\s+/);
  return words.map((word, at) => numberOf(word.replace(/^["']|["']$/g, ""), `Coordinate ${at + 1} of the vector`));
}

/** The rows of a multi-vector, each in brackets of its own. */
export function matrixOf(pasted) {
  return (pasted.match(/\[[^[\]]*\]/g) ?? [pasted]).map(vectorOf);
}

/** k and the promise, from the values of a form or an address. */
export function promiseOf({ promise, k, epsilon, delta, recall, mean_recall }) {
  const given = Object.entries({ k, epsilon, delta, recall, mean_recall }).filter(([, text]) => text !== undefined);
  const numbers = Object.fromEntries(given.map(([name, text]) => [name, numberOf(text, name)]));
  return promise === "exact" ? { k: numbers.k, epsilon: 0, delta: 0 } : numbers;
}

function numberOf(word, what) {
  if (NUMBER.test(word) && Number.isFinite(Number(word))) return Number(word);
  const advice = word === "..." ? " It was printed in short: paste the output of vector.tolist()." : "";
  throw new Error(`${what} must be a finite number; got “${shortened(word, 30)}”.${advice}`);
}

function object(text, expectation) {
  let value;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw new Error(`${expectation}. ${error.message}.`);
  }
  if (value === null || typeof value !== "object" || Array.isArray(value)) throw new Error(`${expectation}.`);
  return new Verbatim(text);
}
