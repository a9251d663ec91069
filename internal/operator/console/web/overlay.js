// Users, their tracks and their areas, drawn on one canvas. Detail gives way as
// the view gets crowded, but never for an emergency, or a user who is selected or pointed at.

import { drawDots } from "./dots.js";
import { fleet, quality, stateOf } from "./fleet.js";
import { age } from "./format.js";
import { perMetre, project, projectLine } from "./mercator.js";
import { colour, colourOf, symbol, symbolSize } from "./symbols.js";

/** @typedef {import("./mercator.js").View} View */
/** @typedef {CanvasRenderingContext2D} Pen */
/** @typedef {{user: import("./fleet.js").User, state: import("./fleet.js").State, x: number, y: number}} Mark */

/** The most users in view that still get labels, tracks and circles, and full symbols. */
const limit = { labels: 150, tracks: 400, symbols: 1500 };

/**
 * @param {Pen} pen
 * @param {View} view
 * @param {Area[]} areas
 * @param {string} hovered The MC service ID of the user under the pointer.
 * @returns {Mark[]} What was drawn, the topmost last.
 */
export function drawOverlay(pen, view, areas, hovered) {
  /** @type {Mark[]} */
  const ordinary = [];
  /** @type {Mark[]} */
  const special = [];
  for (const user of fleet.users.values()) {
    const at = user.track[user.track.length - 1];
    if (!at) continue;
    const mark = { user, state: stateOf(user), x: view.x(at.x), y: view.y(at.y) };
    if (mark.state === "emergency" || user.sighting.mcId === fleet.selected || user.sighting.mcId === hovered) special.push(mark);
    else if (view.shows(mark.x, mark.y, symbolSize)) ordinary.push(mark);
  }
  const all = ordinary.concat(special);
  // In a crowd, those who cannot be trusted keep their symbols while they are few.
  const crowded = ordinary.length > limit.symbols;
  const detailed = crowded ? ordinary.filter((mark) => mark.state !== "fresh") : ordinary;
  if (crowded) drawDots(pen, ordinary);
  drawAreas(pen, view, areas);
  for (const mark of ordinary.length <= limit.tracks ? all : special) drawSurroundings(pen, view, mark, special.includes(mark));
  if (!crowded || detailed.length <= limit.labels) for (const mark of detailed) drawSymbol(pen, mark);
  for (const mark of special) drawSpecial(pen, view, mark);
  drawLabels(pen, view, special, ordinary.length <= limit.labels ? ordinary : []);
  return all;
}

/** @param {Pen} pen @param {View} view @param {Area[]} areas */
function drawAreas(pen, view, areas) {
  pen.save();
  Object.assign(pen, { fillStyle: `${colour("area")}10`, strokeStyle: `${colour("area")}b0`, lineWidth: 1.25 });
  for (const { corners, center, radiusM, startDeg, sweepDeg } of areas) {
    pen.beginPath();
    if (corners.length > 0) {
      view.trace(pen, projectLine(corners));
    } else if (center) {
      const at = project(center);
      const [x, y, radius] = [view.x(at.x), view.y(at.y), radiusM * perMetre(at.y) * view.scale];
      if (!view.shows(x, y, radius)) continue;
      if (sweepDeg % 360) pen.moveTo(x, y);
      const start = ((startDeg - 90) * Math.PI) / 180;
      pen.arc(x, y, radius, start, start + ((sweepDeg || 360) * Math.PI) / 180);
    }
    pen.closePath();
    pen.setLineDash([7, 5]);
    pen.fill();
    pen.stroke();
  }
  pen.restore();
}

/** @param {Pen} pen @param {View} view @param {Mark} mark @param {boolean} strong */
function drawSurroundings(pen, view, { user, state, x, y }, strong) {
  const tint = colourOf(state, user.sighting.home);
  const radius = (user.sighting.location?.uncertaintyM ?? 0) * perMetre(user.track[0].y) * view.scale;
  if (radius > 6) {
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: tint + (strong ? "24" : "12"), strokeStyle: tint + (strong ? "a0" : "50"), lineWidth: 1 });
    pen.fill();
    pen.stroke();
  }
  Object.assign(pen, { lineWidth: strong ? 2.5 : 1.5, lineJoin: "round" });
  // The newer half is drawn over the whole, so that a track fades with age.
  for (const part of [user.track, user.track.slice(user.track.length >> 1)]) {
    pen.beginPath();
    view.trace(pen, part);
    pen.strokeStyle = tint + (strong ? "80" : "50");
    pen.stroke();
  }
}

/** @param {Pen} pen @param {Mark} mark */
function drawSymbol(pen, { user, state, x, y }) {
  const { home, location } = user.sighting;
  const moving = quality(user) === "fresh" && location?.speedKmh !== 0;
  const picture = symbol(state, home, moving ? location?.headingDeg : undefined);
  pen.drawImage(picture, Math.round(x - symbolSize / 2), Math.round(y - symbolSize / 2), symbolSize, symbolSize);
}

/** @param {Pen} pen @param {View} view @param {Mark} mark */
function drawSpecial(pen, view, mark) {
  const emergency = mark.state === "emergency";
  if (emergency && !view.shows(mark.x, mark.y, 0)) {
    drawPointer(pen, view, mark);
    return;
  }
  /** @param {number} radius @param {string} tint @param {number} width */
  const ring = (radius, tint, width) => {
    pen.beginPath();
    pen.arc(mark.x, mark.y, radius, 0, 2 * Math.PI);
    Object.assign(pen, { strokeStyle: tint, lineWidth: width }).stroke();
  };
  if (emergency) {
    ring(8, colour("ground"), 16);
    ring(22, `${colour("emergency")}50`, 12);
    ring(28, colour("emergency"), 2);
  }
  if (mark.user.sighting.mcId === fleet.selected) ring(16, "#fff", 1.5);
  drawSymbol(pen, mark);
}

/**
 * An emergency out of view gets an arrow at the edge. Its mark moves there, to be labelled and clicked.
 * @param {Pen} pen @param {View} view @param {Mark} mark
 */
function drawPointer(pen, { width, height }, mark) {
  const [east, south] = [mark.x - width / 2, mark.y - height / 2];
  // The margins keep it clear of the buttons and the legend.
  const reach = Math.min((width / 2 - 26) / Math.abs(east), (height / 2 - (south > 0 ? 72 : 92)) / Math.abs(south));
  Object.assign(mark, { x: width / 2 + east * reach, y: height / 2 + south * reach });
  pen.save();
  pen.translate(mark.x, mark.y);
  pen.rotate(Math.atan2(south, east));
  const arrow = new Path2D("M18 0 L-12 14 L-5 0 L-12 -14 Z");
  Object.assign(pen, { fillStyle: colour("emergency"), strokeStyle: "#fff", lineWidth: 2 });
  pen.fill(arrow);
  pen.stroke(arrow);
  pen.restore();
}

/** @param {Pen} pen @param {View} view @param {Mark[]} special Always labelled. @param {Mark[]} ordinary Labelled where there is room. */
function drawLabels(pen, view, special, ordinary) {
  const marks = [...special, ...ordinary];
  const taken = marks.map(({ x, y }) => ({ left: x - 7, right: x + 7, y, reach: 15 }));
  pen.textBaseline = "middle";
  for (const mark of marks) {
    const { user, state, x, y } = mark;
    if (!view.shows(x, y, 0)) continue;
    const strong = special.includes(mark);
    const caveat = { fresh: "", doubtful: ` · doubtful, ${age(user.fixTime)} old`, stale: ` · ${age(user.fixTime)} old`, nofix: " · no fix" }[quality(user)];
    const name = user.label.length > 28 ? `${user.label.slice(0, 27)}…` : user.label;
    const text = (state === "emergency" ? "EMERGENCY  " : "") + name + caveat;
    pen.font = `${strong ? 600 : 400} 12px system-ui, sans-serif`;
    const width = pen.measureText(text).width + (strong ? 14 : 0);
    const gap = state === "emergency" ? 34 : strong ? 21 : 17;
    const places = [x + gap, x - gap - width].filter((l) => l >= 0 && l + width <= view.width);
    // A label with another symbol between it and its own would seem to be that one's.
    /** @param {number} l */
    const cutOff = (l) => marks.some((m) => Math.abs(m.y - y) < 12 && (l > x ? m.x > x && m.x < l : m.x < x && m.x > l));
    const free = places.find((l) => !cutOff(l) && !taken.some((t) => Math.abs(t.y - y) < t.reach && t.left < l + width && l < t.right));
    const left = free ?? (strong ? places[0] : undefined);
    if (left === undefined) continue;
    taken.push({ left, right: left + width, y, reach: strong ? 19 : 15 });
    if (strong) {
      pen.beginPath();
      pen.roundRect(left, y - 11, width, 22, 4);
      Object.assign(pen, { fillStyle: colour(state === "emergency" ? "alarm" : "text") }).fill();
      pen.fillStyle = state === "emergency" ? "#fff" : colour("ground");
    } else {
      Object.assign(pen, { strokeStyle: "#121b26", lineWidth: 3, fillStyle: colour(state === "fresh" ? "text" : state) }).strokeText(text, left, y + 1);
    }
    pen.fillText(text, left + (strong ? 7 : 0), y + 1);
  }
}
