// The history's tracks on a map. They have a colour of their own, so that nobody takes them for live.

import { span } from "./format.js";
import { perMetre, project } from "./mercator.js";
import { knownAt } from "./past.js";
import { colour } from "./symbols.js";

/** @typedef {CanvasRenderingContext2D} Pen */
/** @typedef {import("./mercator.js").View} View */
/** @typedef {import("./past.js").Track} Track */
/** @typedef {import("./past.js").Stop} Stop */

/** The most users who all get a label and a circle of uncertainty, and the most positions of the chosen one that get a dot. */
const limit = { labels: 30, dots: 3000 };

/** @param {Pen} pen @param {View} view @param {NonNullable<HistoryQuery["area"]>} area */
export function drawPlace(pen, view, { center, radiusM }) {
  const at = project(center);
  pen.save();
  pen.setLineDash([7, 5]);
  disc(pen, view.x(at.x), view.y(at.y), radiusM * perMetre(at.y) * view.scale, `${colour("area")}10`, colour("area"));
  pen.restore();
}

/** @param {Pen} pen @param {View} view @param {import("./past.js").Past} past @param {Track | undefined} chosen @param {number} time */
export function drawPast(pen, view, past, chosen, time) {
  const tint = colour("past");
  const ordered = [...past.tracks.filter((track) => track !== chosen), ...(chosen ? [chosen] : [])];
  for (const track of ordered) {
    const strong = track === chosen;
    const reached = (knownAt(past, track, time)?.index ?? -1) + 1;
    drawLine(pen, view, track.stops, track.stops.length, tint + (strong ? "60" : "30"), strong ? 2 : 1);
    drawLine(pen, view, track.stops, reached, tint + (strong ? "" : "80"), strong ? 3 : 1.5);
    for (const { x, y, entry, joined } of track.stops) {
      if (entry.emergency) disc(pen, view.x(x), view.y(y), 4, colour("emergency"), "#fff");
      else if (entry.doubtful) disc(pen, view.x(x), view.y(y), 3, colour("ground"), colour("doubtful"));
      else if (!joined || (strong && track.stops.length <= limit.dots)) disc(pen, view.x(x), view.y(y), 2, tint);
    }
  }
  for (const track of ordered) {
    const known = knownAt(past, track, time);
    if (!known) continue;
    const { stop: { entry, ...at }, stale } = known;
    const [x, y] = [view.x(at.x), view.y(at.y)];
    const ink = entry.emergency ? colour("emergency") : entry.doubtful ? colour("doubtful") : stale ? colour("stale") : tint;
    const detailed = track === chosen || past.tracks.length <= limit.labels;
    if (detailed && entry.uncertaintyM) disc(pen, x, y, entry.uncertaintyM * perMetre(at.y) * view.scale, `${ink}24`, `${ink}a0`);
    const hollow = stale || entry.doubtful;
    disc(pen, x, y, track === chosen ? 8 : 5.5, hollow ? colour("ground") : ink, hollow ? ink : "#fff");
    if (!detailed) continue;
    const text = track.label + (entry.doubtful ? " · doubtful" : "") + (stale ? ` · ${span((time - at.time) / 1000)} old` : "");
    Object.assign(pen, { font: `${track === chosen ? 600 : 400} 12px system-ui, sans-serif`, textBaseline: "middle", strokeStyle: "#121b26", lineWidth: 4, fillStyle: colour("text") });
    pen.strokeText(text, x + 14, y);
    pen.fillText(text, x + 14, y);
  }
}

/** @param {Pen} pen @param {View} view @param {Stop[]} stops @param {number} count @param {string} strokeStyle @param {number} lineWidth */
function drawLine(pen, view, stops, count, strokeStyle, lineWidth) {
  pen.beginPath();
  for (const { x, y, joined } of stops.slice(0, count)) pen[joined ? "lineTo" : "moveTo"](view.x(x), view.y(y));
  Object.assign(pen, { strokeStyle, lineWidth, lineJoin: "round" }).stroke();
}

/** @param {Pen} pen @param {number} x @param {number} y @param {number} radius @param {string} fillStyle @param {string} [strokeStyle] */
function disc(pen, x, y, radius, fillStyle, strokeStyle) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle }).fill();
  if (strokeStyle) Object.assign(pen, { strokeStyle, lineWidth: 1.5 }).stroke();
}

/**
 * Shows along the slider when there are positions, emergencies and gaps.
 * @param {HTMLCanvasElement} canvas @param {import("./past.js").Past} past @param {Track[]} tracks
 */
export function drawTimeline(canvas, { from, to, gaps }, tracks) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const pen = /** @type {Pen} */ (Object.assign(canvas, { width, height }).getContext("2d"));
  /** @param {string} name @param {number} start @param {number} end @param {number} inset @param {number} least */
  const bar = (name, start, end, inset, least) => {
    const scale = width / Math.max(1, to - from);
    pen.fillStyle = colour(name);
    pen.fillRect(Math.min(width - least, Math.floor((start - from) * scale)), inset, Math.max(least, (end - start) * scale), height - 2 * inset);
  };
  for (const gap of gaps) bar("nofix", gap.from, gap.to, 0, 3);
  for (const { time } of tracks.flatMap((track) => track.stops)) bar("past", time, time, 6, 1);
  for (const { time, entry } of tracks.flatMap((track) => track.events)) if (entry.emergency) bar("emergency", time, time, 0, 3);
}
