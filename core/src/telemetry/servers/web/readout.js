// What a chart shows under the pointer or a finger, in figures.

import { byId } from "./text.js";

// For each chart's id, a function from a place in it, 0 to 1 across and upwards, to a text.
const readers = new Map();
let pointer = null;

function show() {
  const label = byId("readout");
  const chart = pointer && document.elementFromPoint(pointer.clientX, pointer.clientY);
  const text = chart && (readers.get(chart.id) ?? readMap)(chart, chart.getBoundingClientRect());
  Object.assign(label, { hidden: !text, textContent: text || "" });
  if (!text) return;
  label.style.left = `${Math.max(4, Math.min(pointer.clientX + 12, innerWidth - label.offsetWidth - 4))}px`;
  label.style.top = `${Math.max(4, pointer.clientY - label.offsetHeight - 14)}px`;
}

/** A map of occupancy has its figures in its `data-readout`. */
function readMap(chart, box) {
  const source = chart.closest("[data-readout]");
  if (!source || chart.tagName !== "IMG") return null;
  source.figures ??= JSON.parse(source.dataset.readout);
  const { rows, columns, percents } = source.figures;
  const row = Math.floor((rows.length * (pointer.clientY - box.top)) / box.height);
  const column = Math.floor((columns.length * (pointer.clientX - box.left)) / box.width);
  const percent = percents[column]?.[row] ?? null;
  return rows[row] && `${rows[row]}, ${columns[column]}: ${percent === null ? "not heard" : `${percent}% busy`}`;
}

/** From now on, `read` gives the text for each place in `plot`. */
export function offerReadout(plot, read) {
  readers.set(plot.id, (_, box) => {
    const across = (pointer.clientX - box.left - plot.left) / plot.width;
    const up = 1 - (pointer.clientY - box.top - plot.top) / plot.height;
    return across >= 0 && across < 1 && read(across, Math.min(0.999, Math.max(0, up)));
  });
  show();
}

function follow(event) {
  pointer = event;
  show();
}

addEventListener("pointerdown", follow);
addEventListener("pointermove", follow);
addEventListener("scroll", () => follow(null));
// A finger leaves as soon as it is lifted, and its readout should stay.
document.documentElement.addEventListener("pointerleave", ({ pointerType }) => pointerType === "mouse" && follow(null));
