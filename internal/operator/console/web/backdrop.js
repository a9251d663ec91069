// The map that needs no network: countries in outline, and a graticule.

import { angle } from "./format.js";
import { project, projectLine } from "./mercator.js";

/** @typedef {import("./mercator.js").View} View */

const sea = "#0a1018";
const land = "#121b26";
/** The outline is good to a few kilometres. Any closer it would put users in the sea, so it fades. */
const outlineUntilZoom = 10;
const steps = [30, 10, 5, 2, 1, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0005];

/** @type {{path: Path2D, west: number, east: number, north: number, south: number}[]} */
const countries = [];

export async function loadOutline() {
  /** @type {TopoJSON.Topology<{countries: TopoJSON.GeometryCollection}>} */
  const world = await (await fetch("lib/world-atlas.json")).json();
  for (const { geometry } of topojson.feature(world, world.objects.countries).features) {
    const polygons = geometry.type === "Polygon" ? [geometry.coordinates] : geometry.type === "MultiPolygon" ? geometry.coordinates : [];
    for (const [outer] of polygons) {
      const ring = projectLine(outer.map(([longitude, latitude]) => ({ latitude, longitude })));
      const path = new Path2D();
      for (const { x, y } of ring) path.lineTo(x, y);
      const [xs, ys] = [ring.map((p) => p.x), ring.map((p) => p.y)];
      countries.push({ path, west: Math.min(...xs), east: Math.max(...xs), north: Math.min(...ys), south: Math.max(...ys) });
    }
  }
}

/** @param {CanvasRenderingContext2D} pen @param {View} view @param {L.LatLngBounds} bounds */
export function drawBackdrop(pen, view, bounds) {
  pen.fillStyle = land;
  pen.fillRect(0, 0, view.width, view.height);
  if (view.zoom < outlineUntilZoom && countries.length > 0) drawOutline(pen, view);
  drawGraticule(pen, view, bounds);
}

/** @param {CanvasRenderingContext2D} pen @param {View} view */
function drawOutline(pen, { centre, scale, width, height, zoom }) {
  const [west, north] = [centre.x - width / 2 / scale, centre.y - height / 2 / scale];
  const [east, south] = [west + width / scale, north + height / scale];
  pen.save();
  pen.globalAlpha = Math.min(1, (outlineUntilZoom - zoom) / 2);
  pen.fillStyle = sea;
  pen.fillRect(0, 0, width, height);
  Object.assign(pen, { fillStyle: "#16212e", strokeStyle: "#35475c", lineWidth: 1 / scale, lineJoin: "bevel" });
  pen.scale(scale, scale);
  for (let copy = Math.floor(west) - 1; copy <= east + 1; copy++) {
    pen.save();
    pen.translate(copy - west, -north);
    for (const c of countries) {
      if (c.east + copy < west || c.west + copy > east || c.south < north || c.north > south) continue;
      pen.fill(c.path);
      pen.stroke(c.path);
    }
    pen.restore();
  }
  pen.restore();
}

/** @param {CanvasRenderingContext2D} pen @param {View} view @param {L.LatLngBounds} bounds */
function drawGraticule(pen, view, bounds) {
  /** @param {number} pixelsPerDegree */
  const stepFor = (pixelsPerDegree) => steps.findLast((step) => step * pixelsPerDegree >= 110) ?? steps[0];
  /** @param {number} step */
  const digits = (step) => Math.max(0, Math.ceil(-Math.log10(step) - 1e-9));
  pen.font = "11px system-ui, sans-serif";
  /** @param {number} x @param {number} y @param {number} width @param {number} height @param {string} label */
  const rule = (x, y, width, height, label) => {
    pen.fillStyle = "#8fb4dd1c";
    pen.fillRect(Math.round(x), Math.round(y), width, height);
    pen.fillStyle = "#7d8fa5";
    if ((x > 50 && x < view.width - 70) || y > 110) pen.fillText(label, x + 6, y ? y - 5 : 15);
  };
  const across = stepFor(view.scale / 360);
  for (let i = Math.ceil(bounds.getWest() / across); i * across < bounds.getEast(); i++) {
    const x = (project({ latitude: 0, longitude: i * across }).x - view.centre.x) * view.scale + view.width / 2;
    rule(x, 0, 1, view.height, angle(i * across - 360 * Math.round((i * across) / 360), "EW", digits(across)));
  }
  const down = stepFor(view.height / (bounds.getNorth() - bounds.getSouth()));
  for (let i = Math.ceil(Math.max(-80, bounds.getSouth()) / down); i * down < Math.min(81, bounds.getNorth()); i++) {
    rule(0, view.y(project({ latitude: i * down, longitude: 0 }).y), view.width, 1, angle(i * down, "NS", digits(down)));
  }
}
