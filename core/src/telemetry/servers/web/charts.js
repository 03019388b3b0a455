// Draws the live page's canvases.

import { offerReadout } from "./readout.js";
import { channelName, decibels, duration, megahertz, percent, sum } from "./text.js";

export const WATERFALL_ROWS = 150;
// An agent that alternates between tunings would draw stripes, so each look is held for this many more rows.
const HELD_ROWS = 3;
const UNSEEN = "#333a46";
const RECENT_SLOTS = 120;
const MOST_READ_OUT = 8;
const AGENT_HUES = [212, 158, 275, 38, 188, 320, 88, 245];
// The waterfall's colours, from the noise floor to the strongest signal.
const HEAT = [[10, 14, 42], [38, 54, 140], [30, 144, 168], [112, 208, 108], [253, 232, 64]];

export function agentColour(index) {
  const round = Math.floor(index / AGENT_HUES.length);
  return `hsl(${AGENT_HUES[index % AGENT_HUES.length] + 7 * (round % 4)} 72% ${52 - 9 * (round % 3)}%)`;
}

/** A cleared canvas whose plot area runs from 0 to 1 across and from 0 to 1 upwards. */
export class Plot {
  constructor(id, { left = 40, top = 8, bottom = 20 } = {}) {
    const canvas = document.getElementById(id);
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    Object.assign(this, { id, left, top, width: width - left - 2, height: height - top - bottom });
    this.style = getComputedStyle(canvas);
    this.pen = canvas.getContext("2d");
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(this.pen, { font: "11px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
    this.labelledTo = -Infinity;
  }

  x(across) { return this.left + across * this.width; }
  y(up) { return this.top + (1 - Math.min(1, Math.max(0, up))) * this.height; }

  ink(colour, alpha = 1) {
    const style = colour.startsWith("--") ? this.style.getPropertyValue(colour) : colour;
    Object.assign(this.pen, { fillStyle: style, strokeStyle: style, globalAlpha: alpha });
    return this;
  }

  /** A box about a point, at least `least` pixels each way. */
  box(across, up, wide, tall, least = 1) {
    const [width, height] = [Math.max(least, wide * this.width), Math.max(least, tall * this.height)];
    this.pen.fillRect(this.x(across) - width / 2, this.y(up) - height / 2, width, height);
  }

  /** A line through `points`, broken at each null. */
  line(points, width) {
    this.pen.beginPath();
    points.forEach((point, index) => {
      if (point) this.pen[points[index - 1] ? "lineTo" : "moveTo"](this.x(point[0]), this.y(point[1]));
    });
    this.pen.lineWidth = width;
    this.pen.stroke();
  }

  labelLeft(up, text) {
    this.ink("--soft").pen.textAlign = "right";
    this.pen.fillText(text, this.left - 6, this.y(up));
  }

  gridLine(up, text) {
    this.ink("--line").box(0.5, up, 1, 0);
    this.labelLeft(up, text);
  }

  /** Call from left to right: a label that would touch the one before is left out. */
  labelBelow(across, text) {
    const { width } = this.pen.measureText(text);
    const start = Math.min(this.x(across) - width / 2, this.x(1) - width);
    if (start < this.labelledTo + 8) return;
    this.ink("--soft").pen.textAlign = "left";
    this.pen.fillText(text, start, this.y(0) + 12);
    this.labelledTo = start + width;
  }
}

/** The channels, lowest first, each with its belief and its place on the cut frequency axis. */
function placeChannels({ plan, beliefs }) {
  const total = sum(plan.stretches.map(({ width }) => width));
  const channels = plan.channels.map((band, number) => ({ ...band, ...beliefs[number], number, name: channelName(plan, number) }));
  const cuts = [];
  let [index, start] = [0, 0];
  for (const channel of channels.sort((a, b) => a.center - b.center)) {
    let stretch = plan.stretches[index];
    while (channel.center > stretch.center + stretch.width / 2) {
      start += stretch.width;
      cuts.push(start / total);
      stretch = plan.stretches[++index];
    }
    channel.across = (start + channel.center - stretch.center + stretch.width / 2) / total;
    channel.wide = channel.width / total;
  }
  return { channels, cuts };
}

const nearest = (channels, across) =>
  channels.reduce((best, other) => (Math.abs(other.across - across) < Math.abs(best.across - across) ? other : best));

/** The floor, and round limits that hold still because they cover the whole waterfall. */
function levelRange({ waterfall }) {
  const levels = Int16Array.from(waterfall.flat().filter((level) => level !== null)).sort();
  const [floor, peak] = levels.length ? [levels[Math.floor(levels.length / 10)], levels.at(-1)] : [-80, -50];
  const low = 10 * Math.floor((floor - 6) / 10);
  return { floor, peak: Math.max(peak - 3, floor + 15), low, high: Math.max(low + 30, 10 * Math.ceil(peak / 10)) };
}

function drawSpectrum({ picture, marks, place, isSense, advice }, { channels, cuts }, { low, high }) {
  const plot = new Plot("spectrum", { top: 14 });
  const up = (level) => (level - low) / (high - low);
  for (let level = high; level >= low; level -= 10 * Math.ceil((high - low) / 70)) plot.gridLine(up(level), level);
  for (const { across, wide, center, power, threshold } of channels) {
    if (power !== null && threshold !== null) {
      const busy = power > threshold;
      plot.ink(busy ? "--busy" : "--good", 0.3).box(across, up(power) / 2, wide * 0.96, Math.min(1, up(power)));
    }
    plot.labelBelow(across, megahertz(center));
  }
  const { spectrum } = picture;
  const point = (level, column) => (level === null ? null : [(column + 0.5) / spectrum.length, up(level)]);
  plot.ink("--accent").line(spectrum.map(point), 1.2);
  for (const { across, wide, threshold } of channels) {
    if (threshold !== null) plot.ink("--bad").box(across, up(threshold), wide * 0.96, 0, 2);
  }
  if (cuts.length < 40) cuts.forEach((cut) => plot.ink("--card").box(cut, 0.5, 0, 1.02, 5));
  const marked = isSense ? advice.channel : marks[place].at(-1)?.channel;
  const chosen = channels.find(({ number }) => number === marked);
  plot.ink("--text").pen.textAlign = "center";
  if (chosen) plot.pen.fillText("▼", plot.x(chosen.across), 7);
  plot.ink("--soft").pen.textAlign = "left";
  if (!channels.length || plot.x(channels[0].across) > 55) plot.pen.fillText("MHz", 4, plot.y(0) + 12);
  offerReadout(plot, (across) => {
    const { name, power, noise, threshold } = nearest(channels, across);
    return `${name}: ${decibels(power)} dBFS; noise ${decibels(noise)}, threshold ${decibels(threshold)}`;
  });
}

function heat(share) {
  const at = Math.min(0.999, Math.max(0, share)) * (HEAT.length - 1);
  const [from, to] = HEAT.slice(Math.floor(at));
  return [...from.map((part, index) => part + (to[index] - part) * (at % 1)), 255];
}

function drawWaterfall({ waterfall, picture }, { channels, cuts }, { floor, peak }) {
  const plot = new Plot("waterfall", { top: 0, bottom: 0 });
  const image = new ImageData(picture.spectrum.length, WATERFALL_ROWS);
  const colours = new Map();
  waterfall.forEach((row, index) => row.forEach((level, column) => {
    if (level === null) return;
    const age = waterfall.length - 1 - index;
    if (!colours.has(level)) colours.set(level, heat((level - floor) / (peak - floor)));
    for (let held = Math.max(0, age - HELD_ROWS); held <= age; held++) {
      image.data.set(colours.get(level), 4 * (held * image.width + column));
    }
  }));
  const buffer = Object.assign(document.createElement("canvas"), { width: image.width, height: image.height });
  buffer.getContext("2d").putImageData(image, 0, 0);
  plot.ink(UNSEEN).box(0.5, 0.5, 1, 1);
  plot.pen.imageSmoothingEnabled = false;
  plot.pen.drawImage(buffer, plot.x(0), plot.y(1), plot.width, plot.height);
  if (cuts.length < 40) cuts.forEach((cut) => plot.ink("--card").box(cut, 0.5, 0, 1, 5));
  plot.labelLeft(0.95, "now");
  plot.labelLeft(0.05, "older");
  offerReadout(plot, (across, up) => {
    const level = waterfall.at(-1 - Math.floor((1 - up) * WATERFALL_ROWS))?.[Math.floor(across * image.width)] ?? null;
    return `near ${nearest(channels, across).name}: ${level === null ? "not seen" : `${level} dBFS`}`;
  });
}

function drawChoices({ marks, status }, { channels }) {
  const plot = new Plot("choices", { left: 58 });
  const slots = Math.min(RECENT_SLOTS, Math.floor(plot.width / 6));
  const newest = Math.max(0, ...marks.map((agent) => agent.at(-1)?.slot ?? 0));
  const tall = 1 / channels.length;
  const rows = new Map(channels.map(({ number }, row) => [number, (row + 0.5) * tall]));
  const labelEvery = Math.ceil(16 / (tall * plot.height));
  channels.forEach(({ number, center }, row) => {
    if (row % labelEvery) return;
    plot.ink("--page").box(0.5, rows.get(number), 1, tall * 0.86);
    plot.labelLeft(rows.get(number), megahertz(center));
  });
  const draw = ({ slot, channel }, colour, share) => {
    const across = 1 - (newest - slot + 0.5) / slots;
    if (across > 0) plot.ink(colour).box(across, rows.get(channel), 0.84 / slots, tall * share, 2);
  };
  marks.forEach((agent, index) => agent.forEach((mark) =>
    draw(mark, mark.state === "unknown" ? "--unknown" : agentColour(index), mark.state === "busy" ? 0.12 : 0.6)));
  marks.flat().filter(({ collided }) => collided).forEach((mark) => draw(mark, "--bad", 0.86));
  [0, 0.5].forEach((across) => plot.labelBelow(across, `${duration((1 - across) * slots * status.slot_s)} ago`));
  plot.labelBelow(1, "now");
  offerReadout(plot, (across, up) => {
    const [slot, { number, name }] = [newest - Math.floor((1 - across) * slots), channels[Math.floor(up / tall)]];
    const there = marks.flatMap((own, index) => own.filter((mark) => mark.slot === slot && mark.channel === number)
      .map(({ collided, state }) => `agent ${status.agents[index].agent} ${collided ? "collided" : `found it ${state}`}`));
    return `${name}, slot ${slot}: ${there.join(", ") || "nobody"}`;
  });
}

/** Wilson's interval for an idle share; for an SNR, that of a mean under Rayleigh fading. */
function interval(mean, samples, isQuality) {
  const z = 1.96;
  if (isQuality) return [-1, 1].map((side) => mean * Math.exp((side * z) / Math.sqrt(samples)));
  const reach = z * Math.sqrt(samples * mean * (1 - mean) + (z * z) / 4);
  return [-1, 1].map((side) => (samples * mean + (z * z) / 2 + side * reach) / (samples + z * z));
}

/** The least of 1, 2, 4, 6, 10, 20… that reaches `most`. */
function roundTop(most) {
  const decade = 10 ** Math.floor(Math.log10(Math.max(1, most)));
  return decade * [1, 2, 4, 6, 10].find((step) => step * decade >= most);
}

function drawEstimates({ isQuality, place }, { channels }) {
  const plot = new Plot("estimates");
  const top = isQuality ? roundTop(1.2 * Math.max(...channels.map(({ mean }) => mean))) : 1;
  for (const up of [0, 0.25, 0.5, 0.75, 1]) plot.gridLine(up, isQuality ? up * top : `${100 * up}%`);
  const wide = 1 / channels.length;
  channels.forEach(({ center, mean, samples }, index) => {
    const across = (index + 0.5) * wide;
    plot.labelBelow(across, megahertz(center));
    if (!(samples > 0)) return;
    const [low, high] = interval(mean, samples, isQuality).map((limit) => Math.min(1, limit / top));
    plot.ink(agentColour(place), 0.7).box(across, mean / top / 2, wide * 0.66, mean / top);
    plot.ink("--text", Math.min(1, (wide * plot.width) / 12)).box(across, (low + high) / 2, 0, high - low, 1.5);
    [low, high].forEach((end) => plot.box(across, end, Math.min(wide * 0.3, 0.02), 0, 1.5));
  });
  offerReadout(plot, (across) => {
    const { name, mean, samples } = channels[Math.floor(across / wide)];
    return `${name}: ${isQuality ? mean.toFixed(2) : percent(mean)}, from ${Math.round(samples)} slots`;
  });
}

function drawRewards({ rewards, status }) {
  const plot = new Plot("rewards");
  const smoothed = rewards.map((cells) => cells.map(([slot, , slots], index) => {
    const near = cells.slice(Math.max(0, index - 3), index + 4);
    return slots ? [slot, sum(near.map((cell) => cell[1])) / sum(near.map((cell) => cell[2]))] : null;
  }));
  const points = smoothed.flat().filter(Boolean);
  const top = roundTop(Math.max(0, ...points.map(([, reward]) => reward)));
  for (const up of [0, 0.25, 0.5, 0.75, 1]) plot.gridLine(up, up * top);
  if (!points.length) return;
  const first = Math.min(...points.map(([slot]) => slot));
  const slots = Math.max(1, ...points.map(([slot]) => slot - first));
  smoothed.forEach((cells, index) => plot.ink(agentColour(index), rewards.length > 8 ? 0.4 : 1)
    .line(cells.map((cell) => cell && [(cell[0] - first) / slots, cell[1] / top]), 1.6));
  [0, 0.25, 0.5, 0.75, 1].forEach((across) => plot.labelBelow(across, duration(across * slots * status.slot_s)));
  offerReadout(plot, (across) => {
    const rewardsThen = smoothed.map((cells) => cells.findLast((cell) => cell && cell[0] <= first + across * slots)?.[1]);
    const shown = rewardsThen.slice(0, MOST_READ_OUT).map((reward) => reward?.toFixed(2) ?? "–");
    return `after ${duration(across * slots * status.slot_s)}: ${shown.join(", ")}`;
  });
}

export function drawCharts(view) {
  const [axis, range] = [placeChannels(view), levelRange(view)];
  const ofAgents = view.isSense ? [] : [drawChoices, drawEstimates, drawRewards];
  for (const draw of [drawSpectrum, drawWaterfall, ...ofAgents]) draw(view, axis, range);
}
