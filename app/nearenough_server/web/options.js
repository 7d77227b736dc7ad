// What the page calls each option of reading a file.

export const LABELS = {
  format: "Format",
  id_column: "Id column",
  vector_column: "Vector columns",
  delimiter: "Delimiter",
  decimal: "Decimal mark",
  encoding: "Encoding",
  header: "Header",
  skip_lines: "Lines to skip",
  coordinates: "Numbers per word",
  key: "Array or member",
};

const LEADING_OPTION = new RegExp(`^(${Object.keys(LABELS).join("|")})(?= must )`);

/** The text of a problem or a warning, with the form's labels in place of the command's flags. */
export function worded({ detail, template = detail, options = [] }) {
  const label = (option) => `“${LABELS[option] ?? option}”`;
  const text = options.reduce((words, option) => words.replaceAll(`{${option}}`, label(option)), template);
  return text.replace(LEADING_OPTION, label);
}
