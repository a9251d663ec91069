// The form that asks the history. A question lives in the page's address, so it can be passed on as a link.

import { ApiError, call, now } from "./api.js";
import { byId, h, inputById, show } from "./dom.js";

const hour = 3_600_000;
const defaultRadius = 500;
const [user, place, radius, from, to] = ["past-user", "past-place", "past-radius", "past-from", "past-to"].map(inputById);

/** @param {{user?: string, near?: Point, radius?: number, from?: number, to?: number}} question Without times, it is about the last hour. */
export function historyLink(question) {
  const parts = {
    user: question.user, near: question.near && textOf(question.near).replace(" ", ""), radius: question.radius?.toString(),
    from: question.from && new Date(question.from).toISOString(), to: question.to && new Date(question.to).toISOString(),
  };
  return `#/history/${new URLSearchParams(Object.entries(parts).flatMap(([name, value]) => (value ? [[name, value]] : [])))}`;
}

/** @param {string} message */
const mistake = (message) => new ApiError({ code: "InvalidArgument", message });

/** @param {Point} point */
const textOf = ({ latitude, longitude }) => `${latitude.toFixed(5)}, ${longitude.toFixed(5)}`;

/** @param {string} text Decimal degrees, also as the console shows them, or with decimal commas. */
function pointOf(text) {
  const [, north, ns, east, ew] = /^(-?\d+(?:[.,]\d+)?)\s*°?\s*([NS]?)(?:[\s;]+|,\s*)(-?\d+(?:[.,]\d+)?)\s*°?\s*([EW]?)$/.exec(text.trim().toUpperCase()) ?? [];
  /** @param {string | undefined} number @param {boolean} negative */
  const degrees = (number, negative) => (negative ? -Math.abs(Number(number?.replace(",", "."))) : Number(number?.replace(",", ".")));
  const point = { latitude: degrees(north, ns === "S"), longitude: degrees(east, ew === "W") };
  return Math.abs(point.latitude) <= 90 && Math.abs(point.longitude) <= 180 ? point : undefined;
}

/** @param {number} time As a datetime-local field takes it. */
const localOf = (time) => new Date(time - new Date(time).getTimezoneOffset() * 60_000).toISOString().slice(0, 19);

/** What the two time fields were last set to. When the clocks go back, a field's text stands for two times. */
const exact = new Map([[from, 0], [to, 0]]);

/** @param {HTMLInputElement} field */
function timeIn(field) {
  const [typed, set] = [new Date(field.value).getTime(), exact.get(field) ?? 0];
  return new Date(localOf(set)).getTime() === typed ? set : typed;
}

/** The length of a time that was set to end now, and so goes on ending now until it is edited. */
let recent = 0;

/** @param {number} length */
function setRecent(length) {
  const end = now();
  setTimes(end - length, end);
  recent = length;
}

/** @param {number} start @param {number} end */
function setTimes(start, end) {
  recent = 0;
  exact.set(from, start).set(to, end);
  [from.value, to.value] = [localOf(start), localOf(end)];
}

/** The place in the form, which may not have been asked about yet. */
export function draftArea() {
  const center = pointOf(place.value);
  return center && { center, radiusM: radius.valueAsNumber || defaultRadius };
}

/** @param {Point} point */
export function setPlace(point) {
  place.value = textOf(point);
}

/**
 * Fills in the form from an address.
 * @param {string} address What follows #/history/.
 * @returns {HistoryQuery | undefined} Nothing, if it names neither a user nor a place.
 */
export function readAddress(address) {
  const parts = new URLSearchParams(address);
  const end = Date.parse(parts.get("to") ?? "") || now();
  const start = Date.parse(parts.get("from") ?? "") || end - hour;
  [user.value, place.value, radius.value] = [parts.get("user") ?? "", parts.get("near") ?? "", parts.get("radius") ?? String(defaultRadius)];
  setTimes(start, end);
  if (!parts.has("from") && !parts.has("to")) recent = hour;
  const area = draftArea();
  if (area) setPlace(area.center);
  else if (place.value) return undefined;
  return user.value || area ? { user: user.value, area, fromTime: new Date(start).toISOString(), toTime: new Date(end).toISOString() } : undefined;
}

/** The address of what the form asks. */
export async function addressOfForm() {
  if (recent && [from, to].every((field) => timeIn(field) === exact.get(field))) setRecent(recent);
  const [name, area, start, end] = [user.value.trim(), draftArea(), timeIn(from), timeIn(to)];
  if (place.value.trim() && !area) throw mistake("give the place as latitude and longitude, such as 52.52, 13.405");
  if (!name && !area) throw mistake("give a user, a place, or both");
  if (!(start < end)) throw mistake("From must be before To");
  return historyLink({ user: name && await userNamed(name), near: area?.center, radius: area?.radiusM, from: start, to: end });
}

/** @param {string} text The history knows users by ID and ISSI, also after their mapping has gone. */
async function userNamed(text) {
  if (/^\d+$|[:@]/.test(text)) return text;
  const { mappings } = await call("ListMappings", { filter: text, pageSize: 1000 });
  const same = mappings.filter(({ name }) => name.toLowerCase() === text.toLowerCase());
  const found = same.length > 0 ? same : mappings;
  if (found.length !== 1) throw mistake(`${found.length > 0 ? "several users match" : "nobody matches"} “${text}”: pick one from the list, or give an ISSI`);
  return found[0].mcId;
}

/** @param {() => void} ask @param {() => void} placeChanged */
export function startQuestion(ask, placeChanged) {
  readAddress("");
  byId("question").onsubmit = (event) => {
    event.preventDefault();
    ask();
  };
  place.oninput = radius.oninput = placeChanged;
  show(byId("past-spans"), h("span", "hint", "Last"), ...Object.entries({ "15 min": hour / 4, "1 h": hour, "8 h": 8 * hour, "24 h": 24 * hour }).map(([text, length]) => h("button", {
    type: "button", className: "quiet", ariaLabel: `The last ${text}`,
    onclick() {
      setRecent(length);
      if (user.value || place.value) ask();
    },
  }, text)));
  let pending = 0;
  const suggest = async () => {
    const page = await call("ListMappings", { filter: user.value.trim(), pageSize: 20 }).catch(() => undefined);
    show(byId("past-names"), ...(page?.mappings ?? []).map(({ mcId, name, issi }) => h("option", { value: mcId }, `${name} · ${issi}`)));
  };
  user.oninput = () => {
    clearTimeout(pending);
    pending = setTimeout(suggest, 200);
  };
}
