// The banners above every view: emergencies, and a lost gateway.

import { now } from "./api.js";
import { byId, h, show, userLink } from "./dom.js";
import { alarms, fixTimeOf, fleet, located, onFleet, quality } from "./fleet.js";
import { coordinates, count, timeOfDay } from "./format.js";
import { followUser } from "./map.js";
import { acknowledgeButton, nameOf } from "./register.js";
import { silence } from "./siren.js";

/** @typedef {import("./fleet.js").Alarm} Alarm */

const maxNamed = 6;
const title = document.title;

/** The key of the alarm that was last opened in the register. */
let inRegister = "";

/** Opens the emergency after the one that is open. */
export function nextEmergency() {
  const all = alarms();
  const at = all.findIndex(({ key, user }) => (fleet.selected ? user?.sighting.mcId === fleet.selected : key === inRegister));
  if (all.length > 0) open(all[(at + 1) % all.length]);
}

/** @param {Alarm} alarm One that is not on the map, such as an unmapped radio's, shows in the register. */
const linkOf = ({ user }) => (user ? userLink(user.sighting.mcId) : "#/emergencies");

/** @param {Alarm} alarm The user may be open already, with the map elsewhere. */
function open(alarm) {
  const mcId = alarm.user?.sighting.mcId ?? "";
  location.hash = linkOf(alarm);
  inRegister = mcId ? "" : alarm.key;
  silence(alarm.key);
  if (mcId && mcId === fleet.selected) followUser(fleet.users.get(mcId)?.sighting.location);
}

/** @param {Alarm} alarm */
const labelOf = ({ user, entry }) => user?.label ?? (entry ? nameOf(entry) : "");

export function startAlarm() {
  onFleet(() => {
    const all = alarms();
    const named = all.slice(0, maxNamed);
    const banner = byId("emergencies");
    banner.hidden = all.length === 0;
    banner.classList.toggle("acknowledged", all.every(({ entry }) => entry?.acknowledged));
    show(banner,
      h("strong", {}, all.length > 1 ? `${count(all.length)} EMERGENCIES` : "EMERGENCY"),
      ...named.map((alarm) => item(alarm, all.length <= 2)),
      all.length > maxNamed && h("a", { href: "#/emergencies" }, `and ${count(all.length - maxNamed)} more`),
      h("span", { className: "key", ariaHidden: "true" }, h("kbd", {}, "E"), all.length > 1 ? " opens the next" : " opens it"));
    document.title = all.length > 0 ? `⚠ EMERGENCY: ${named.map(labelOf).join(", ")}` : fleet.trouble || partlyLive() ? `Not live: ${title}` : title;
    document.body.classList.toggle("alarmed", all.length > 0);

    showOutage();
    show(byId("clock"), timeOfDay(now()));
  });
}

const partlyLive = () => fleet.incomplete || fleet.registerIncomplete;

/** When the outage began, or empty. */
let since = "";

function showOutage() {
  const offline = byId("offline");
  offline.hidden = !fleet.trouble && !partlyLive();
  since = offline.hidden ? "" : since || timeOfDay(now());
  if (partlyLive()) {
    show(offline, h("strong", {}, `Partly live since ${since}`), "A node does not answer. Its users' positions and emergencies are not arriving.");
  } else if (fleet.trouble) {
    show(offline, h("strong", {}, `Not live since ${since}`), `Positions and emergencies are not arriving: ${fleet.trouble}. Trying again…`);
  }
}

/** @param {Alarm} alarm */
function placeOf({ user, entry }) {
  const fix = user ? user.sighting.location : entry?.location;
  if (!located(fix)) return entry?.withheld ? "position hidden" : "no position";
  const current = user ? quality(user) === "fresh" : !fix.cached;
  return `${fix.doubtful ? "doubtful " : ""}${current ? "" : "last known "}${coordinates(fix)} at ${timeOfDay(fixTimeOf(fix))}`;
}

/** @param {Alarm} alarm @param {boolean} roomy */
function item(alarm, roomy) {
  const { key, user, entry } = alarm;
  const issi = user?.sighting.issi ?? entry?.issi;
  // A screen reader announces the name once, and not each new position.
  return h("div", { id: `emergency-${entry?.id ?? key}`, className: "alarm" },
    h("a", { id: `open-${key}-${user ? "map" : "register"}`, href: linkOf(alarm), onclick: () => open(alarm) },
      h("bdi", {}, labelOf(alarm)),
      entry && !entry.mcId ? h("span", {}, "no mapping") : labelOf(alarm) !== String(issi) && h("span", {}, `ISSI ${issi}`),
      entry && !entry.delivered && h("b", {}, "NOT DELIVERED"),
      roomy && h("span", { ariaHidden: "true" }, placeOf(alarm)),
      entry?.acknowledged && h("span", {}, "✓ ", entry.acknowledged.by?.id)),
    entry && acknowledgeButton(entry, "banner"));
}
