// The start, the views' addresses, and the keyboard.

import { nextEmergency, startAlarm } from "./alarm.js";
import { may } from "./api.js";
import { byId, inputById } from "./dom.js";
import { startFleet } from "./fleet.js";
import { showGroups, startGroups } from "./groups.js";
import { startHealth } from "./health.js";
import { showHistory, startHistory } from "./history.js";
import { fitAll, mapCentre, startMap } from "./map.js";
import { loadMappings, startMappings } from "./mappings.js";
import { renderRegister, startRegister } from "./register.js";
import { startRoster } from "./roster.js";
import { showUser, signIn } from "./signin.js";
import { startSiren } from "./siren.js";
import { select, startUser } from "./user.js";

/** @param {Session} session */
function start(session) {
  showUser(session);
  byId("app").hidden = false;
  for (const element of document.querySelectorAll("[data-needs]")) {
    element.classList.toggle("forbidden", !may(element.getAttribute("data-needs") ?? ""));
  }
  startGroups(session);
  startHistory(session);
  route();
  startMap(session);
  startRoster();
  startUser(session);
  startAlarm();
  startSiren();
  startRegister();
  startMappings();
  startHealth();
  startFleet();
  addEventListener("hashchange", route);
  addEventListener("keydown", shortcut);
}

function route() {
  const [, first, user = ""] = location.hash.split("/");
  const view = ["history", "emergencies", "groups", "mappings", "health"].includes(first) ? first : "map";
  for (const link of document.querySelectorAll("nav a")) {
    const name = link.getAttribute("data-view");
    link.ariaCurrent = name === view ? "page" : null;
    byId(`view-${name}`).hidden = name !== view;
  }
  if (view === "groups") showGroups(decoded(user));
  if (view === "mappings") loadMappings();
  if (view === "emergencies") renderRegister();
  if (view === "history") showHistory(user, mapCentre());
  select(first === "user" ? decoded(user) : "");
}

/** @param {string} text A link that was cut short may end in half an escape. */
function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** @param {KeyboardEvent} event */
function shortcut(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog")) return;
  const onMap = !byId("view-map").hidden;
  if (event.key === "Escape" && !byId("user").hidden) {
    location.hash = "#/";
    byId("search").focus();
  } else if (event.target instanceof HTMLInputElement) {
    return;
  } else if (event.key === "/") {
    if (!onMap && byId("view-mappings").hidden) {
      location.hash = "#/";
      route();
    }
    inputById(byId("view-map").hidden ? "mapping-filter" : "search").select();
  } else if (event.key === "e") {
    nextEmergency();
  } else if (event.key === "f" && onMap) {
    fitAll();
  } else if (event.key === "l" && onMap && may("Locate")) {
    byId("locate").click();
  } else {
    return;
  }
  event.preventDefault();
}

signIn().then(start);
