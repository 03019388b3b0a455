// Polls the station and fills in the page.

import { agentColour, drawCharts, WATERFALL_ROWS } from "./charts.js";
import { drawField } from "./field.js";
import { drawScan, refreshScan, showAlerts } from "./panorama.js";
import { byId, channelName, count, duration, element, fill, milliseconds, percent, sum, tableRow, tile } from "./text.js";
import { refreshPast, showWatch } from "./watch.js";

const POLL_MS = 250;
const RETRY_MS = 1500;
const TIMEOUT_MS = 10000;

const ratio = (part, whole) => (whole ? (part / whole).toFixed(2) : "–");

// The latest frame, with the plan and the waterfall that earlier frames brought.
let view = null;
let place = 0;
let paused = false;

function showHealth(word, className, problem) {
  byId("health").className = className;
  fill("health", paused ? `paused; ${word}` : word);
  byId("problem").hidden = !problem;
  fill("problem", problem ?? "");
  document.body.classList.toggle("stale", word === "offline");
}

function showTiles({ status, marks, plan, isSense }) {
  const recent = marks.flat();
  const earned = sum(recent.map((mark) => mark.reward));
  const collided = recent.filter((mark) => mark.collided).length;
  const drops = Object.entries(status.dropped).filter(([, dropped]) => dropped > 0);
  tile("reward", ratio(earned, recent.length), `lately; ${ratio(status.reward, status.slots)} overall`);
  tile("fairness", status.fairness?.toFixed(2) ?? "–", "the worst agent's reward ÷ the best's");
  tile("collisions", percent(collided, recent.length), `lately; ${count(status.collided)} in all`);
  tile("decided", percent(status.slots - status.unknown, status.slots), `of ${count(Math.floor(status.slots / (isSense ? plan.channels.length : 1)))}`);
  const [first] = status.agents;
  tile("radio", radioState(first, "span"), `slots clipped: ${count(first.clipped)}; times reopened: ${count(first.radio.reopens)}`);
  tile("dropped", count(sum(drops.map(([, dropped]) => dropped))),
    drops.map(([output]) => output).join(", ") || "every output keeps up");
}

function radioState({ stalled, radio: { connected, clipping, low_gain } }, tag) {
  if (!connected) return element(tag, "reopening", "bad");
  if (clipping) return element(tag, "clipping: lower the gain", "warn");
  if (stalled) return element(tag, "stalled", "bad");
  return low_gain ? element(tag, "too little gain", "warn") : element(tag, "ok", "good");
}

function agentKey(tag, { agent }, index) {
  const [key, swatch] = [element(tag, `agent ${agent}`), element("i")];
  swatch.style.background = agentColour(index);
  key.prepend(swatch);
  return key;
}

function showAgents({ status, plan }) {
  for (const id of ["choosers", "earners"]) fill(id, ...status.agents.map((agent, index) => agentKey("span", agent, index)));
  fill("agents", ...status.agents.map((agent, index) => {
    const { last, radio } = agent;
    const row = element("tr");
    const cells = [
      last ? channelName(plan, last.channel) : "–",
      last ? [last.collided ? "collided" : last.state, last.reason?.replaceAll("_", " ")].filter(Boolean).join(": ") : "–",
      ratio(agent.reward, agent.slots),
      ...[agent.collided, agent.unknown, agent.clipped, radio.reopens].map(count),
      percent(radio.duty_used, 1),
    ];
    row.append(agentKey("td", agent, index), radioState(agent, "td"), ...cells.map((text) => element("td", text)));
    return row;
  }));
}

function showLink({ status: { stations = [] }, place }) {
  byId("link").hidden = stations.length === 0;
  // A station sends only what it is given, so its rewards say little.
  document.body.classList.toggle("link", stations.length > 0);
  fill("stations", ...stations.map((station) => tableRow([
    `station ${station.station}${station.number_is_shared ? ", whose number another has too" : ""}`,
    ...[
      station.queued, station.sent_bytes, station.unconfirmed, station.refused, station.delivered_bytes, station.dropped,
      station.rejected_frames + station.replayed_frames,
    ].map(count),
    station.leader === null ? "its host" : `station ${station.leader}`,
  ])));
  // Of many stations, only the chosen one's peers are listed.
  const hearers = stations.length > 2 ? [stations[place]] : stations;
  const decibels = (level) => (level === null ? "–" : `${level.toFixed(1)} dB`);
  const peers = hearers.flatMap(({ station, peers }) => peers.map((peer) => tableRow([
    `station ${peer.station}${stations.length > 1 ? `, as ${station} hears it` : ""}`,
    decibels(peer.snr_db), decibels(peer.far_snr_db), peer.modulation ?? "–",
    `${peer.ppm.toFixed(1)} ppm`, count(peer.frames), count(peer.bytes),
    `${duration(peer.silent_s)} ago`,
  ])));
  fill("peers", ...(peers.length ? peers : [tableRow(["none heard yet"])]));
}

function show() {
  if (!view) return;
  const { status, plan } = view;
  document.title = `${status.station} · idlehop`;
  fill("station", status.station);
  byId("simulated").hidden = !status.simulated;
  fill("version", `idlehop ${status.version}`);
  const slots = [`${count(plan.channels.length)} channel${plan.channels.length === 1 ? "" : "s"}`, `${milliseconds(status.slot_s)} slots`];
  fill("about", [
    status.device, view.isScan ? "scanning" : view.isSense ? "watching" : status.policy,
    ...(plan.channels.length ? slots : []), `up ${duration(status.uptime_s)}`,
  ].join(" · "));
  fill("estimated", view.isQuality ? "Quality estimates, as linear SNR" : "Idle estimates");
  if (byId("agent").length !== status.agents.length) {
    byId("agent").replaceChildren(...status.agents.map(({ agent }) => element("option", `As agent ${agent} sees it`)));
    byId("agent").selectedIndex = place;
    byId("agent").hidden = status.agents.length < 2;
  }
  document.body.dataset.job = view.isSense ? "sense" : "agents";
  document.body.classList.toggle("scan", view.isScan);
  // A sweep tool's log has no channels.
  document.body.classList.toggle("log", plan.channels.length === 0);
  showAlerts(view);
  drawScan();
  if (plan.channels.length === 0) return;
  showWatch(view);
  showTiles(view);
  showLink(view);
  showAgents(view);
  drawCharts(view);
  drawField(view);
}

async function refresh() {
  const asked = place;
  const earlier = view?.place === asked ? view : null;
  const url = `live/frame/${asked}/${earlier?.picture.rows_made ?? 0}`;
  const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (response.status === 404) byId("agent").selectedIndex = place = 0;
  const frame = await response.json();
  if (earlier && earlier.status.started !== frame.status.started) {
    view = null;
    return refresh();
  }
  view = {
    ...frame,
    place: asked,
    plan: frame.plan ?? earlier.plan,
    waterfall: [...(earlier?.waterfall ?? []), ...frame.picture.rows].slice(-WATERFALL_ROWS),
    marks: frame.marks.map((marks) =>
      marks.map(([slot, channel, state, collided, reward]) => ({ slot, channel, state, collided, reward }))),
    isSense: frame.status.policy === "none",
    isScan: "signals" in frame.status,
    isQuality: frame.beliefs.some(({ mean }) => mean > 1),
  };
}

/** A paused page keeps its figures, but still asks how the station is. */
async function latestStatus() {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  if (paused && view?.place === place) return (await fetch("live/status", { signal })).json();
  await refresh();
  if (view.isScan) await refreshScan(signal);
  if (view.plan.channels.length) await refreshPast(signal);
  return view.status;
}

async function poll() {
  let wait = POLL_MS;
  if (!view || !document.hidden) {
    try {
      const { healthy, problem } = await latestStatus();
      showHealth(healthy ? "healthy" : "unhealthy", healthy ? "good" : "bad", problem);
    } catch {
      showHealth("offline", "bad", "The station does not answer. This is the last that it sent.");
      wait = RETRY_MS;
    }
    show();
  }
  setTimeout(poll, wait);
}

byId("agent").onchange = ({ target }) => (place = target.selectedIndex);
byId("pause").onclick = ({ target }) => (target.textContent = (paused = !paused) ? "Resume" : "Pause");
// A narrow screen shows each column's name beside its value.
for (const table of document.querySelectorAll("table.many")) {
  [...table.tHead.rows[0].cells].forEach((head, index) => table.style.setProperty(`--head${index + 1}`, `"${head.textContent}"`));
}
addEventListener("resize", show);
poll();
