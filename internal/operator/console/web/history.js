// The view of the history: where a user was, or who was at a place, with a slider for the time.

import { download, messageOf } from "./api.js";
import { Basemap } from "./basemap.js";
import { badge, byId, h, inputById, show } from "./dom.js";
import * as format from "./format.js";
import { View } from "./mercator.js";
import { gapWithin, indexAt, knownAt, loadPast, maxEntries } from "./past.js";
import { drawPast, drawPlace, drawTimeline } from "./pastmap.js";
import { addressOfForm, draftArea, historyLink, readAddress, setPlace, startQuestion } from "./question.js";

/** @typedef {import("./past.js").Track} Track */
/** @typedef {import("./past.js").Past} Past */

const maxRows = 200;
const slider = inputById("past-slider");
const strip = /** @type {HTMLCanvasElement} */ (byId("past-strip"));
const basemap = new Basemap(byId("past-map"), {
  draw(pen, view) {
    const area = draftArea();
    if (area) drawPlace(pen, view, area);
    if (past) drawPast(pen, view, past, chosen, time);
  },
});

/** @type {Past | undefined} */
let past;
/** @type {Track | undefined} */
let chosen;
let time = 0;
let loading = new AbortController();
/** @type {Session | undefined} Until the view is first shown, so that its map costs others nothing. */
let unopened;

/** @param {Session} session */
export function startHistory(session) {
  unopened = session;
}

/** @param {Session} session */
function open(session) {
  basemap.start(session, byId("past-attribution"));
  startQuestion(ask, () => basemap.redraw());
  slider.oninput = () => past && moveTo(Math.min(past.to, slider.valueAsNumber * 1000));
  byId("past-earlier").onclick = () => step(0, time - 1, Math.max);
  byId("past-later").onclick = () => step(1, time, Math.min);
  byId("past-pick").onclick = () => setPicking(byId("past-pick").ariaPressed !== "true");
  basemap.map.on("click", clicked);
  new ResizeObserver(renderStrip).observe(strip);
  byId("past-exports").append(...Object.entries({ geojson: "GeoJSON", gpx: "GPX", csv: "CSV" }).map(([kind, text]) =>
    h("button", { id: `export-${kind}`, onclick: () => save(kind) }, text)));
  render();
}

/** @param {string} address What follows #/history/. With none, the last answer stays. @param {Point} [centre] Where the live map is. */
export async function showHistory(address, centre) {
  if (unopened) {
    open(unopened);
    if (centre) basemap.fit([centre], 13);
  }
  unopened = undefined;
  if (!address) return;
  loading.abort();
  const { signal } = (loading = new AbortController());
  const query = readAddress(address);
  [past, chosen] = [undefined, undefined];
  render();
  tell(query ? h("p", "hint", "Searching…") : h("p", "error", "This link names no user or place."));
  if (!query) return;
  try {
    const answer = await loadPast(query, signal);
    if (!signal.aborted) present(answer);
  } catch (error) {
    if (!signal.aborted) tell(h("p", "error", `No answer: ${messageOf(error)}.`));
  }
}

/** @param {import("./dom.js").Child[]} notes */
const tell = (...notes) => show(byId("past-outcome"), ...notes);

async function ask() {
  try {
    const address = await addressOfForm();
    if (address === location.hash) showHistory(address.split("/")[2]);
    else location.hash = address;
  } catch (error) {
    tell(h("p", "error", `Not asked: ${messageOf(error)}.`));
  }
}

/** @param {Past} answer */
function present(answer) {
  const { tracks, query, gaps, cut, withheld } = (past = answer);
  chosen = tracks.length === 1 ? tracks[0] : undefined;
  const stops = tracks.flatMap((track) => track.stops);
  time = stops.reduce((latest, stop) => Math.max(latest, stop.time), stops.length > 0 ? answer.from : answer.to);
  tell(
    h("p", "verdict", tracks.length === 0 ? "Nothing was recorded." : `${format.plural(stops.length, "position")} of ${format.plural(tracks.length, "user")}`),
    query.area && h("p", "hint", "Only positions in the circle, or within their uncertainty of it. A radio that passed between two reports is missed."),
    cut && h("p", "warning", `The first ${format.count(maxEntries)} entries end at ${format.dateAndTime(answer.to)}. Ask for a shorter time, or export.`),
    withheld && h("p", "warning", "The policy hides a part of this track from you."),
    gaps.length > 0 && h("p", "warning", `The record has ${format.plural(gaps.length, "gap")}, in which positions may be missing.`));
  Object.assign(slider, { min: Math.floor(answer.from / 1000), max: Math.ceil(answer.to / 1000) });
  render();
  const rim = query.area && L.latLng(query.area.center.latitude, query.area.center.longitude).toBounds(2 * query.area.radiusM);
  // One wild position must not shrink the track to a dot.
  const trusted = stops.filter(({ entry }) => !entry.doubtful);
  const points = rim ? [rim.getNorthEast(), rim.getSouthWest()].map(({ lat, lng }) => ({ latitude: lat, longitude: lng }))
    : (trusted.length > 0 ? trusted : stops).map(({ entry }) => entry);
  if (points.length > 0) basemap.fit(points, 17);
}

/** @param {string} kind */
async function save(kind) {
  if (!past) return;
  const { query } = past;
  const name = `history-${(query.user || "place").replace(/^sips?:|@.*/g, "")}-${query.fromTime.replace(/[-:]|\.\d+/g, "")}.${kind}`;
  show(byId("past-export-error"));
  await download("ExportHistory", JSON.stringify({ query, format: kind }), name)
    .catch((error) => show(byId("past-export-error"), `The export failed: ${messageOf(error)}.`));
}

/** @param {number} when It has its date, unless the whole answer is of that day. */
function timeText(when) {
  const days = new Set([when, past?.from ?? when, past?.to ?? when].map((t) => new Date(t).toDateString()));
  return days.size > 1 ? format.dateAndTime(when) : format.timeOfDay(when);
}

const followed = () => (chosen ? [chosen] : past?.tracks ?? []);

/** Goes to the position before or after. @param {number} offset @param {number} after @param {(...times: number[]) => number} nearest */
function step(offset, after, nearest) {
  const times = followed().flatMap(({ stops }) => stops[indexAt(stops, after) + offset]?.time ?? []);
  if (times.length > 0) moveTo(times.reduce((a, b) => nearest(a, b)));
}

/** @param {number} when */
function moveTo(when) {
  time = when;
  const entry = past && chosen && knownAt(past, chosen, time)?.stop.entry;
  if (entry && !entry.doubtful) basemap.map.panInside([entry.latitude, entry.longitude], { padding: [40, 40], animate: false });
  renderTime();
}

/** @param {boolean} on */
function setPicking(on) {
  byId("past-pick").ariaPressed = String(on);
  byId("past-map").classList.toggle("picking", on);
}

/** @param {L.LeafletMouseEvent} event */
function clicked({ latlng, containerPoint }) {
  if (byId("past-pick").ariaPressed === "true") {
    setPlace({ latitude: latlng.lat, longitude: latlng.wrap().lng });
    setPicking(false);
    ask();
    return basemap.redraw();
  }
  const view = new View(basemap.map);
  let reach = 14;
  for (const track of past?.tracks ?? []) {
    for (const stop of track.stops) {
      const distance = Math.hypot(view.x(stop.x) - containerPoint.x, view.y(stop.y) - containerPoint.y);
      if (distance <= reach) [reach, chosen, time] = [distance, track, stop.time];
    }
  }
  render();
}

function renderStrip() {
  if (past && strip.clientWidth > 0) drawTimeline(strip, past, followed());
}

function render() {
  byId("past-time").hidden = byId("past-exports").hidden = !past;
  show(byId("past-export-error"));
  const [tracks, events, gaps] = [past?.query.area ? past.tracks : [], chosen?.events ?? [], past?.gaps ?? []];
  // Rows are not reused, as each has a handler of its own.
  const focused = document.activeElement?.id;
  byId("past-lists").replaceChildren(
    ...list("Who was there", tracks, trackRow),
    ...list("Gaps", gaps, (gap) => row(gap.from, "warning", `${timeText(gap.from)} to ${timeText(gap.to)}`, gap.cause)),
    ...list("Events", events, (event) => row(event.time, event.entry.emergency ? "error" : "", timeText(event.time), describe(event.entry))));
  if (focused?.startsWith("track-")) document.getElementById(focused)?.focus();
  show(byId("past-start"), past && format.dateAndTime(past.from));
  show(byId("past-end"), past && format.dateAndTime(past.to));
  renderTime();
  renderStrip();
}

/** @template Item @param {string} title @param {Item[]} items @param {(item: Item) => Node} rowOf */
function list(title, items, rowOf) {
  if (items.length === 0) return [];
  return [h("section", {}, h("h3", {}, title), ...items.slice(0, maxRows).map(rowOf),
    items.length > maxRows && h("p", "hint", `The first ${maxRows} of ${format.count(items.length)}. An export has them all.`))];
}

/** @param {number} when @param {string} className @param {string} title @param {string} detail */
const row = (when, className, title, detail) =>
  h("button", { onclick: () => past && moveTo(Math.max(past.from, Math.min(past.to, when))) }, h("span", className, title), h("small", {}, detail));

/** @param {Track} track */
function trackRow(track) {
  const { id, label, stops } = track;
  const [first, last] = [stops[0]?.time ?? time, stops.at(-1)?.time ?? time];
  return h("button", {
    id: `track-${id}`, ariaPressed: String(track === chosen),
    onclick() {
      chosen = track === chosen ? undefined : track;
      if (chosen) time = Math.max(first, Math.min(last, time));
      render();
    },
  }, h("bdi", {}, label), h("small", {}, `${timeText(first)} to ${timeText(last)} · ${format.plural(stops.length, "position")}`));
}

/** @param {HistoryEntry} entry */
const describe = ({ emergency, status, cause, reason }) =>
  [emergency && "Emergency", status !== undefined && `status ${format.status(status)}`, !["emergency", "status", "interval", "unspecified"].includes(reason) && reason, cause && format.cause(cause)]
    .filter(Boolean).join(", ");

function renderTime() {
  basemap.redraw();
  if (!past) return;
  Object.assign(slider, { value: Math.floor(time / 1000), ariaValueText: format.dateAndTime(time) });
  const gap = gapWithin(past.gaps, time, time);
  show(byId("past-clock"), format.dateAndTime(time));
  show(byId("past-reading"), gap && badge("down", "In a gap"), ...(chosen ? reading(past, chosen) : [past.tracks.length > 0 && h("span", "hint", "Pick a user for their position.")]));
}

/** @param {Past} past @param {Track} track */
function reading(past, track) {
  const known = knownAt(past, track, time);
  const name = h("b", {}, h("bdi", {}, track.label));
  const whole = past.query.area && h("a", { href: historyLink({ user: track.id, from: Date.parse(past.query.fromTime), to: Date.parse(past.query.toTime) }) }, "Whole track");
  if (!known) return [name, h("span", "hint", "No position until then."), whole];
  const { entry, time: taken } = known.stop;
  const when = entry.timeUnknown ? "received" : entry.timeExact ? "taken" : "taken no earlier than";
  return [
    name, h("span", "place", format.coordinates(entry)),
    h("span", "hint", [
      entry.uncertaintyM !== undefined && `± ${format.metres(entry.uncertaintyM)}`, entry.speedKmh !== undefined && `${Math.round(entry.speedKmh)} km/h`,
      `${when} ${timeText(taken)}`, time - taken >= 1000 && `${format.span((time - taken) / 1000)} before`, `ISSI ${entry.issi}`,
    ].filter(Boolean).join(" · ")),
    entry.emergency && badge("emergency", "Emergency"), entry.doubtful && badge("doubtful", "Doubtful"),
    known.stale && badge("stale", known.gap ? "Last before a gap" : known.mayHaveLeft ? "May have left" : "Stale"), entry.late && badge("stale", "Came late"), whole,
  ];
}
