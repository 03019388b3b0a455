// The advice, the ranking of the channels, and the band's past.

import { byId, duration, element, megahertz, milliseconds, percent, tableRow, tile } from "./text.js";

const PAST_REFRESH_MS = 5000;
// The ranking lists so many channels until all are asked for.
const FIRST_ROWS = 8;

let showsAll = false;
let pastShown = { range: null, at: 0 };

function showAdvice({ advice }) {
  const isMade = advice.freq_hz !== null;
  byId("packet").textContent = milliseconds(advice.packet_s);
  if (!isMade) {
    tile("best", "Listening", advice.reason);
    for (const id of ["clear", "idle", "sure"]) tile(id, "–", "");
    return;
  }
  const others = advice.runners_up.map(({ freq_hz }) => megahertz(freq_hz)).join(", ");
  tile("best", `${megahertz(advice.freq_hz)} MHz`, others ? `then ${others}` : "the only channel");
  tile("clear", percent(advice.clear_chance), `${percent(advice.clear_low)} to ${percent(advice.clear_high)}`);
  tile("idle", percent(advice.idle_share), `${advice.packet_rate.toFixed(2)} packets a second`);
  tile("sure", `${Math.min(99, Math.floor(100 * advice.confidence))}%`,
    `advised for ${duration(Math.max(0, advice.time - advice.since))}`);
}

function rankingRow({ freq_hz, clear_chance, idle_share, packet_rate }, advice) {
  const row = tableRow([`${megahertz(freq_hz)} MHz`, percent(clear_chance), percent(idle_share), packet_rate.toFixed(2)]);
  const [bar, fill] = [element("span", "", "bar"), element("i")];
  Object.assign(fill.style, { width: percent(clear_chance), background: "var(--good)" });
  bar.append(fill);
  row.cells[1].prepend(bar);
  row.classList.toggle("advised", freq_hz === advice.freq_hz);
  return row;
}

function showRanking({ ranking, advice, plan }) {
  const listed = ranking.filter(({ freq_hz }, place) => showsAll || place < FIRST_ROWS || freq_hz === advice.freq_hz);
  byId("ranking").replaceChildren(...listed.map((outlook) => rankingRow(outlook, advice)));
  const unheard = plan.channels.length - ranking.length;
  byId("ranked").textContent = `the best first${unheard ? `; ${unheard} not heard enough of late` : ""}`;
  Object.assign(byId("all"), {
    hidden: ranking.length <= FIRST_ROWS,
    textContent: showsAll ? `Show the best ${FIRST_ROWS}` : `Show all ${ranking.length} channels`,
  });
}

export function showWatch(view) {
  byId("all").onclick = () => {
    showsAll = !showsAll;
    showRanking(view);
  };
  showAdvice(view);
  showRanking(view);
}

/** The station draws this itself, as it does for a report, and puts in it nothing but numbers. */
export async function refreshPast(signal) {
  const range = byId("range").value;
  if (range === pastShown.range && Date.now() - pastShown.at < PAST_REFRESH_MS) return;
  byId("past").innerHTML = await (await fetch(`live/past/${range}`, { signal })).text();
  pastShown = { range, at: Date.now() };
}
