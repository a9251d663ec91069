// The answer to a query of the history, as a track for each user. Times are in milliseconds.

import { call, now } from "./api.js";
import { labelOf, staleAfter } from "./fleet.js";
import { project } from "./mercator.js";

/** The most entries that a page takes. An export takes more. */
export const maxEntries = 50_000;

/**
 * A position. It is joined to the one before unless the way between them is not known.
 * @typedef {import("./mercator.js").XY & {time: number, entry: HistoryEntry & Point, joined: boolean}} Stop
 */
/** @typedef {{id: string, label: string, stops: Stop[], events: {time: number, entry: HistoryEntry}[]}} Track */
/** @typedef {{from: number, to: number, cause: string}} Gap */
/** @typedef {{query: HistoryQuery, from: number, to: number, tracks: Track[], gaps: Gap[], withheld: boolean, cut: boolean}} Past */

/** @param {HistoryQuery} query @param {AbortSignal} signal @returns {Promise<Past>} */
export async function loadPast(query, signal) {
  /** @type {Past} */
  const past = { query, from: Date.parse(query.fromTime), to: Date.parse(query.toTime), tracks: [], gaps: [], withheld: false, cut: false };
  /** @type {Map<string, Track>} */
  const tracks = new Map();
  let [pageToken, taken, latest] = ["", 0, 0];
  do {
    const page = await call("QueryHistory", { query, pageToken });
    past.gaps.push(...page.gaps.map(({ fromTime, toTime, cause }) => ({ from: Date.parse(fromTime), to: Date.parse(toTime), cause })));
    past.withheld ||= page.withheld;
    for (const entry of page.entries) {
      const id = entry.mcId || String(entry.issi);
      const track = tracks.get(id) ?? { id, label: entry.mcId ? labelOf(entry) : `ISSI ${entry.issi}`, stops: [], events: [] };
      tracks.set(id, track);
      extend(track, entry, past.gaps);
      latest = Date.parse(entry.time);
    }
    [pageToken, taken] = [page.nextPageToken, taken + page.entries.length];
    past.cut = Boolean(pageToken) && taken >= maxEntries;
  } while (pageToken && !past.cut && !signal.aborted);
  past.tracks = [...tracks.values()];
  // A gap at the start, such as the time before recording began, would leave the slider little room.
  const earliest = Math.min(...past.tracks.map(({ stops, events }) => Math.min(stops[0]?.time ?? Infinity, events[0]?.time ?? Infinity)));
  if (taken > 0) past.from = Math.max(past.from, Math.min(earliest, gapWithin(past.gaps, past.from, past.from)?.to ?? 0));
  // The slider must not reach into a time that was not read, or has not come.
  past.to = past.cut ? latest : Math.min(past.to, Math.max(past.from, latest, now()));
  return past;
}

/** @param {HistoryEntry} entry @returns {entry is HistoryEntry & Point} */
const hasPosition = (entry) => entry.latitude !== undefined && entry.longitude !== undefined;

/** @param {Track} track @param {HistoryEntry} entry @param {Gap[]} gaps */
function extend({ stops, events }, entry, gaps) {
  const [time, last] = [Date.parse(entry.time), stops.at(-1)];
  const alarm = entry.emergency && (entry.reason === "emergency" || !last?.entry.emergency);
  // A radio with no fix says so at every report, which is one event.
  const lastEvent = events.at(-1);
  const repeated = entry.cause && lastEvent?.entry.cause === entry.cause && lastEvent.time >= (last?.time ?? 0);
  if (alarm || entry.status !== undefined || !(repeated || routine.includes(entry.reason) && hasPosition(entry))) events.push({ time, entry });
  if (!hasPosition(entry)) return;
  const joined = last !== undefined && last.entry.issi === entry.issi && !last.entry.doubtful && !entry.doubtful &&
    time - last.time <= staleAfter && !gapWithin(gaps, last.time, time);
  stops.push({ ...project(entry), time, entry, joined });
}

/** The reasons for a report that say nothing of what happened. */
const routine = ["", "unspecified", "interval", "distance", "request"];

/** @param {Gap[]} gaps @param {number} from @param {number} to */
export const gapWithin = (gaps, from, to) => gaps.find((gap) => gap.from <= to && gap.to >= from);

/** @param {{time: number}[]} items Oldest first. @param {number} time @returns {number} The index of the last one by then, or -1. */
export function indexAt(items, time) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (items[middle].time <= time) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/**
 * The last that was known of a user at a time. It is never a guess between two positions.
 * @param {Past} past @param {Track} track @param {number} time
 */
export function knownAt({ gaps, query }, { stops }, time) {
  const index = indexAt(stops, time);
  if (index < 0) return undefined;
  const stop = stops[index];
  const gap = time > stop.time ? gapWithin(gaps, stop.time, time) : undefined;
  // The answer about a place lacks the positions by which a user left it.
  const mayHaveLeft = query.area !== undefined && time > stop.time && !stops[index + 1]?.joined;
  return { stop, index, gap, mayHaveLeft, stale: time - stop.time > staleAfter || gap !== undefined || mayHaveLeft };
}
