// Draws a simulated field: where stations and primary users stand, and who hears whom.

import { agentColour, Plot } from "./charts.js";
import { byId, megahertz } from "./text.js";

const MARGIN = 34;
// A primary user is drawn as heard from this SNR up.
const HEARD_DB = 0;

/** A function from metres to the canvas's pixels, with one scale both ways, and that scale. */
function projection(plot, places) {
  const [east, north] = [0, 1].map((axis) => {
    const values = places.map((place) => place[axis]);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    return { middle: (low + high) / 2, span: Math.max(high - low, 1) };
  });
  const scale = Math.min((plot.width - 2 * MARGIN) / east.span, (plot.height - 2 * MARGIN) / north.span);
  const project = ([x, y]) => [plot.x(0.5) + (x - east.middle) * scale, plot.y(0.5) - (y - north.middle) * scale];
  return [project, scale];
}

function join({ pen }, from, to, width, dashes = []) {
  pen.beginPath();
  pen.moveTo(...from);
  pen.lineTo(...to);
  pen.lineWidth = width;
  pen.setLineDash(dashes);
  pen.stroke();
}

function label(plot, text, [x, y], below) {
  plot.ink("--soft").pen.textAlign = "center";
  plot.pen.fillText(text, x, y + (below ? 15 : -14));
}

function drawScale(plot, scale) {
  const metres = 10 ** Math.floor(Math.log10(plot.width / 3 / scale));
  const [from, to] = [[4, plot.y(0) - 4], [4 + metres * scale, plot.y(0) - 4]];
  join(plot.ink("--soft"), from, to, 2);
  plot.pen.textAlign = "left";
  plot.pen.fillText(metres < 1000 ? `${metres} m` : `${metres / 1000} km`, to[0] + 6, to[1]);
}

export function drawField({ plan: { field, channels }, status, place }) {
  byId("placed").hidden = !field;
  if (!field) return;
  const plot = new Plot("field", { left: 0, top: 0, bottom: 0 });
  const [project, scale] = projection(plot, [...field.stations.filter(Boolean), ...field.users.flatMap(({ at, receiver }) => [at, receiver])]);
  const spots = field.stations.map((at) => at && project(at));
  const numbers = status.agents.map(({ agent }, index) => status.stations?.[index].station ?? agent);
  const { pen } = plot;

  for (const peer of status.stations?.[place].peers ?? []) {
    const spot = spots[numbers.indexOf(peer.station)];
    if (spot && spots[place]) join(plot.ink("--good", 0.6), spots[place], spot, 1 + Math.max(0, peer.snr_db) / 10);
  }
  for (const user of field.users) {
    const [at, receiver] = [user.at, user.receiver].map(project);
    join(plot.ink("--busy", 0.7), at, receiver, 1, [3, 3]);
    pen.setLineDash([]);
    pen.strokeRect(receiver[0] - 3, receiver[1] - 3, 6, 6);
    const isHeard = user.heard_db[place] >= HEARD_DB;
    plot.ink(isHeard ? "--busy" : "--bad").pen.fillRect(at[0] - 5, at[1] - 5, 10, 10);
    label(plot, `${megahertz(channels[user.channel].center)} MHz${isHeard ? "" : ", hidden"}`, at, false);
  }
  spots.forEach((spot, index) => {
    if (!spot) return;
    plot.ink(agentColour(index)).pen.beginPath();
    pen.arc(...spot, index === place ? 7 : 5, 0, 2 * Math.PI);
    pen.fill();
    label(plot, numbers[index], spot, true);
  });
  drawScale(plot, scale);
}
