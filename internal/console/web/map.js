// The map. Leaflet pans, zooms and fetches tiles; two canvases do the drawing.

import { call } from "./api.js";
import { drawBackdrop, loadOutline } from "./backdrop.js";
import { byId, h, show, userLink } from "./dom.js";
import { fleet, located, onFleet } from "./fleet.js";
import { count } from "./format.js";
import { View } from "./mercator.js";
import { drawOverlay } from "./overlay.js";

/** Areas come from this many subscriptions, and from the selected user's. */
const areaSample = 5000;
const areaRefresh = 15_000;

const map = L.map("map", {
  center: [30, 10], zoom: 2, minZoom: 2, maxZoom: 19, zoomSnap: 0.25, wheelPxPerZoomLevel: 100,
  zoomAnimation: false, attributionControl: false, worldCopyJump: true, trackResize: false,
});
const backdrop = h("canvas", "backdrop");
const overlay = h("canvas", "overlay");

/** @type {import("./overlay.js").Mark[]} */
let marks = [];
/** @type {{everyone: Subscription[], selected: Subscription[]}} */
const watched = { everyone: [], selected: [] };
/** @type {Area[]} */
let areas = [];
/** Until somebody steers the map, it keeps newcomers in view. This is how many users it was last fitted to. */
let fittedTo = 0;
let steered = false;
let frame = 0;
let moved = true;

/** @param {Session} session */
export function startMap({ tileUrl, tileAttribution }) {
  byId("map").append(backdrop, overlay);
  if (tileUrl) L.tileLayer(tileUrl, { maxZoom: 19 }).addTo(map);
  show(byId("attribution"), tileUrl ? tileAttribution : "Outline: Natural Earth");
  L.control.scale({ imperial: false, position: "bottomright" }).addTo(map);
  show(byId("legend"), ...[
    ["fresh tetra", "TETRA"], ["fresh mc", "MC"], ["stale", "Stale"], ["nofix", "No fix"], ["emergency", "Emergency"], ["area", "Watched area"],
  ].map(([kind, text]) => h("span", {}, h("i", `mark ${kind}`), text)));

  const viewChanged = () => {
    moved = true;
    redraw();
  };
  map.on("move zoom", viewChanged);
  map.on("mousemove", (event) => overlay.parentElement?.classList.toggle("pointing", Boolean(markAt(event.containerPoint))));
  map.on("click", (event) => {
    const mark = markAt(event.containerPoint);
    if (mark) location.hash = userLink(mark.user.sighting.mcId);
  });
  new ResizeObserver(() => {
    if (!visible()) return;
    map.invalidateSize();
    viewChanged();
  }).observe(byId("map"));
  for (const type of ["pointerdown", "wheel", "keydown"]) byId("map").addEventListener(type, () => (steered = true), { capture: true, passive: true });
  byId("fit").onclick = fitAll;
  onFleet(redraw);
  // Without the outline there is still the graticule.
  loadOutline().then(viewChanged, viewChanged);
  pollAreas();
}

const visible = () => byId("map").clientWidth > 0;

/** @param {L.Point} point */
function markAt(point) {
  let [nearest, distance] = [/** @type {import("./overlay.js").Mark | undefined} */ (undefined), 14];
  for (const mark of marks) {
    const d = Math.hypot(mark.x - point.x, mark.y - point.y);
    if (d <= distance) [nearest, distance] = [mark, d];
  }
  return nearest;
}

function redraw() {
  frame ||= requestAnimationFrame(() => {
    if (visible() && fleet.live && !steered) frameNewcomers();
    frame = 0;
    if (!visible()) return;
    const view = new View(map);
    if (moved) drawBackdrop(penFor(backdrop, view), view, map.getBounds());
    moved = false;
    marks = drawOverlay(penFor(overlay, view), view, areas);
    const note = fleet.partial ? `The map holds ${count(fleet.users.size)} of the users, with every emergency. Search finds the others.`
      : fleet.live && !steered && fittedTo === 0 ? "No positions yet. Users appear here once their radios report, or somebody asks for them." : "";
    byId("map-note").hidden = !note;
    show(byId("map-note"), note);
  });
}

/** @param {HTMLCanvasElement} canvas @param {View} view */
function penFor(canvas, view) {
  const [width, height] = [Math.round(view.width * devicePixelRatio), Math.round(view.height * devicePixelRatio)];
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  pen.reset();
  pen.scale(devicePixelRatio, devicePixelRatio);
  return pen;
}

const allFixes = () => [...fleet.users.values()].map((user) => user.sighting.location).filter(located);

function frameNewcomers() {
  const fixes = allFixes();
  if (fixes.length <= fittedTo) return;
  const bounds = map.getBounds();
  if (fittedTo === 0 || fixes.some((fix) => !bounds.contains([fix.latitude, fix.longitude]))) fitAll();
  fittedTo = fixes.length;
}

export function fitAll() {
  const fixes = allFixes();
  if (fixes.length === 0) return;
  // A fleet astride the antimeridian is one fleet.
  const first = fixes[0].longitude;
  const points = fixes.map((fix) => L.latLng(fix.latitude, fix.longitude - 360 * Math.round((fix.longitude - first) / 360)));
  map.invalidateSize();
  map.fitBounds(L.latLngBounds(points), { padding: [56, 56], maxZoom: 15, animate: false });
  fittedTo = fixes.length;
}

/**
 * Brings a point into view, and leaves the map alone if it is there already.
 * @param {Point} point
 */
export function reveal({ latitude, longitude }) {
  if (fittedTo === 0 && !steered) fitAll();
  steered = true;
  map.invalidateSize();
  if (map.getZoom() >= 11 && map.getBounds().pad(-0.1).contains([latitude, longitude])) return;
  map.setView([latitude, longitude], Math.max(map.getZoom(), 13), { animate: false });
}

/** @param {keyof watched} whose @param {Subscription[]} subscriptions */
export function showAreas(whose, subscriptions) {
  watched[whose] = subscriptions.filter(({ criteria }) => criteria.some((c) => c.area));
  const all = [...watched.everyone, ...watched.selected].flatMap(({ criteria }) => criteria.flatMap((c) => c.area ?? []));
  areas = [...new Map(all.map((area) => [JSON.stringify(area), area])).values()];
  redraw();
}

async function pollAreas() {
  let wait = areaRefresh;
  if (visible() && !document.hidden) {
    // After a failure the old areas stay; the stream of positions tells of a lost gateway.
    const page = await call("ListSubscriptions", { pageSize: areaSample }).catch(() => undefined);
    if (page) showAreas("everyone", page.subscriptions);
    if (page?.nextPageToken) wait *= 20;
  } else {
    wait = 1000;
  }
  setTimeout(pollAreas, wait);
}
