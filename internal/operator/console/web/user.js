// The panel of the selected user.

import { ApiError, call, messageOf, now } from "./api.js";
import { confirmThen } from "./dialog.js";
import { badge, byId, h, show, sideBadge, table } from "./dom.js";
import { editMapping } from "./editor.js";
import { alarmKey, announce, fixTimeOf, fleet, labelOf, located, onFleet, quality, userOf } from "./fleet.js";
import * as format from "./format.js";
import { followUser, showAreas } from "./map.js";
import { historyLink } from "./question.js";
import { silence } from "./siren.js";
import { startTrace } from "./trace.js";

/** Each look at a radio is a line in the audit log, so it is frequent only while the radio is being set up. */
const refreshEvery = { settled: 10_000, pending: 2000 };
/** Tracking from the console ends by itself, so that a forgotten one does not use air time for ever. */
const tracking = { seconds: 30, lasts: 3_600_000 };

let selection = new AbortController();
/** @type {RadioState | undefined} */
let state;
let failure = "";
let me = "";
let refresh = async () => {};

/** @param {Session} session */
export function startUser(session) {
  me = session.name;
  byId("locate").onclick = () => act("locate", "Locating…", async (user) => {
    const fix = await call("Locate", { user, refresh: true });
    if (!located(fix)) throw new ApiError({ code: "NotFound", message: `Not located: ${format.cause(fix.cause)}.` });
    if (user === fleet.selected) followUser(fix);
    return `Located at ${format.timeOfDay(now())}.`;
  });
  byId("track").onclick = () => act("track", "", async (user) => {
    if (tracked()) return call("CancelSubscription", { user }).then(() => "Your tracking has ended.");
    const criteria = [{ id: "console", kind: "interval", value: tracking.seconds }];
    await call("CreateSubscription", { subscription: { mcId: user, criteria, expireTime: new Date(now() + tracking.lasts).toISOString() } });
    return `Tracking every ${tracking.seconds} s for an hour.`;
  });
  byId("edit-user").onclick = () => state && editMapping(state.mapping, refresh);
  byId("clear-emergency").onclick = () => {
    if (!state) return;
    const { mapping } = state;
    confirmThen(`Clear the emergency of ${labelOf(mapping)}?`, "It ends in the gateway, for every watcher. A radio that is still in emergency will raise it again.",
      "Clear emergency", () => call("ClearEmergency", { user: mapping.mcId }).then(refresh));
  };
  onFleet(render);
}

const refreshDelay = () => (document.hidden || (state?.pending && !state.absent) ? refreshEvery.pending : refreshEvery.settled);

const tracked = () => state?.subscriptions.some(({ mcId, watcher }) => mcId === state?.mapping.mcId && watcher.sink === "operator" && watcher.id === me);

/** @param {string} button @param {string} waiting @param {(user: string) => Promise<string>} action */
async function act(button, waiting, action) {
  if (!state || byId(button).ariaDisabled) return;
  const { signal } = selection;
  byId(button).ariaDisabled = "true";
  show(byId("outcome"), waiting);
  const outcome = await action(state.mapping.mcId).catch((error) => h("span", "error", messageOf(error)));
  if (signal.aborted) return;
  await refresh();
  byId(button).ariaDisabled = null;
  show(byId("outcome"), outcome);
}

/** @param {string} user An MC service ID or an ISSI; empty for nobody. */
export function select(user) {
  selection.abort();
  const { signal } = (selection = new AbortController());
  [state, failure, fleet.selected] = [undefined, "", ""];
  byId("user").hidden = byId("trace").hidden = !user;
  byId("locate").ariaDisabled = byId("track").ariaDisabled = null;
  show(byId("outcome"));
  showAreas("selected", []);
  announce();
  if (!user) return;
  followUser(fleet.users.get(user)?.sighting.location);

  /** @type {AbortController | undefined} */
  let trace;
  refresh = async () => {
    const before = state;
    try {
      // Once known, the user is followed by MC service ID, which outlives a swap of radios.
      const answer = await call("GetRadioState", { user: before?.mapping.mcId ?? user });
      if (signal.aborted) return;
      [state, failure, fleet.selected] = [answer, "", answer.mapping.mcId];
    } catch (error) {
      if (signal.aborted) return;
      failure = messageOf(error);
      if (error instanceof ApiError && error.code !== "Unavailable") state = undefined;
    }
    if (state && state.mapping.issi !== before?.mapping.issi) {
      trace?.abort();
      trace = new AbortController();
      startTrace(state.mapping.mcId, AbortSignal.any([signal, trace.signal]));
      followUser(currentUser(state).sighting.location);
      silence(alarmKey(state.mapping));
    }
    byId("trace").hidden = !state;
    showAreas("selected", state?.subscriptions ?? []);
    announce();
  };
  (async () => {
    while (!signal.aborted) {
      if (!document.hidden) await refresh();
      await new Promise((resolve) => setTimeout(resolve, refreshDelay()));
    }
  })();
}

/**
 * The user as on the map, or from the radio's state if the map does not hold them.
 * @param {RadioState} s
 */
function currentUser({ mapping, lastReport, cause, emergency, absent }) {
  const known = fleet.users.get(mapping.mcId);
  return known?.sighting.issi === mapping.issi ? known
    : userOf({ ...mapping, location: lastReport, cause, emergency, stale: absent || Boolean(cause), gone: false });
}

function render() {
  byId("user").classList.toggle("unknown", !state);
  if (!state) {
    show(byId("user-title"), h("h2", {}, failure ? "Cannot show this user" : "Loading…"));
    show(byId("user-facts"), failure && h("p", "error", failure));
    return;
  }
  const { mapping } = state;
  const user = currentUser(state);
  const trust = quality(user);
  const status = user.sighting.lastStatus ?? state.lastStatus;
  show(byId("user-title"),
    h("h2", {}, h("bdi", {}, labelOf(mapping))),
    h("p", "badges", sideBadge(mapping.home),
      user.sighting.emergency && badge("emergency", "Emergency"),
      badge(trust, { fresh: "Fresh", doubtful: "Doubtful", stale: "Stale", nofix: user.sighting.cause === "no-fix" ? "No fix" : "No position" }[trust]),
      state.absent && badge("stale", "Absent"),
      state.triggersSilent && badge("nofix", "Triggers silent"),
      state.registrations.some((r) => r.state === "failed") && badge("nofix", "Not registered"),
      state.restriction && badge("nofix", "Under temporary control"),
      state.trackingOffTime && badge("nofix", "Tracking turned off by the radio"),
      state.disabled && badge("nofix", "Reporting off")));
  show(byId("track"), tracked() ? "Stop tracking" : "Track");
  byId("user-history").setAttribute("href", historyLink({ user: mapping.mcId }));
  byId("clear-emergency").hidden = !user.sighting.emergency;
  show(byId("user-facts"),
    failure && h("p", "error", `Not up to date: ${failure}.`),
    section(trust === "fresh" || user.track.length === 0 ? "Position" : "Last known position", position(user.sighting)),
    section("Mapping", facts({
      "MC ID": mapping.mcId,
      "MCData ID": mapping.mcdataId,
      "MCVideo ID": mapping.mcvideoId,
      ISSI: `${mapping.issi}${mapping.fromRange ? ", by a range rule" : ""}`,
      Profile: mapping.home === "tetra" && (mapping.profile || "default"),
      Address: mapping.address,
      "Talker sharing": mapping.talker,
      "Heard on": state.via,
      "Last status": status && `${format.status(status.value)}, ${format.age(status.time)} ago`,
      Unreadable: state.unreadable > 0 && h("span", "warning", `${format.plural(state.unreadable, "message")} not understood`),
      Backlog: state.backlog > 0 && `${format.plural(state.backlog, "past report")} in the radio`,
      "Last error": state.lastError && h("span", "warning", state.lastError, state.lastErrorTime && `, ${format.age(state.lastErrorTime)} ago`),
    })),
    state.registrations.length > 0 && section("Registration", table(["Peer", "State"], state.registrations.map(registrationRow), "")),
    section("Watchers", state.subscriptions.length > 0 ? h("ul", "watchers", ...state.subscriptions.map(watcherItem)) : h("p", "empty", "Nobody is subscribed.")),
    section("Plan against confirmed", plan(state)));
}

/** @param {string} title @param {Node} body */
const section = (title, body) => h("section", {}, h("h3", {}, title), body);

/** @param {Record<string, import("./dom.js").Child>} values Those that are empty are left out. */
const facts = (values) => h("dl", {}, ...Object.entries(values).flatMap(([name, value]) => (value ? [h("dt", {}, name), h("dd", {}, value)] : [])));

/** @param {Sighting} sighting */
function position({ location: fix, cause }) {
  if (!located(fix)) return h("p", "empty", cause ? `None: ${format.cause(cause)}.` : "None has been reported.");
  const { uncertaintyM, altitudeM, speedKmh, headingDeg } = fix;
  return h("div", {}, h("p", "coordinates", format.coordinates(fix)), facts({
    Taken: `${fix.timeExact ? "" : "up to "}${format.age(fixTimeOf(fix))} ago${fix.reason && ` (${fix.reason})`}`,
    Doubtful: fix.doubtful && h("span", "warning", "it cannot have come here so fast from the position before"),
    "Since then": cause && h("span", "warning", format.cause(cause)),
    Uncertainty: uncertaintyM === undefined ? "not given" : `± ${format.metres(uncertaintyM)}`,
    Speed: [speedKmh !== undefined && `${Math.round(speedKmh)} km/h`, speedKmh !== 0 && headingDeg !== undefined && `heading ${Math.round(headingDeg)}°`].filter(Boolean).join(", "),
    Altitude: altitudeM !== undefined && `${Math.round(altitudeM)} m`,
  }));
}

/** @param {Registration} registration */
function registrationRow({ peer, state, expireTime, problem }) {
  return [peer, h("div", {}, badge({ registered: "fresh", failed: "nofix" }[state] ?? "stale", state[0].toUpperCase() + state.slice(1)),
    state === "registered" && expireTime && h("small", {}, ` for ${format.span((Date.parse(expireTime) - now()) / 1000)}`),
    problem && h("p", "warning", problem))];
}

/** @param {Subscription} subscription */
function watcherItem({ mcId, watcher, criteria, minInterval, expireTime, paused }) {
  const wants = criteria.map((c) => format.trigger(c) + (c.inEmergency ? " in an emergency" : ""));
  const terms = [
    minInterval && parseFloat(minInterval) > 0 && `at least ${format.span(parseFloat(minInterval))} apart`,
    expireTime && `ends in ${format.span((Date.parse(expireTime) - now()) / 1000)}`,
    paused && "paused",
    mcId !== state?.mapping.mcId && `through ${mcId}`,
  ];
  return h("li", {},
    h("p", {}, h("b", {}, watcher.sink), " ", h("bdi", "hint", watcher.id)),
    h("p", {}, wants.join(", "), " ", h("small", {}, terms.filter(Boolean).join(", "))));
}

/** @param {Trigger} a @param {Trigger} b */
const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

/** @param {RadioState} state */
function plan({ plan, confirmed, refused, foreign, pollInterval, triggersSilent }) {
  const spare = [...confirmed];
  /** @param {(t: Trigger) => boolean} matches */
  const take = (matches) => (spare.some(matches) ? spare.splice(spare.findIndex(matches), 1)[0] : undefined);
  const exact = plan.map((wanted) => take((t) => same(t, wanted)));
  const rows = plan.map((wanted, i) => {
    const near = exact[i] ? undefined : take((t) => t.kind === wanted.kind);
    const shortfall = near ? `Holds ${format.trigger(near)}` : refused.some((t) => same(t, wanted)) ? "Refused" : "Not confirmed";
    const polled = pollInterval && wanted.kind === "interval" && parseFloat(pollInterval) <= wanted.value && shortfall === "Not confirmed";
    const held = triggersSilent ? badge("nofix", "Confirmed, but silent") : badge("fresh", "✓ Confirmed");
    return [format.trigger(wanted), exact[i] ? held : polled ? badge("stale", "Polled instead") : badge("nofix", shortfall)];
  });
  rows.push(...spare.map((t) => [format.trigger(t), badge("stale", "To be removed")]), ...foreign.map((t) => [format.trigger(t), badge("stale", "Set by others")]));
  return h("div", {},
    table(["Trigger", "At the source"], rows, pollInterval ? "No triggers are set." : "Nothing is planned."),
    pollInterval && h("p", "hint", `The gateway polls every ${format.span(parseFloat(pollInterval))}.`));
}
