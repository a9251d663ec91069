// The list beside the map, and the search.

import { call, messageOf } from "./api.js";
import { arrowKeys, byId, h, inputById, show, userLink } from "./dom.js";
import { fleet, labelOf, onFleet, quality, stateOf } from "./fleet.js";
import { age, cause, count } from "./format.js";

/** @typedef {import("./fleet.js").User} User */

const maxRows = 100;
const filters = { all: "All", emergency: "Emergency", stale: "Stale", nofix: "No fix" };
const search = inputById("search");
const collator = new Intl.Collator(undefined, { numeric: true });

let filter = "all";
/** @type {Mapping[]} What the directory has for the search, with a position or not. */
let found = [];
let searchError = "";

export function startRoster() {
  let pending = 0;
  search.oninput = () => {
    [found, searchError] = [[], ""];
    render();
    clearTimeout(pending);
    pending = setTimeout(searchDirectory, 200);
  };
  search.onkeydown = async ({ key }) => {
    if (key === "Enter" && !byId("users").querySelector("a")) await searchDirectory();
    const first = byId("users").querySelector("a");
    if (key === "Enter") first?.click();
    if (key === "ArrowDown") first?.focus();
  };
  arrowKeys(byId("users"));
  onFleet(render);
  render();
}

async function searchDirectory() {
  const text = search.value.trim();
  if (!text) return;
  let [mappings, error] = [/** @type {Mapping[]} */ ([]), ""];
  try {
    // Only GetMapping knows the users of a range rule, and it fails for any other text.
    const exact = /^(\d+|sips?:.+@.+)$/i.test(text) ? await call("GetMapping", { user: text }).catch(() => undefined) : undefined;
    mappings = (await call("ListMappings", { filter: text, pageSize: 30 })).mappings.filter((m) => m.mcId !== exact?.mcId);
    if (exact) mappings.unshift(exact);
  } catch (failure) {
    error = `The search failed: ${messageOf(failure)}.`;
  }
  if (text !== search.value.trim()) return;
  [found, searchError] = [mappings, error];
  render();
}

function render() {
  const text = search.value.trim().toLowerCase();
  const foundIds = new Set(found.map((m) => m.mcId));
  /** @type {Record<string, number>} */
  const totals = { all: fleet.users.size, emergency: 0, fresh: 0, doubtful: 0, stale: 0, nofix: 0 };
  /** @type {User[]} */
  const matches = [];
  for (const user of fleet.users.values()) {
    const [state, { mcId, issi }] = [stateOf(user), user.sighting];
    totals[state]++;
    if (filter !== "all" && filter !== state) continue;
    if (!text || foundIds.has(mcId) || `${user.label}\n${issi}\n${mcId}`.toLowerCase().includes(text)) matches.push(user);
  }
  /** @param {User} user */
  const rank = ({ sighting }) => (String(sighting.issi) === text ? 0 : sighting.emergency ? 1 : 2);
  // Sorting thousands of names each second would show; their ISSIs sort at once.
  const byName = matches.length <= 1000;
  matches.sort((a, b) => rank(a) - rank(b) || (byName && collator.compare(a.label, b.label)) || a.sighting.issi - b.sighting.issi);
  const unseen = filter === "all" ? found.filter((m) => !fleet.users.has(m.mcId)) : [];
  /** @param {Mapping} m */
  const unseenRow = (m) => row(m, "unseen", "", fleet.partial ? "not on the map" : "no report yet");

  show(byId("filters"), ...Object.entries(filters).map(([key, label]) => h("button", {
    id: `filter-${key}`,
    className: totals[key] ? key : "",
    ariaPressed: String(key === filter),
    onclick() {
      filter = key;
      render();
    },
  }, h("b", {}, count(totals[key])), label)));
  const rows = [
    ...unseen.filter((m) => String(m.issi) === text).map(unseenRow),
    ...matches.slice(0, maxRows).map(userRow),
    ...unseen.filter((m) => String(m.issi) !== text).map(unseenRow),
  ];
  // The list is one stop for the Tab key.
  (rows.find((r) => r.ariaCurrent) ?? rows[0])?.setAttribute("tabindex", "0");
  show(byId("users"), ...rows);
  show(byId("roster-note"), searchError || note(rows.length, matches.length, text));
}

/** @param {number} rows @param {number} matches @param {string} text */
function note(rows, matches, text) {
  if (matches > maxRows) return `The first ${maxRows} of ${count(matches)}. Search to narrow the list.`;
  if (rows > 0) return "";
  if (text) return "Nobody matches. Is the user mapped?";
  if (filter !== "all") return "Nobody is in this state.";
  return fleet.live ? "Nobody has reported yet. Search for a mapped user to locate them." : "Waiting for the gateway…";
}

/** @param {User} user */
function userRow(user) {
  const { sighting, track, fixTime } = user;
  const caveat = sighting.cause ? cause(sighting.cause) : { fresh: "", doubtful: "doubtful", stale: "stale", nofix: "no position" }[quality(user)];
  const remark = [sighting.emergency && "EMERGENCY", caveat, sighting.lastStatus && `status ${sighting.lastStatus.value}`].filter(Boolean).join(" · ");
  return row(sighting, stateOf(user), track.length > 0 ? age(fixTime) : "", remark);
}

/** @param {Mapping | Sighting} user @param {string} state @param {string} ageText @param {string} remark */
function row(user, state, ageText, remark) {
  return h("a", {
    id: `user-${user.mcId}`, href: userLink(user.mcId), className: state, tabIndex: -1,
    ariaCurrent: user.mcId === fleet.selected ? "true" : null,
  },
  h("i", `mark ${state} ${user.home}`),
  h("bdi", "name", labelOf(user)),
  h("span", "age", ageText),
  h("span", "detail", `${user.issi} · ${user.home.toUpperCase()}`, remark && " · ", h("em", {}, remark)));
}
