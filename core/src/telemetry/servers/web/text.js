// Numbers in words, and elements that hold text. Text from the station only ever goes in as text.

export const byId = (id) => document.getElementById(id);
export const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
export const count = (number) => number.toLocaleString("en");
export const percent = (part, whole = 1) => (whole ? `${((100 * part) / whole).toFixed(1)}%` : "–");
export const megahertz = (hertz) => `${+(hertz / 1e6).toFixed(4)}`;
export const decibels = (level) => (level ?? null) === null ? "–" : level.toFixed(1);
/** A channel of the `plan` by its number, as its users call it. */
export const channelName = ({ channels, names }, number) =>
  [names[number], `${megahertz(channels[number].center)} MHz`].filter(Boolean).join(", ");
export const milliseconds = (seconds) => `${+(seconds * 1000).toFixed(3)} ms`;

export function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${+(seconds / size).toFixed(seconds / size < 10 ? 1 : 0)} ${unit}`;
}

export function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

export function tableRow(cells) {
  const row = element("tr");
  row.append(...cells.map((text) => element("td", text)));
  return row;
}

/** Whether the reader has selected any of `part`. It then stands still, so that it can be copied. */
export function isSelected(part) {
  const selection = getSelection();
  return !selection.isCollapsed && selection.containsNode(part, true);
}

/** Gives the element with this `id` these `children`, if they differ from its own. */
export function fill(id, ...children) {
  const [part, fresh] = [byId(id), byId(id).cloneNode()];
  fresh.append(...children);
  if (!part.isEqualNode(fresh) && !isSelected(part)) part.replaceChildren(...fresh.childNodes);
}

export function tile(id, value, detail) {
  fill(id, value, element("small", detail));
}
