// Numbers, sizes and times as people read them.

export const count = (number) => number.toLocaleString("en-US");

export const counted = (number, one, many = `${one}s`) => `${count(number)} ${number === 1 ? one : many}`;

/** At least four digits, and no exponent in the everyday range. */
export function figure(number) {
  const size = Math.abs(number);
  if (size === 0 || (size >= 1 && size < 1e9 && Number.isInteger(number))) return String(number);
  if (size < 1e-4 || size >= 1e9) return number.toExponential(3);
  return size >= 1000 ? number.toFixed(1) : number.toPrecision(4);
}

/** Rounds to some significant digits with Math.floor or Math.ceil, so that a bound stays a bound. */
export function rounded(number, digits, direction) {
  if (number === 0) return 0;
  const [mantissa, exponent] = number.toExponential(12).split("e"); // twelve digits forgive 1 - 0.01 its last bit
  return Number(`${direction(Number(`${mantissa}e${digits - 1}`))}e${Number(exponent) - digits + 1}`);
}

export const percentAtMost = (fraction) => `${rounded(100 * fraction, 3, Math.ceil)}%`;

export const percentAtLeast = (fraction, digits = 6) => `${rounded(100 * fraction, digits, Math.floor)}%`;

export function bytes(size) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(size, 1)) / 3));
  return `${Number((size / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export const moment = (iso) => new Date(iso).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });

/** An id with its control characters drawn, so that two ids never look the same because of one. */
export function visible(id) {
  return String(id).replace(/[\0-\x1f]/g, (control) => String.fromCharCode(0x2400 + control.charCodeAt(0)));
}

export const shortened = (text, most) => (text.length > most ? `${[...text].slice(0, most - 1).join("")}…` : text);
