// The advice, the ranking of the channels, and the band's past.

import { byId, channelName, decibels, duration, element, fill, isSelected, megahertz, milliseconds, percent, tableRow, tile } from "./text.js";

const PAST_REFRESH_MS = 5000;
// The ranking lists so many channels until all are asked for.
const FIRST_ROWS = 8;

let showsAll = false;
let pastShown = { range: null, at: 0 };

// What stands in place of a channel, by the cause.
const LACKS = { too_little_evidence: ["Listening", ""], none_usable: ["None is usable", "bad"], stale: ["Not known", "bad"] };
// A channel on which a packet has less than this chance is not shown as good.
const LEAST_GOOD = 0.5;

/** The view's advice, which is stale as soon as no radio is heard from. */
function presentAdvice({ advice, status }) {
  const isStalled = status.agents.every(({ stalled }) => stalled);
  const reason = "the figures are stale: no samples are being judged";
  return isStalled ? { ...advice, freq_hz: null, channel: null, cause: "stale", reason } : advice;
}

function showAdvice({ advice }) {
  fill("packet", milliseconds(advice.packet_s));
  if (advice.freq_hz === null) {
    tile("best", element("span", ...LACKS[advice.cause]), advice.reason);
    for (const id of ["clear", "idle", "sure"]) tile(id, "–", "");
    return;
  }
  const others = advice.runners_up.map(({ name, freq_hz }) => name ?? megahertz(freq_hz)).join(", ");
  const [center, isPoor] = [`${megahertz(advice.freq_hz)} MHz`, advice.clear_chance < LEAST_GOOD];
  const details = [advice.name && center, isPoor && "poor, but the least bad", others ? `then ${others}` : "the only one heard"];
  tile("best", element("span", advice.name ?? center, isPoor ? "warn" : ""), details.filter(Boolean).join("; "));
  tile("clear", percent(advice.clear_chance), `${percent(advice.clear_low)} to ${percent(advice.clear_high)}`);
  tile("idle", percent(advice.idle_share), `${advice.packet_rate.toFixed(2)} packets a second`);
  tile("sure", `${Math.min(99, Math.floor(100 * advice.confidence))}%`,
    `from ${duration(advice.heard_s)} of listening; advised for ${duration(Math.max(0, advice.time - advice.since))}`);
}

function rankingRow({ channel, clear_chance, idle_share, packet_rate }, { advice, plan, beliefs }) {
  const { power, noise } = beliefs[channel];
  const row = tableRow([
    channelName(plan, channel), percent(clear_chance), percent(idle_share), packet_rate.toFixed(2), decibels(power), decibels(noise),
  ]);
  const [bar, share] = [element("span", "", "bar"), element("i")];
  const quality = clear_chance < LEAST_GOOD ? "warn" : "good";
  Object.assign(share.style, { width: percent(clear_chance), background: `var(--${quality})` });
  bar.append(share);
  row.cells[1].prepend(bar);
  if (channel === advice.channel) row.className = `advised ${quality}`;
  return row;
}

function showRanking(view) {
  const { ranking, advice, plan } = view;
  const listed = ranking.filter(({ channel }, place) => showsAll || place < FIRST_ROWS || channel === advice.channel);
  fill("ranking", ...listed.map((outlook) => rankingRow(outlook, view)));
  const unheard = plan.channels.length - ranking.length;
  fill("ranked", `the best first${unheard ? `; ${unheard} not heard enough of late` : ""}; levels are the latest, in dBFS`);
  byId("all").hidden = ranking.length <= FIRST_ROWS;
  fill("all", showsAll ? `Show the best ${FIRST_ROWS}` : `Show all ${ranking.length} channels`);
}

export function showWatch(view) {
  view.advice = presentAdvice(view);
  byId("all").onclick = () => {
    showsAll = !showsAll;
    showRanking(view);
  };
  showAdvice(view);
  showRanking(view);
}

/** The station draws this itself, as it does for a report, and escapes the channels' names. */
export async function refreshPast(signal) {
  const range = byId("range").value;
  if (range === pastShown.range && (Date.now() - pastShown.at < PAST_REFRESH_MS || isSelected(byId("past")))) return;
  byId("past").innerHTML = await (await fetch(`live/past/${range}`, { signal })).text();
  pastShown = { range, at: Date.now() };
}
