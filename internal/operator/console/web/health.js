// The health view, and its summary in the top bar.

import { call, messageOf } from "./api.js";
import { badge, byId, h, show, table, userLink } from "./dom.js";
import { age, count, plural } from "./format.js";

const pollEvery = 3000;

/** @type {{time: number, status: Status} | undefined} The answer before, from which rates follow. */
let earlier;

export async function startHealth() {
  try {
    const status = await call("GetStatus", {});
    const faults = faultsOf(status);
    summarise(faults.length > 1 ? `${faults[0]}, and ${faults.length - 1} more` : faults[0]);
    show(byId("view-health"), ...view(status));
    show(byId("profiles"), ...status.profiles.map((value) => h("option", { value })));
    earlier = { time: performance.now(), status };
  } catch (error) {
    summarise("Health unknown");
    show(byId("view-health"), h("p", "empty error", `The gateway's health is unknown: ${messageOf(error)}. Trying again…`));
  }
  setTimeout(startHealth, pollEvery);
}

/** @param {string | undefined} fault */
const summarise = (fault) => show(byId("health-summary"), badge(fault ? "nofix" : "fresh", fault ?? "All links up"));

/** @param {Status["queues"][number]} queue It is stuck if nothing that waited at the last look has left. */
function stuck({ name, depth, delivered }) {
  const before = earlier?.status.queues.find((q) => q.name === name);
  return depth > 0 && before !== undefined && before.depth > 0 && before.delivered === delivered;
}

/** @param {Bearer} bearer */
const mostlyUnreadable = ({ unreadable, received }) => Number(unreadable) >= 3 && Number(unreadable) > Number(received);

/** @param {Status} status */
function faultsOf({ store, bearers, peers, feeds, queues, totals, warnings }) {
  return [
    ...(totals?.undeliveredEmergencies ? ["Emergency not delivered"] : []),
    ...(store && !store.up ? ["Store down"] : []),
    ...bearers.filter((b) => !b.up).map((b) => `Bearer ${b.name} down`),
    ...peers.filter((p) => !p.up).map((p) => `Peer ${p.name} down`),
    ...feeds.filter((f) => !f.up).map((f) => `Feed ${f.name} down`),
    ...bearers.filter(mostlyUnreadable).map((b) => `Bearer ${b.name} not understood`),
    ...peers.filter((p) => p.registrations?.failed).map((p) => `Users not registered at ${p.name}`),
    ...queues.filter(stuck).map((q) => `Reports wait for ${q.name}`),
    ...bearers.filter((b) => b.pollingStretch > 1).map((b) => `Bearer ${b.name} short of air time`),
    ...(warnings.some((w) => w.startsWith("auth.oidc.issuer:")) ? ["Sign-in provider down"] : []),
    ...(warnings.some((w) => w.startsWith("history:")) ? ["History has a fault"] : []),
    ...(bearers.length + peers.length === 0 ? ["No links configured"] : []),
  ];
}

/** @param {{up: boolean, lastError: string}} link */
const state = ({ up }) => badge(up ? "fresh" : "down", up ? "Up" : "Down");

/** @param {{up: boolean, lastError: string}} link */
const lastError = ({ up, lastError }) => h("span", up ? "hint" : "warning", lastError);

/** @param {string} dropped */
const losses = (dropped) => h("span", Number(dropped) > 0 ? "warning" : "", count(dropped));

/** @param {string} title @param {Node} body */
const section = (title, body) => h("section", {}, h("h2", {}, title), h("div", "card", body));

/** @param {Bearer} bearer */
function budget({ name, sent, rate, pollingStretch }) {
  const before = earlier?.status.bearers.find((b) => b.name === name);
  const used = earlier && before ? Math.max(0, Number(sent) - Number(before.sent)) / ((performance.now() - earlier.time) / 1000) : undefined;
  return h("div", "budget",
    rate > 0 && h("meter", { max: rate, low: rate * 0.8, high: rate * 0.95, optimum: 0, value: used ?? 0, ariaLabel: "Air budget in use" }),
    `${used?.toFixed(1) ?? "–"}${rate > 0 ? ` of ${count(rate)} SDS/s` : " SDS/s, no limit"}`,
    pollingStretch > 1 && badge("nofix", `Polling ${pollingStretch.toFixed(1)} × slower`));
}

/** @param {Peer} peer */
function refusal({ up, lastRefusal: r }) {
  return r && h("div", {},
    h("p", up ? "" : "warning", `${r.status} ${r.reason}`, h("small", {}, ` to a ${r.of}, ${age(r.time)} ago`)),
    r.warning && h("p", up ? "" : "warning", `Warning: ${r.warning}`),
    h("p", "hint", r.advice));
}

/** @param {Peer[]} peers Those in client mode. */
function registrations(peers) {
  return table(["Peer", "#Registered", "#Pending", "#Failed", "#Reports withheld", "Failures"], peers.map(({ name, withheld, registrations: r }) => [
    name, count(r?.registered ?? 0), count(r?.pending ?? 0), losses(String(r?.failed)), count(withheld),
    h("div", {}, ...(r?.failures ?? []).map((f) => h("p", "warning", h("a", { href: userLink(f.mcId) }, f.mcId), ` ${f.problem}`))),
  ]), "");
}

/** @param {Status} status */
function view({ version, warnings, node, issi, startTime, totals, store, bearers, peers, feeds, queues, nodes }) {
  const clients = peers.filter((p) => p.registrations);
  const tiles = Object.entries({
    Mappings: totals?.mappings, Subscriptions: totals?.subscriptions, "Reports received": totals?.reports,
    "Radios polled": totals?.polled, "Radios absent": totals?.absent, "Requests waiting": totals?.pendingRequests,
  });
  return [
    h("div", "toolbar", h("h2", {}, node ? `Node ${node}` : "Gateway"),
      h("span", "hint", [`ISSI ${issi}`, `version ${version}`, startTime && `up ${age(startTime)}`].filter(Boolean).join(" · "))),
    h("div", "tiles", ...tiles.map(([name, n]) => h("div", "card", h("b", {}, count(n ?? 0)), name))),
    warnings.length > 0 && section("Warnings", table(["Warning"], warnings.map((w) => [h("span", "warning", w)]), "")),
    section("TETRA bearers", table(["Name", "State", "Type", "Network", "Air budget", "#Waiting", "#Sent", "#Received", "#Dropped", "#Unreadable", "Last error"],
      bearers.map((b) => [b.name, state(b), b.type, b.registration, budget(b), count(b.queued), count(b.sent), count(b.received), losses(b.dropped), losses(b.unreadable), lastError(b)]),
      "This node has no bearer. They are set in tetra.bearers.")),
    section("MC peers", table(["Name", "State", "Mode", "Address", "#Sent", "#Received", "Last refusal", "Last error"],
      peers.map((p) => [p.name, state(p), p.mode, p.address, count(p.sent), count(p.received), refusal(p), lastError(p)]),
      "There is no LMS. They are set in mc.peers.")),
    clients.length > 0 && section("Users that this node registers", registrations(clients)),
    feeds.length > 0 && section("Feeds", table(["Name", "State", "Type", "Address", "#Sent", "#Emergencies with no position", "Last error"],
      feeds.map((f) => [f.name, state(f), f.type, f.address, count(f.sent), losses(f.unplacedEmergencies), lastError(f)]), "")),
    section("Notification queues", table(["Towards", "#Waiting", "#Delivered", "#Replaced by newer", "#Dropped", "Last error"],
      queues.map((q) => [q.name, count(q.depth), count(q.delivered), count(q.collapsed), losses(q.dropped), lastError({ ...q, up: !stuck(q) })]),
      "There is nobody to notify.")),
    h("div", "pair",
      section("Store", table(["Type", "State", "Location", "Notes"],
        store ? [[store.type, state(store), store.address, h("div", {}, lastError(store), ...store.warnings.map((w) => h("p", "warning", w)))]] : [],
        "Its state is not known.")),
      section(nodes.length > 1 ? plural(nodes.length, "node") : "Nodes", table(["Name", "#Partitions"],
        nodes.map((n) => [h("span", {}, n.name, " ", n.self && badge("stale", "This node")), count(n.partitions)]),
        "This gateway runs alone."))),
  ];
}
