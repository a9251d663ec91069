// The live map.

import { call } from "./api.js";
import { Basemap } from "./basemap.js";
import { byId, h, show, userLink } from "./dom.js";
import { fleet, located, onFleet } from "./fleet.js";
import { count } from "./format.js";
import { project, View } from "./mercator.js";
import { drawOverlay } from "./overlay.js";

/** Areas come from this many subscriptions, and from the selected user's. */
const areaSample = 5000;
const areaRefresh = 15_000;

const basemap = new Basemap(byId("map"), { steer: keepInView, draw });
const { map } = basemap;
const redraw = () => basemap.redraw();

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

/** @param {Session} session */
export function startMap(session) {
  basemap.start(session, byId("attribution"));
  show(byId("legend"), ...[
    ["fresh tetra", "TETRA"], ["fresh mc", "MC"], ["stale", "Stale"], ["nofix", "No fix"], ["doubtful", "Doubtful"],
    ["emergency", "Emergency"], ["area", "Watched area"],
  ].map(([kind, text]) => h("span", {}, h("i", `mark ${kind}`), text)));

  map.on("mousemove", (event) => hover(markAt(event.containerPoint)));
  map.on("mouseout", () => hover(undefined));
  map.on("click", (event) => {
    const mark = markAt(event.containerPoint);
    if (mark) location.hash = userLink(mark.user.sighting.mcId);
  });
  for (const type of ["pointerdown", "wheel", "keydown"]) byId("map").addEventListener(type, () => (keeping = "nobody"), { capture: true, passive: true });
  byId("fit").onclick = fitAll;
  onFleet(redraw);
  pollAreas();
}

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

/** @param {CanvasRenderingContext2D} pen @param {View} view */
function draw(pen, view) {
  marks = drawOverlay(pen, view, areas, hovered);
  const note = fleet.partial ? `The map holds ${count(fleet.users.size)} of the users, with every emergency. Search finds the others.`
    : fleet.live && marks.length === 0 && allFixes().length === 0 ? "No positions yet. Users appear here once their radios report, or somebody asks for them." : "";
  byId("map-note").hidden = !note;
  show(byId("map-note"), note);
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
  if (!fleet.live && !fleet.incomplete) return;
  if (keeping === "everyone") {
    if (!fitted || !allFixes().every(inView(12))) fitAll();
  } else if (keeping === "selected") {
    const fix = fleet.users.get(fleet.selected)?.sighting.location;
    if (located(fix) && !inView(40)(fix)) map.panTo([fix.latitude, fix.longitude], { animate: false });
  }
}

/** The middle of the map, once it has shown somebody. */
export const mapCentre = () => (fitted ? { latitude: map.getCenter().lat, longitude: map.getCenter().lng } : undefined);

export function fitAll() {
  keeping = "everyone";
  const fixes = allFixes();
  if (fixes.length === 0) return;
  basemap.fit(fixes, 15);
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
  if (basemap.visible() && !document.hidden) {
    // After a failure the old areas stay; the stream of positions tells of a lost gateway.
    const page = await call("ListSubscriptions", { pageSize: areaSample }).catch(() => undefined);
    if (page) showAreas("everyone", page.subscriptions);
    if (page?.nextPageToken) wait *= 20;
  } else {
    wait = 1000;
  }
  setTimeout(pollAreas, wait);
}
