// The view of groups and functional aliases: the list, and one of them with its members' positions.

import { ApiError, call, lines, may, messageOf, now, post } from "./api.js";
import { confirmThen, openForm } from "./dialog.js";
import { badge, byId, h, inputById, show, sideBadge, table, userLink } from "./dom.js";
import * as format from "./format.js";
import { importFile } from "./import.js";

const pageSize = 200;
const listedMembers = 6;
const tracking = { seconds: 30, lasts: 3_600_000 };
/** Longer than the gateway waits for a silent radio. */
const locateLimit = 120_000;

/** The ID of the group that is open, or nothing for the list. */
let opened = "";
/** @type {Group | undefined} */
let group;
/** @type {Subscription[]} */
let subscriptions = [];
/** @type {Map<string, MemberAnswer["location"]>} What the last "Locate all" has brought so far. */
let answers = new Map();
/** @type {"" | "asking" | "done"} */
let locating = "";
let outcome = "";
let failure = "";
let me = "";
let loads = 0;

/** @param {string} id */
const groupLink = (id) => `#/groups/${encodeURIComponent(id)}`;

/** @param {Group} g */
const labelOf = (g) => g.name || g.id;

/** @param {Session} session */
export function startGroups(session) {
  me = session.name;
  const filter = h("input", { id: "group-filter", type: "search", placeholder: "Name, ID or GSSI", ariaLabel: "Filter groups", autocomplete: "off", oninput: load });
  const hint = "Columns: group_id and member, then any of kind, gssi and name, with a row for each member. A group in the file gets just the members that it has there.";
  byId("view-groups").append(
    h("div", { id: "group-list" },
      h("div", "toolbar", h("h2", {}, "Groups and aliases"), filter,
        h("button", { id: "export-groups", onclick: () => download().catch((error) => fail(`The export failed: ${messageOf(error)}.`)) }, "Export CSV"),
        may("ImportGroups") && h("button", { id: "import-groups", onclick: () => importFile(load, { route: "ImportGroups", title: "Import groups", hint }) }, "Import CSV"),
        may("CreateGroup") && h("button", { id: "add-group", className: "primary", onclick: () => edit(undefined) }, "Add group")),
      h("div", { id: "groups", className: "card" }), h("p", { id: "group-count", className: "hint", role: "status" })),
    h("div", { id: "group" }), h("p", { id: "groups-error", className: "error", role: "alert" }));
  setInterval(() => !byId("view-groups").hidden && answers.size > 0 && renderGroup(), 1000);
}

/** @param {string} id Nothing is the list. */
export function showGroups(id) {
  if (id !== opened) [opened, group, subscriptions, answers, locating, outcome, failure] = [id, undefined, [], new Map(), "", "", ""];
  byId("group-list").hidden = id !== "";
  renderGroup();
  load();
}

/** @param {string} text */
const fail = (text) => show(byId("groups-error"), text);

async function download() {
  const href = URL.createObjectURL(await (await post("ExportGroups", "")).blob());
  h("a", { href, download: "groups.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

async function load() {
  const turn = ++loads;
  try {
    if (opened) {
      const loaded = await Promise.all([call("GetGroup", { nameOrId: opened }), call("ListSubscriptions", { user: opened, pageSize })]);
      if (turn !== loads) return;
      [group, { subscriptions }] = loaded;
      renderGroup();
    } else {
      const page = await call("ListGroups", { filter: inputById("group-filter").value.trim(), pageSize });
      if (turn !== loads) return;
      show(byId("groups"), table(["Name", "Kind", "#GSSI", "Members", "#Users", "#"], page.groups.map(groupRow),
        page.totalSize > 0 ? "No group matches." : "There are none yet. A group or a functional alias is located and tracked as one, and stands for its members as they change."));
      show(byId("group-count"), page.nextPageToken && `These are the first ${format.count(page.groups.length)} of ${format.count(page.totalSize)}. Use the filter for the rest.`);
    }
    fail("");
  } catch (error) {
    if (turn === loads) fail(`This is not up to date: ${messageOf(error)}.`);
  }
}

/** @param {Group} g */
const warnings = (g) => [
  g.problem !== "" && h("p", "error", g.problem),
  g.unmapped.length > 0 && h("p", "warning", `No user is mapped to ${some(g.unmapped)}.`),
];

/** @param {string[]} entries */
const some = (entries) => entries.slice(0, listedMembers).join(", ") + (entries.length > listedMembers ? ` and ${format.count(entries.length - listedMembers)} more` : "");

/** @param {Group} g @param {string} className */
function editButtons(g, className) {
  const remove = () => confirmThen(`Delete ${labelOf(g)}?`, "Whoever tracks it will get no more positions through it. Its members stay mapped.", "Delete", async () => {
    await call("DeleteGroup", { nameOrId: g.id, etag: g.etag }).catch(async (error) => {
      await load();
      throw error;
    });
    if (opened) location.hash = "#/groups";
    else await load();
  });
  return Object.entries({ Edit: () => edit(g), Delete: remove }).map(([verb, onclick]) =>
    may("UpdateGroup") && h("button", { id: `${verb}-${className}-${g.etag}`, className, ariaLabel: `${verb} ${labelOf(g)}`, onclick }, verb));
}

/** @param {Group} g */
function groupRow(g) {
  return [
    h("div", {}, h("a", { href: groupLink(g.id) }, h("bdi", {}, labelOf(g))), g.name !== "" && h("p", "hint", g.id)),
    g.kind, g.gssi > 0 && String(g.gssi), h("div", {}, some(g.members) || h("span", "hint", "nobody"), ...warnings(g)), format.count(g.userCount),
    h("span", "row-actions", ...editButtons(g, "quiet")),
  ];
}

const tracked = () => subscriptions.some(({ watcher }) => watcher.sink === "operator" && watcher.id === me);

function renderGroup() {
  const g = group;
  if (!g) return show(byId("group"), opened && h("p", {}, h("a", { href: "#/groups" }, "All groups")));
  const watchers = subscriptions.map(({ watcher, criteria }) => `${`${watcher.sink} ${watcher.id}`.trim()} (${criteria.map(format.trigger).join(", ")})`);
  show(byId("group"),
    h("div", "toolbar", h("h2", {}, h("a", { href: "#/groups" }, "Groups"), " › ", h("bdi", {}, labelOf(g))), ...editButtons(g, "button"),
      may("CreateSubscription") && h("button", { id: "track-group", onclick: () => act(track) }, tracked() ? "Stop tracking" : "Track all"),
      may("LocateGroup") && h("button", { id: "locate-group", className: "primary", onclick: () => act(locate) }, "Locate all")),
    h("p", "hint", [g.kind === "alias" ? "Functional alias" : "Group", g.id, g.gssi > 0 && `GSSI ${g.gssi}`, watchers.length > 0 && `tracked by ${watchers.join("; ")}`].filter(Boolean).join(" · ")),
    h("div", {}, ...warnings(g)),
    h("p", { id: "group-outcome", className: failure ? "error" : "", role: "status" }, failure || outcome),
    h("div", { id: "members", className: "card" }, table(["#ISSI", "Name", "MC service ID", "Home", "Position", "Taken"], g.users.map(memberRow), "It stands for nobody now.")),
    g.userCount > g.users.length && h("p", "hint", `These are the first ${format.count(g.users.length)} of ${format.plural(g.userCount, "user")}.`));
}

/** @param {Mapping} m */
function memberRow(m) {
  const fix = answers.get(m.mcId);
  return [String(m.issi), h("bdi", {}, m.name), h("a", { href: userLink(m.mcId) }, m.mcId), sideBadge(m.home), ...(fix ? describe(fix) : [unanswered(), ""])];
}

const unanswered = () => locating && h("span", "hint", locating === "asking" ? "waiting…" : "not asked");

/** @param {MemberAnswer["location"]} fix */
function describe({ latitude, longitude, uncertaintyM, fixTime, timeExact, cause, emergency, doubtful }) {
  const alarm = emergency && badge("emergency", "EMERGENCY");
  if (latitude === undefined || longitude === undefined) return [h("span", {}, alarm, " ", h("span", "error", format.cause(cause))), ""];
  return [
    h("span", {}, alarm, " ", format.coordinates({ latitude, longitude }), uncertaintyM !== undefined && ` ± ${format.metres(uncertaintyM)}`, doubtful && h("span", "error", " (doubtful)")),
    fixTime ? `${timeExact ? "" : "up to "}${format.age(fixTime)} ago` : "time unknown",
  ];
}

/** @param {(id: string) => Promise<string>} action */
async function act(action) {
  const id = opened;
  let [said, failed] = ["", ""];
  try {
    said = await action(id);
  } catch (error) {
    failed = `That failed: ${messageOf(error)}.`;
  }
  if (id !== opened) return;
  [outcome, failure] = [said, failed];
  await load();
}

/** @param {string} id */
async function track(id) {
  if (tracked()) return call("CancelSubscription", { user: id }).then(() => "Your tracking has ended.");
  const criteria = [{ id: "console", kind: "interval", value: tracking.seconds }];
  await call("CreateSubscription", { subscription: { mcId: id, criteria, expireTime: new Date(now() + tracking.lasts).toISOString() } });
  return `Tracking every ${tracking.seconds} s for an hour. The map shows the positions.`;
}

/** @param {string} id */
async function locate(id) {
  if (locating === "asking") return outcome;
  /** @type {typeof answers} Its own, so that a late answer cannot show under another group. */
  const heard = new Map();
  [answers, locating, outcome, failure] = [heard, "asking", "Locating…", ""];
  renderGroup();
  let ended = false;
  try {
    for await (const line of lines(await post("LocateGroup", JSON.stringify({ nameOrId: id, refresh: true }), AbortSignal.timeout(locateLimit)))) {
      /** @type {{message?: MemberAnswer, error?: Failure}} */
      const { message, error } = JSON.parse(line);
      if (error) throw new ApiError(error);
      if (message) heard.set(message.location.mcId, message.location);
    }
    ended = true;
  } finally {
    if (answers === heard) locating = ended ? "done" : "";
  }
  const located = [...heard.values()].filter((fix) => fix.latitude !== undefined).length;
  return `${format.count(located)} of ${format.count(heard.size)} located at ${format.timeOfDay(now())}.`;
}

/** @param {string} label @param {string} name @param {Partial<HTMLInputElement>} properties */
const input = (label, name, properties) => h("label", {}, label, h("input", { name, autocomplete: "off", spellcheck: false, ...properties }));

/** @param {Group | undefined} g Undefined for a new one. */
function edit(g) {
  const kinds = Object.entries({ group: "Group", alias: "Functional alias" }).map(([value, text]) => h("option", { value, selected: value === g?.kind }, text));
  openForm(g ? "Edit group" : "Add group", [
    input("MC group ID or alias", "id", { value: g?.id ?? "", required: true, disabled: Boolean(g), placeholder: "sip:company-7@mc.example.org" }),
    input("Name", "name", { value: g?.name ?? "" }),
    h("div", "pair", h("label", {}, "Kind", h("select", { name: "kind" }, ...kinds)),
      input("GSSI", "gssi", { value: String(g?.gssi || ""), inputMode: "numeric", pattern: " *[0-9]{1,8} *", title: "A number from 1 to 16777214", placeholder: "none" })),
    h("label", {}, "Members", h("textarea", { name: "members", rows: 7, spellcheck: false, value: g?.members.join("\n") ?? "", placeholder: "2001-2010\nsip:alice@mc.example.org" })),
    h("p", "hint", "One on each line: an MC service ID, an ISSI or a range of ISSIs."),
  ], h("button", "primary", "Save"), async (value) => {
    const members = value("members").split("\n").map((line) => line.trim()).filter(Boolean);
    const fields = { kind: value("kind"), gssi: Number(value("gssi")), name: value("name"), members };
    await (g
      ? call("UpdateGroup", { nameOrId: g.id, group: { ...fields, etag: g.etag }, updateMask: Object.keys(fields).join(",") })
      : call("CreateGroup", { group: { ...fields, id: value("id") } })).finally(load);
  });
}
