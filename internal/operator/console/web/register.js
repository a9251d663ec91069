// The register of emergencies: its view, and what an operator does to an entry.

import { call, may, messageOf } from "./api.js";
import { openForm } from "./dialog.js";
import { badge, byId, h, show, table, userLink } from "./dom.js";
import { announce, fixTimeOf, fleet, labelOf, located, onFleet } from "./fleet.js";
import { age, coordinates, count, metres, plural, timeOfDay } from "./format.js";
import { historyLink } from "./question.js";

/** How long before and after an emergency began the history is asked who was near it. */
const nearby = 15 * 60_000;

const maxRows = 200;

export function startRegister() {
  onFleet(() => {
    if (!byId("view-emergencies").hidden) renderRegister();
  });
}

export function renderRegister() {
  /** @param {Emergency} e */
  const rank = (e) => (!e.open ? 2 : e.acknowledged ? 1 : 0);
  const all = [...fleet.register].reverse().sort((a, b) => rank(a) - rank(b));
  const rows = all.slice(0, maxRows).map((e) => [who(e), began(e), place(e), fate(e), handling(e), actions(e)]);
  const empty = fleet.trouble || !fleet.registerKnown ? "The register is not known." : "There has been no emergency in the last day.";
  show(byId("register"), table(["Who", "Began", "Where", "Delivery", "Handling", "#"], rows, empty));
  show(byId("register-note"), all.length > maxRows && `The first ${maxRows} of ${count(all.length)}. The command iwf emergencies lists them all.`);
}

/** @param {Emergency} e */
export const nameOf = (e) => (e.mcId ? labelOf(e) : `ISSI ${e.issi}`);

/** @param {Watcher} watcher */
const watcherText = ({ sink, id }) => (sink === "operator" ? id : `${sink} ${id}`.trim());

/** @param {Emergency} e */
function who(e) {
  return h("div", {},
    h("p", {}, e.mcId && !e.withheld ? h("a", { href: userLink(e.mcId) }, h("bdi", {}, nameOf(e))) : h("bdi", {}, nameOf(e))),
    h("p", e.mcId && !e.reassigned ? "hint" : "warning", !e.mcId ? "No mapping" : `ISSI ${e.issi}${e.reassigned ? ", no longer this user's radio" : ""}`));
}

/** @param {Emergency} e */
const began = (e) => h("div", {}, h("p", {}, timeOfDay(Date.parse(e.startTime))), h("p", "hint", `${age(e.startTime)} ago, ${plural(e.reports, "report")}`));

/** @param {Emergency} e */
function place(e) {
  const { location: fix, withheld, startTime } = e;
  if (!located(fix)) return h("div", {}, h("p", "hint", withheld ? "Hidden from you by the policy" : "No position"), since(e));
  const around = { near: fix, from: Date.parse(startTime) - nearby, to: Date.parse(startTime) + nearby };
  return h("div", {}, h("p", {}, coordinates(fix), " ", fix.doubtful && badge("nofix", "Doubtful")), h("p", "hint", notesOn(fix)), since(e),
    may("QueryHistory") && h("a", { href: historyLink(around) }, "Who was near"));
}

/** @param {Fix} fix */
function notesOn(fix) {
  const taken = fix.fixTime ? `taken ${fix.timeExact ? "" : "up to "}${age(fixTimeOf(fix))} ago` : "time unknown";
  return [fix.cached && "last known", fix.uncertaintyM !== undefined && `± ${metres(fix.uncertaintyM)}`, taken].filter(Boolean).join(", ");
}

/** @param {Emergency} e An entry has the position of its alarm, and ordinary reports do not move that. */
function since({ open, withheld, mcId, issi, location }) {
  const sighting = fleet.users.get(mcId)?.sighting;
  const fix = open && !withheld && sighting?.issi === issi ? sighting.location : undefined;
  if (!located(fix)) return false;
  if (located(location) && (fixTimeOf(fix) <= fixTimeOf(location) || coordinates(fix) === coordinates(location))) return false;
  return h("div", "since", h("p", {}, h("strong", {}, "Since then: ", coordinates(fix)), " ", fix.doubtful && badge("nofix", "Doubtful")),
    h("p", "hint", notesOn(fix)));
}

/** @param {Emergency} e */
function fate({ delivered, open, accepted, lastError }) {
  const takers = accepted.map(({ watcher, fallback }) => watcherText(watcher) + (fallback ? " (fallback)" : ""));
  return h("div", {},
    h("p", {}, delivered ? badge("fresh", "Delivered") : badge(open ? "emergency" : "nofix", "Not delivered")),
    takers.length > 0 && h("p", "hint", `Accepted by ${takers.join(", ")}`),
    !delivered && lastError && h("p", "warning", lastError));
}

/** @param {Emergency} e */
function handling({ acknowledged, closed }) {
  /** @param {string} verb @param {Handling} step */
  const line = (verb, { by, time, reason }) =>
    h("p", {}, `${verb} by `, h("bdi", {}, by ? watcherText(by) : "the gateway"), ` at ${timeOfDay(Date.parse(time))}`, reason && ": ", reason && h("bdi", {}, reason));
  return h("div", {}, acknowledged && line("Acknowledged", acknowledged), closed && line("Closed", closed), !acknowledged && !closed && h("p", "warning", "Not acknowledged"));
}

/** @param {Emergency} e */
const mayHandle = (e) => e.open && (!e.withheld || !e.mcId);

/** @param {Emergency} e */
function actions(e) {
  return h("div", "row-actions", acknowledgeButton(e, "register"), " ", mayHandle(e) && may("CloseEmergency") &&
    h("button", { id: `close-${e.id}`, className: "danger", ariaLabel: `Close the emergency of ${nameOf(e)}`, onclick: () => askToClose(e) }, "Close…"));
}

/** @param {Emergency} e @param {string} where It tells the buttons of one emergency apart. */
export function acknowledgeButton(e, where) {
  if (e.acknowledged || !mayHandle(e) || !may("AcknowledgeEmergency")) return false;
  return h("button", {
    id: `${where}-acknowledge-${e.id}`, className: "primary acknowledge", ariaLabel: `Acknowledge the emergency of ${nameOf(e)}`,
    async onclick(event) {
      // The next emergency moves into this one's place, where the second half of a double click would land.
      if (event.detail > 1) return;
      try {
        await acknowledge(e);
      } catch (failure) {
        const problem = h("p", "error", `The emergency of ${nameOf(e)} is not acknowledged: ${messageOf(failure)}.`);
        openForm("That failed", [problem], h("button", "primary", "Try again"), () => acknowledge(e));
      }
    },
  }, "Acknowledge");
}

/** @param {Emergency} e */
const acknowledge = (e) => call("AcknowledgeEmergency", { emergency: e.id }).then(update);

/** @param {Emergency} e */
function askToClose(e) {
  openForm(`Close the emergency of ${nameOf(e)}?`, [
    !e.delivered && h("p", "warning", "No peer has accepted it. Once it is closed, the gateway stops trying."),
    h("label", {}, "Reason", h("input", { name: "reason", required: true, maxLength: 500, autocomplete: "off" })),
  ], h("button", "danger", "Close emergency"), (value) => call("CloseEmergency", { emergency: e.id, reason: value("reason") }).then(update));
}

/** @param {Emergency} changed It shows at once, ahead of the stream. */
function update(changed) {
  fleet.register = fleet.register.map((e) => (e.id === changed.id ? changed : e));
  announce();
}
