// What the page knows of every user, and of the register of emergencies, kept current by one stream.

import { follow, now } from "./api.js";
import { project } from "./mercator.js";

/** A position older than this is stale, whatever the gateway last said of it. */
export const staleAfter = 5 * 60_000;
const trackLength = 40;

/** @typedef {"emergency" | "fresh" | "doubtful" | "stale" | "nofix"} State */
/**
 * @typedef {object} User
 * @property {Sighting} sighting
 * @property {string} label
 * @property {number} fixTime
 * @property {import("./mercator.js").XY[]} track The last is where the user is. Empty without a position.
 */

/**
 * An open emergency. It has an entry in the register, a user on the map, or both.
 * @typedef {{key: string, entry?: Emergency, user?: User}} Alarm
 */

export const fleet = {
  /** @type {Map<string, User>} By MC service ID. */
  users: new Map(),
  /** All that the gateway knew has arrived, and the stream holds. */
  live: false,
  /** Why the stream broke, until it is back. */
  trouble: "",
  /** Another node does not answer, so nothing is heard of its users. */
  incomplete: false,
  /** The gateway left users out. */
  partial: false,
  /** The MC service ID of the user in the panel. */
  selected: "",
  /** @type {Emergency[]} The open ones and those closed lately, oldest first. */
  register: [],
  registerKnown: false,
  /** As incomplete, for the register. */
  registerIncomplete: false,
};

/** @param {{issi: number, mcId: string}} who */
export const alarmKey = ({ issi, mcId }) => `${issi}-${mcId}`;

/** @returns {Alarm[]} Those that nobody has acknowledged come first. */
export function alarms() {
  /** @type {Alarm[]} */
  const all = fleet.register.filter((entry) => entry.open).map((entry) => {
    const user = fleet.users.get(entry.mcId);
    return { key: alarmKey(entry), entry, user: user?.sighting.issi === entry.issi ? user : undefined };
  });
  const registered = new Set(all.map(({ key }) => key));
  for (const user of fleet.users.values()) {
    if (user.sighting.emergency && !registered.has(alarmKey(user.sighting))) all.push({ key: alarmKey(user.sighting), user });
  }
  return all.sort((a, b) => Number(Boolean(a.entry?.acknowledged)) - Number(Boolean(b.entry?.acknowledged)));
}

/** @type {(() => void)[]} */
const listeners = [];

/** @param {() => void} listener Called after changes, and every second as positions age. */
export const onFleet = (listener) => void listeners.push(listener);

/** The clock is read once for each announcement, as reading it for every user would slow the map. */
let freshSince = Infinity;

export function announce() {
  freshSince = now() - staleAfter;
  for (const listener of listeners) listener();
}

/** @param {{name: string, mcId: string}} user */
export const labelOf = ({ name, mcId }) => name || mcId.replace(/^sips?:|@.*/g, "");

/** @param {Fix | undefined} fix @returns {fix is Fix & Point} */
export const located = (fix) => fix?.latitude !== undefined && fix.longitude !== undefined;

/** @param {Fix | undefined} fix */
export const fixTimeOf = (fix) => Date.parse(fix?.fixTime ?? fix?.receiveTime ?? "");

/**
 * How far the position can be trusted.
 * @param {User} user
 * @returns {Exclude<State, "emergency">}
 */
export function quality({ sighting, track, fixTime }) {
  if (track.length === 0 || sighting.cause === "no-fix") return "nofix";
  if (sighting.location?.doubtful) return "doubtful";
  return !sighting.stale && !fleet.trouble && fixTime > freshSince ? "fresh" : "stale";
}

/** @param {User} user @returns {State} */
export const stateOf = (user) => (user.sighting.emergency ? "emergency" : quality(user));

/** @param {Sighting} sighting @param {User} [before] @returns {User} */
export function userOf(sighting, before) {
  const { location, issi } = sighting;
  // A new radio does not inherit the old one's track.
  const track = before?.sighting.issi === issi && located(location) ? before.track : [];
  if (located(location)) {
    const here = project(location);
    const last = track.at(-1);
    if (last?.x !== here.x || last.y !== here.y) track.push(here);
    if (track.length > trackLength) track.shift();
  }
  return { sighting, label: labelOf(sighting), fixTime: fixTimeOf(location), track };
}

export function startFleet() {
  /** Those who have not been heard of since the stream began again. */
  let unconfirmed = new Set();
  follow("StreamPositions", {}, {
    message({ sightings, caughtUp, incomplete }, partial) {
      for (const sighting of sightings) {
        const before = fleet.users.get(sighting.mcId);
        if (!sighting.gone) {
          fleet.users.set(sighting.mcId, userOf(sighting, before));
          unconfirmed.delete(sighting.mcId);
        } else if (before?.sighting.issi === sighting.issi) {
          fleet.users.delete(sighting.mcId);
        }
      }
      Object.assign(fleet, { partial, incomplete });
      if (caughtUp) {
        for (const id of unconfirmed) fleet.users.delete(id);
        Object.assign(fleet, { live: true, trouble: "" });
      }
      announceSoon();
    },
    emergencies({ emergencies, incomplete }) {
      // A node that does not answer has not ended its emergencies.
      const listed = new Set(emergencies.map(({ id }) => id));
      const missing = incomplete ? fleet.register.filter(({ id }) => !listed.has(id)) : [];
      Object.assign(fleet, { register: [...missing, ...emergencies], registerKnown: true, registerIncomplete: incomplete });
      announce();
    },
    restarting() {
      unconfirmed = new Set(fleet.users.keys());
    },
    broken(why) {
      Object.assign(fleet, { live: false, incomplete: false, registerIncomplete: false, trouble: why });
      announce();
    },
  });
  setInterval(announceSoon, 1000);
}

let due = false;

/** A burst of messages is drawn once. */
function announceSoon() {
  if (due) return;
  due = true;
  setTimeout(() => {
    due = false;
    announce();
  }, 100);
}
