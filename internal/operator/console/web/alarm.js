// The banners above every view: emergencies, and a lost gateway.

import { now } from "./api.js";
import { byId, h, show, userLink } from "./dom.js";
import { fleet, located, onFleet, quality } from "./fleet.js";
import { coordinates, count, timeOfDay } from "./format.js";
import { followUser } from "./map.js";
import { silence } from "./siren.js";

const maxNamed = 6;
const title = document.title;

const inEmergency = () => [...fleet.users.values()].filter((user) => user.sighting.emergency);

/** Opens the emergency after the one that is open. */
export function nextEmergency() {
  const ids = inEmergency().map((user) => user.sighting.mcId);
  if (ids.length > 0) open(ids[(ids.indexOf(fleet.selected) + 1) % ids.length]);
}

/** @param {string} mcId The user may be open already, with the map elsewhere. */
function open(mcId) {
  location.hash = userLink(mcId);
  silence(mcId);
  if (mcId === fleet.selected) followUser(fleet.users.get(mcId)?.sighting.location);
}

export function startAlarm() {
  onFleet(() => {
    const users = inEmergency();
    const banner = byId("emergencies");
    banner.hidden = users.length === 0;
    show(banner,
      h("strong", {}, users.length > 1 ? `${count(users.length)} EMERGENCIES` : "EMERGENCY"),
      ...users.slice(0, maxNamed).map((user) => entry(user, users.length <= 2)),
      users.length > maxNamed && h("span", {}, `and ${count(users.length - maxNamed)} more in the list`),
      h("span", { className: "key", ariaHidden: "true" }, h("kbd", {}, "E"), users.length > 1 ? " opens the next" : " opens it"));
    document.title = users.length > 0 ? `⚠ EMERGENCY: ${users.map((user) => user.label).slice(0, maxNamed).join(", ")}` : fleet.trouble || fleet.incomplete ? `Not live: ${title}` : title;
    document.body.classList.toggle("alarmed", users.length > 0);

    showOutage();
    show(byId("clock"), timeOfDay(now()));
  });
}

/** When the outage began, or empty. */
let since = "";

function showOutage() {
  const offline = byId("offline");
  offline.hidden = !fleet.trouble && !fleet.incomplete;
  since = offline.hidden ? "" : since || timeOfDay(now());
  if (fleet.incomplete) {
    show(offline, h("strong", {}, `Partly live since ${since}`), "A node does not answer. Its users' positions and emergencies are not arriving.");
  } else if (fleet.trouble) {
    show(offline, h("strong", {}, `Not live since ${since}`), `Positions and emergencies are not arriving: ${fleet.trouble}. Trying again…`);
  }
}

/** @param {import("./fleet.js").User} user @param {boolean} roomy */
function entry(user, roomy) {
  const { mcId, issi, location } = user.sighting;
  const doubt = quality(user) === "fresh" ? "" : "last known ";
  const place = located(location) ? `${doubt}${coordinates(location)} at ${timeOfDay(user.fixTime)}` : "no position";
  // A screen reader announces the name once, and not each new position.
  return h("a", { id: `emergency-${mcId}`, href: userLink(mcId), onclick: () => open(mcId) },
    h("bdi", {}, user.label), user.label !== String(issi) && h("span", {}, `ISSI ${issi}`), roomy && h("span", { ariaHidden: "true" }, place));
}
