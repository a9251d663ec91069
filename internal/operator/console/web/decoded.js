// A message's body, laid out for a narrow pane.

import { h, table } from "./dom.js";

/** A row of the table that the gateway prints for a LIP PDU: bit, length, field, value and meaning. */
const field = /^ *(\d+) +(\d+) {2}( *)(.+?) +(\d+)(?: {2}(.*))?$/;

/** @param {string} text @returns {(Node | string)[]} */
export function layOut(text) {
  if (text.trimStart().startsWith("<")) return markUp(text);
  const [heading, ...lines] = text.trimEnd().split("\n");
  const rows = lines.map((line) => field.exec(line)).filter((match) => match !== null);
  if (!/^ *bit +bits /.test(heading) || rows.length < lines.length) return [text];
  return [table(["Field", "Meaning", "#Value", "#Bits"], rows.map(([, offset, bits, indent, name, value, meaning]) => [
    indent + name, meaning, value, Number(bits) > 1 ? `${offset}–${Number(offset) + Number(bits) - 1}` : offset,
  ]), text)];
}

/**
 * Dims the tags of XML, and indents it if it came on one line.
 * @param {string} xml
 */
function markUp(xml) {
  let depth = 0;
  const indented = xml.trim().split("\n").length > 2 ? xml : xml.trim().split(/(?<=>)\s*(?=<)/).map((line) => {
    if (line.startsWith("</")) depth = Math.max(0, depth - 1);
    const indent = "  ".repeat(depth);
    if (/^<[^/?!][^<]*[^/]>$/.test(line)) depth++;
    return indent + line;
  }).join("\n");
  return indented.split(/(<[^<>]*>)/).map((part, i) => (i % 2 ? h("span", "tag", part) : part));
}
