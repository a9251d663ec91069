// The map. Leaflet pans, zooms and fetches tiles; two canvases do the drawing.

import { call } from "./api.js";
import { drawBackdrop, loadOutline } from "./backdrop.js";
import { byId, h, show, userLink } from "./dom.js";
import { fleet, located, onFleet } from "./fleet.js";
import { count } from "./format.js";
import { project, View } from "./mercator.js";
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
/** @type {"everyone" | "selected" | "nobody"} Whom the map keeps in view. Steering it by hand makes that nobody. */
let keeping = "everyone";
let fitted = false;
/** The MC service ID of the user under the pointer. */
let hovered = "";
let frame = 0;
let moved = true;

/** @param {Session} session */
export function startMap({ tileUrl, tileAttribution }) {
  byId("map").append(backdrop, overlay);
  if (tileUrl) L.tileLayer(tileUrl, { maxZoom: 19 }).addTo(map);
  show(byId("attribution"), tileUrl ? tileAttribution : "Outline: Natural Earth");
  L.control.scale({ imperial: false, position: "bottomright" }).addTo(map);
  show(byId("legend"), ...[
    ["fresh tetra", "TETRA"], ["fresh mc", "MC"], ["stale", "Stale"], ["nofix", "No fix"], ["doubtful", "Doubtful"],
    ["emergency", "Emergency"], ["area", "Watched area"],
  ].map(([kind, text]) => h("span", {}, h("i", `mark ${kind}`), text)));

  const viewChanged = () => {
    moved = true;
    redraw();
  };
  map.on("move zoom", viewChanged);
  map.on("mousemove", (event) => hover(markAt(event.containerPoint)));
  map.on("mouseout", () => hover(undefined));
  map.on("click", (event) => {
    const mark = markAt(event.containerPoint);
    if (mark) location.hash = userLink(mark.user.sighting.mcId);
  });
  new ResizeObserver(() => {
    if (!visible()) return;
    map.invalidateSize();
    viewChanged();
  }).observe(byId("map"));
  for (const type of ["pointerdown", "wheel", "keydown"]) byId("map").addEventListener(type, () => (keeping = "nobody"), { capture: true, passive: true });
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

/** @param {import("./overlay.js").Mark | undefined} mark */
function hover(mark) {
  const id = mark?.user.sighting.mcId ?? "";
  if (id === hovered) return;
  hovered = id;
  byId("map").classList.toggle("pointing", Boolean(mark));
  redraw();
}

function redraw() {
  frame ||= requestAnimationFrame(() => {
    if (visible() && (fleet.live || fleet.incomplete)) keepInView();
    frame = 0;
    if (!visible()) return;
    const view = new View(map);
    if (moved) drawBackdrop(penFor(backdrop, view), view, map.getBounds());
    moved = false;
    marks = drawOverlay(penFor(overlay, view), view, areas, hovered);
    const note = fleet.partial ? `The map holds ${count(fleet.users.size)} of the users, with every emergency. Search finds the others.`
      : fleet.live && marks.length === 0 && allFixes().length === 0 ? "No positions yet. Users appear here once their radios report, or somebody asks for them." : "";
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

/** @param {number} margin Pixels from the edge. @returns {(point: Point) => boolean} */
function inView(margin) {
  const view = new View(map);
  return (point) => {
    const { x, y } = project(point);
    return view.shows(view.x(x), view.y(y), -margin);
  };
}

function keepInView() {
  if (keeping === "everyone") {
    if (!fitted || !allFixes().every(inView(12))) fitAll();
  } else if (keeping === "selected") {
    const fix = fleet.users.get(fleet.selected)?.sighting.location;
    if (located(fix) && !inView(40)(fix)) map.panTo([fix.latitude, fix.longitude], { animate: false });
  }
}

export function fitAll() {
  keeping = "everyone";
  const fixes = allFixes();
  if (fixes.length === 0) return;
  // A fleet astride the antimeridian is one fleet.
  const first = fixes[0].longitude;
  const points = fixes.map((fix) => L.latLng(fix.latitude, fix.longitude - 360 * Math.round((fix.longitude - first) / 360)));
  map.invalidateSize();
  map.fitBounds(L.latLngBounds(points), { padding: [48, 48], maxZoom: 15, animate: false });
  fitted = true;
}

/**
 * Keeps the selected user in view. The map stays as it is if they are there already.
 * @param {Fix | undefined} fix Where they are now.
 */
export function followUser(fix) {
  if (!located(fix)) return;
  if (!fitted && keeping === "everyone") fitAll();
  keeping = "selected";
  map.invalidateSize();
  if (map.getZoom() >= 11 && inView(60)(fix)) return;
  map.setView([fix.latitude, fix.longitude], Math.max(map.getZoom(), 13), { animate: false });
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
