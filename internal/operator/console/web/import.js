// Importing a CSV file or a workbook: a dry run first, then all of it or none.

import { messageOf, post } from "./api.js";
import { openForm } from "./dialog.js";
import { h, show, table } from "./dom.js";
import { count, plural } from "./format.js";

const maxErrors = 500;

const mappings = { route: "ImportMappings", title: "Import mappings", hint: "Columns: mc_id and issi, then any of profile, home, name, talker, address, mcdata_id and mcvideo_id." };

/** @param {() => unknown} done */
export function importFile(done, { route, title, hint } = mappings) {
  const chooser = h("input", { type: "file", id: "csv-file", accept: ".csv,.tsv,.txt,.xlsx,.xlsm,text/csv" });
  const preview = h("div", { id: "preview", role: "status" });
  const submit = h("button", { className: "primary", disabled: true }, "Import");
  /** @type {Blob} What was checked is what is imported, even if the file changes. */
  let checked;
  let check = new AbortController();

  /** @param {Imported} result */
  const report = (result) => {
    submit.disabled = result.errors.length > 0 || result.created + result.updated === 0;
    show(preview, ...describe(result));
  };
  // Choosing the same file again, once it is put right, must check it again.
  chooser.onclick = () => (chooser.value = "");
  chooser.onchange = async () => {
    const file = chooser.files?.[0];
    if (!file) return;
    check.abort();
    const { signal } = (check = new AbortController());
    submit.disabled = true;
    show(preview, h("p", "hint", `Checking ${file.name}…`), h("progress"));
    try {
      const data = new Blob([await file.arrayBuffer()]);
      const result = await (await post(`${route}?validate_only`, data, signal)).json();
      checked = data;
      report(result);
    } catch (error) {
      if (!signal.aborted) show(preview, h("p", "error", `${file.name}: ${messageOf(error)}`));
    }
  };
  const dialog = openForm(title, [
    h("p", "hint", `${hint} Of a workbook, the first sheet with such a header is read. Nothing changes until you press Import.`),
    h("label", {}, "CSV or .xlsx file", chooser),
    preview,
  ], submit, async () => {
    show(preview, h("p", "hint", "Importing…"), h("progress"));
    /** @type {Imported} */
    const result = await post(route, checked).then((response) => response.json()).finally(() => show(preview));
    report(result);
    if (result.applied) done();
    return result.applied;
  });
  dialog.classList.add("wide");
}

/** @param {Imported} result */
function describe({ errors, warnings, created, updated, unchanged }) {
  const cautions = warnings.map((warning) => h("p", "warning", `Note: ${warning}.`));
  if (errors.length === 0) return [h("p", "verdict", `${count(created)} new, ${count(updated)} changed, ${count(unchanged)} unchanged.`), ...cautions];
  return [
    h("p", "verdict error", `${plural(errors.length, "bad row")}. Nothing can be imported until all are put right.`),
    ...cautions,
    h("div", { className: "card", tabIndex: 0 }, table(["#Line", "What is wrong"], errors.slice(0, maxErrors).map((e) => [String(e.line), e.message]), "")),
    errors.length > maxErrors && h("p", "hint", `These are the first ${maxErrors}. An import by the command line, with --dry-run, lists them all.`),
  ];
}
