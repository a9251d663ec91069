// Values in words. Ages and uncertainties round up.

import { now } from "./api.js";

const grouping = new Intl.NumberFormat("en-GB");
const clock = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const calendar = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "medium" });

/** @param {number | string} n */
export const count = (n) => grouping.format(Number(n));

/** @param {number | string} n @param {string} noun */
export const plural = (n, noun) => `${count(n)} ${noun}${Number(n) === 1 ? "" : "s"}`;

/** @param {number} time */
export const timeOfDay = (time) => clock.format(time);

/** @param {number} time */
export const dateAndTime = (time) => calendar.format(time);

/** @param {number} seconds */
export function span(seconds) {
  if (seconds < 120) return `${Math.max(0, Math.ceil(seconds))} s`;
  if (seconds < 7200) return `${Math.ceil(seconds / 60)} min`;
  if (seconds < 172_800) return `${Math.ceil(seconds / 3600)} h`;
  return `${Math.ceil(seconds / 86_400)} days`;
}

/** @param {number | string} time */
export const age = (time) => span((now() - new Date(time).getTime()) / 1000);

/** @param {number} m */
export const metres = (m) => (m < 10_000 ? `${count(Math.ceil(m))} m` : `${count(Math.ceil(m / 1000))} km`);

/** @param {number} degrees @param {"NS" | "EW"} hemispheres @param {number} digits */
export const angle = (degrees, hemispheres, digits) => `${Math.abs(degrees).toFixed(digits)}° ${hemispheres[degrees < 0 ? 1 : 0]}`;

/** @param {Point} p */
export const coordinates = (p) => `${angle(p.latitude, "NS", 5)}  ${angle(p.longitude, "EW", 5)}`;

/** @type {Record<string, string>} */
const causes = {
  "no-fix": "no satellite fix",
  silent: "no answer",
  refused: "the request was refused",
  disabled: "reporting is turned off",
  unknown: "not known to the other side",
  unreachable: "out of reach",
  congested: "no air time",
  "listen-only": "its profile never asks",
  revoked: "the policy no longer allows it",
};

/** @param {string} code */
export const cause = (code) => causes[code] ?? code;

/** @param {number} value Radios are programmed with either form. */
export const status = (value) => `${value} (0x${value.toString(16).toUpperCase().padStart(4, "0")})`;

/** @param {{kind: string, value: number}} t */
export function trigger({ kind, value }) {
  switch (kind) {
    case "interval": return `every ${value % 60 || value < 120 ? `${value} s` : `${value / 60} min`}`;
    case "distance": return `every ${metres(value)}`;
    case "enter": case "exit": return `${kind} ${value ? `${metres(value)} circle` : "area"}`;
    default: return kind.replace("-", " ");
  }
}
