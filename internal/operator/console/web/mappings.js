// The view of mappings and range rules.

import { call, download, may, messageOf } from "./api.js";
import { confirmThen } from "./dialog.js";
import { byId, h, inputById, show, sideBadge, table, userLink } from "./dom.js";
import { addRange, editMapping } from "./editor.js";
import { labelOf } from "./fleet.js";
import { count, plural } from "./format.js";
import { importFile } from "./import.js";

const pageSize = 50;
const filter = inputById("mapping-filter");

/** The token of each page up to the one shown. */
let pages = [""];
let nextToken = "";
let loads = 0;

export function startMappings() {
  let pending = 0;
  filter.oninput = () => {
    pages = [""];
    clearTimeout(pending);
    pending = setTimeout(loadMappings, 200);
  };
  byId("next").onclick = () => turnTo([...pages, nextToken]);
  byId("previous").onclick = () => turnTo(pages.slice(0, -1));
  byId("add-mapping").onclick = () => editMapping(undefined, loadMappings);
  byId("add-range").onclick = () => addRange(loadMappings);
  byId("import").onclick = () => importFile(loadMappings);
  byId("export").onclick = () => download("ExportMappings", "", "mappings.csv").catch((error) => show(byId("mappings-error"), `The export failed: ${messageOf(error)}.`));
}

/** @param {string[]} tokens */
function turnTo(tokens) {
  pages = tokens;
  inputById("next").disabled = inputById("previous").disabled = true;
  loadMappings();
}

export async function loadMappings() {
  const load = ++loads;
  try {
    const [page, { ranges }] = await Promise.all([
      call("ListMappings", { filter: filter.value.trim(), pageSize, pageToken: pages.at(-1) }),
      call("ListRanges", {}),
    ]);
    if (load !== loads) return;
    nextToken = page.nextPageToken;
    show(byId("mappings-error"));
    show(byId("mappings"), table(["#ISSI", "Name", "MC service ID", "Home", "Profile", "Talker sharing", "Address", "#"], page.mappings.map(mappingRow),
      page.totalSize > 0 ? "No mapping matches." : "There are no mappings yet. Add one, import a CSV file, or map a span of ISSIs with a range rule."));
    show(byId("mapping-count"), page.totalSize > 0 && `${pages.length > 1 ? `Page ${pages.length}: ` : ""}${count(page.mappings.length)} of ${plural(page.totalSize, "mapping")}`);
    show(byId("ranges"), table(["#First ISSI", "#Last ISSI", "MC service ID", "Home", "Profile", "Talker sharing", "#"], ranges.map(rangeRow),
      "None. A rule maps a whole span of ISSIs; a single mapping overrides it."));
  } catch (error) {
    if (load === loads) show(byId("mappings-error"), `The list is not up to date: ${messageOf(error)}.`);
  }
  inputById("next").disabled = !nextToken;
  inputById("previous").disabled = pages.length === 1;
}

/** @param {string} value */
const orDefault = (value) => value || h("span", "hint", "default");

/** @param {string} verb @param {string} what @param {string} version @param {() => void} onclick */
const action = (verb, what, version, onclick) => h("button", { id: `${verb}-${version}`, className: "quiet", ariaLabel: `${verb} ${what}`, onclick }, verb);

/** @param {Mapping} m */
function mappingRow(m) {
  const remove = () => confirmThen(`Delete ${labelOf(m)}?`, `${m.mcId} will no longer be ISSI ${m.issi}, and its watchers will get no more positions.`,
    "Delete", () => call("DeleteMapping", { user: m.mcId, etag: m.etag }).finally(loadMappings));
  return [
    String(m.issi), h("bdi", {}, m.name), h("a", { href: userLink(m.mcId) }, m.mcId), sideBadge(m.home),
    m.home === "tetra" && orDefault(m.profile), orDefault(m.talker), m.address,
    may("UpdateMapping") && h("span", "row-actions", action("Edit", labelOf(m), m.etag, () => editMapping(m, loadMappings)), action("Delete", labelOf(m), m.etag, remove)),
  ];
}

/** @param {RangeRule} r */
function rangeRow(r) {
  const span = `${r.firstIssi} to ${r.lastIssi}`;
  const remove = () => confirmThen(`Delete the rule for ${span}?`, "Its users will no longer be mapped, and their watchers will get no more positions.",
    "Delete", () => call("DeleteRange", { firstIssi: r.firstIssi }).finally(loadMappings));
  return [
    String(r.firstIssi), String(r.lastIssi), r.template, sideBadge(r.home), orDefault(r.profile), orDefault(r.talker),
    may("DeleteRange") && action("Delete", span, `${r.firstIssi}-${r.lastIssi}`, remove),
  ];
}
