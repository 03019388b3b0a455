// What a scan has found: the panorama to zoom into, the signals and the holes. And the alerts.

import { Plot } from "./charts.js";
import { offerReadout } from "./readout.js";
import { byId, decibels, duration, element, fill, megahertz, percent, tableRow } from "./text.js";

const REFRESH_MS = 1000;
const MOST_ROWS = 200;
const FEWEST_POINTS = 24;
const ZOOM_STEP = 2;

let scan = null;
let fetchedAt = 0;
// The frequencies in view, or null for all.
let zoom = null;

const kilohertz = (hertz) => (hertz < 1e6 ? `${+(hertz / 1e3).toPrecision(3)} kHz` : `${+(hertz / 1e6).toPrecision(4)} MHz`);
const clock = (seconds) => (seconds > 1e9 ? new Date(seconds * 1000).toLocaleString("sv") : `${seconds.toFixed(1)} s`);
const whole = () => scan.range;
const inView = () => zoom ?? whole();

export async function refreshScan(signal) {
  if (Date.now() - fetchedAt < REFRESH_MS) return;
  fetchedAt = Date.now();
  const [low, high] = zoom ?? [-1e12, 1e12];
  scan = await (await fetch(`live/scan/${low}/${high}`, { signal })).json();
}

function showRange(center, width) {
  const [least, most] = whole();
  const span = Math.max(width, FEWEST_POINTS * scan.bin_width_hz);
  const low = Math.max(least, Math.min(center - span / 2, most - span));
  zoom = span >= most - least ? null : [low, low + span];
  fetchedAt = 0;
  drawScan();
}

/** Zooms in by `factor`, and keeps the frequency that is this far `across` in its place. */
function zoomBy(factor, across = 0.5) {
  const [low, high] = inView();
  const span = (high - low) / factor;
  showRange(low + across * (high - low) + (0.5 - across) * span, span);
}

function drawPanorama() {
  const plot = new Plot("panorama", { top: 14 });
  const { low_hz, step_hz, points } = scan.panorama;
  const [low, high] = inView();
  const across = (hertz) => (hertz - low) / (high - low);
  const heard = points.filter(Boolean);
  const noises = heard.map(([noise]) => noise).sort((a, b) => a - b);
  const bottom = 10 * Math.floor(((noises[Math.floor(noises.length / 10)] ?? -90) - 4) / 10);
  const top = Math.max(bottom + 30, 10 * Math.ceil(Math.max(...heard.map((levels) => levels[2])) / 10));
  const up = (level) => (level - bottom) / (top - bottom);
  for (let level = top; level >= bottom; level -= 10 * Math.ceil((top - bottom) / 80)) plot.gridLine(up(level), level);
  const decade = 10 ** Math.floor(Math.log10((high - low) / 8));
  const tick = decade * [1, 2, 5, 10].find((step) => (high - low) / (step * decade) <= 12);
  for (let at = Math.ceil(low / tick) * tick; at <= high; at += tick) plot.labelBelow(across(at), megahertz(at));
  plot.pen.beginPath();
  plot.pen.rect(plot.x(0), 0, plot.width, plot.y(0));
  plot.pen.clip();
  for (const hole of scan.holes) {
    plot.ink("--good", 0.8).box(across((hole.low_hz + hole.high_hz) / 2), 0, (hole.high_hz - hole.low_hz) / (high - low), 0, 8);
  }
  for (const { freq_hz, width_hz } of scan.signals) {
    if (freq_hz + width_hz > low && freq_hz - width_hz < high) plot.ink("--busy", 0.18).box(across(freq_hz), 0.5, width_hz / (high - low), 1, 2);
  }
  for (const [kind, colour] of [[0, "--unknown"], [2, "--busy"], [1, "--accent"]]) {
    const point = (levels, place) => levels && [across(low_hz + (place + 0.5) * step_hz), up(levels[kind])];
    plot.ink(colour).line(points.map(point), 1.2);
  }
  offerReadout(plot, (share) => {
    const hertz = low + share * (high - low);
    const levels = points[Math.floor((hertz - low_hz) / step_hz)];
    if (!levels) return `${megahertz(hertz)} MHz: not heard`;
    return `${megahertz(hertz)} MHz: ${decibels(levels[2])} dBFS while on; mean ${decibels(levels[1])}, noise ${decibels(levels[0])}`;
  });
}

/** Fills a table with those of `items` that are in view. A click on one zooms to its `band`. */
function list(id, items, band, cells) {
  const [low, high] = inView();
  const shown = items.filter((item) => Math.abs(band(item)[0] - (low + high) / 2) < (band(item)[1] + high - low) / 2);
  const rows = shown.slice(0, MOST_ROWS).map((item) => {
    const row = tableRow(cells(item));
    row.dataset.band = band(item).join();
    return row;
  });
  fill(id, ...(rows.length ? rows : [tableRow(["none"])]));
  fill(`${id}-count`, `${shown.length}${zoom ? " in view" : ""}${shown.length > MOST_ROWS ? `; zoom in for those beyond ${MOST_ROWS}` : ""}`);
}

export function drawScan() {
  if (!scan?.range) return;
  drawPanorama();
  const level = ({ level_dbfs }) => (scan.dbm_offset === null ? `${decibels(level_dbfs)} dBFS` : `${decibels(level_dbfs + scan.dbm_offset)} dBm`);
  const signals = [...scan.signals, ...scan.spurs.map((spur) => ({ ...spur, isSpur: true }))].sort((a, b) => a.freq_hz - b.freq_hz);
  list("signals", signals, (it) => [it.freq_hz, it.width_hz], (it) => [
    `${megahertz(it.freq_hz)} MHz`, it.isSpur ? "spur or carrier" : kilohertz(it.width_hz), level(it), `${decibels(it.snr_db)} dB`,
    percent(it.duty), clock(it.last_heard),
  ]);
  list("holes", scan.holes, (it) => [(it.low_hz + it.high_hz) / 2, it.high_hz - it.low_hz], (it) => [
    `${megahertz(it.low_hz)} to ${megahertz(it.high_hz)} MHz`, kilohertz(it.high_hz - it.low_hz),
  ]);
}

export function showAlerts({ alerts }) {
  byId("alerted").hidden = alerts.length === 0;
  fill("alerts", ...alerts.toReversed().map((alert) => {
    const isSignal = alert.kind === "new_signal";
    const row = tableRow([
      `${isSignal ? "A new signal" : "A bad channel"}: ${[alert.name, `${megahertz(alert.freq_hz)} MHz`].filter(Boolean).join(", ")}`,
      isSignal ? `${kilohertz(alert.width_hz)} wide, at ${decibels(alert.snr_db)} dB` : `${percent(alert.clear_chance)} get through`,
      clock(alert.began),
    ]);
    row.append(alert.event === "start" ? element("td", "goes on", "bad") : element("td", `after ${duration(alert.ended - alert.began)}`));
    return row;
  }));
}

const canvas = byId("panorama");
const placeOf = ({ offsetX }) => Math.min(1, Math.max(0, (offsetX - 40) / (canvas.clientWidth - 42)));
const once = (act) => (event) => scan?.range && act(event);
canvas.addEventListener("wheel", once((event) => {
  event.preventDefault();
  zoomBy(ZOOM_STEP ** (-Math.sign(event.deltaY) / 2), placeOf(event));
}), { passive: false });
canvas.ondblclick = once((event) => zoomBy(ZOOM_STEP, placeOf(event)));
canvas.onpointermove = once(({ buttons, movementX }) => {
  const [low, high] = inView();
  if (buttons && zoom) showRange((low + high) / 2 - (movementX / canvas.clientWidth) * (high - low), high - low);
});
byId("closer").onclick = once(() => zoomBy(ZOOM_STEP));
byId("farther").onclick = once(() => zoomBy(1 / ZOOM_STEP));
byId("whole").onclick = once(() => zoomBy(0.000001));
for (const id of ["signals", "holes"]) {
  byId(id).onclick = ({ target }) => {
    const [center, width] = target.closest("tr").dataset.band?.split(",").map(Number) ?? [];
    if (width) showRange(center, 3 * width);
  };
}
