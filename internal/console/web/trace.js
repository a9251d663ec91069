// The sequence chart of the selected user's messages.

import { follow, may } from "./api.js";
import { arrowKeys, byId, h, show } from "./dom.js";
import { plural, timeOfDay } from "./format.js";

const maxMessages = 200;
const list = byId("messages");
arrowKeys(list);

/** @param {string} user @param {AbortSignal} signal */
export function startTrace(user, signal) {
  if (!may("TraceMessages")) return;
  /** The newest message is decoded until the reader picks one. */
  let picked = false;
  list.replaceChildren();
  show(byId("trace-note"));
  show(byId("decoded-title"), "Decoded");
  show(byId("decoded-text"), "A message's PDU or XML shows here.");
  follow("TraceMessages", { user }, {
    message({ event }) {
      show(byId("trace-note"), !event && list.childElementCount === 0 && "Listening. Messages appear as they pass through this node: Locate now sends one.");
      if (!event) return;
      const atEnd = list.scrollHeight - list.scrollTop - list.clientHeight < 40;
      const item = arrow(event);
      item.onfocus = item.onclick = () => {
        picked = true;
        decode(item, event);
      };
      list.append(item);
      if (list.childElementCount > maxMessages) list.firstChild?.remove();
      if (!picked) decode(item, event);
      if (atEnd) list.scrollTop = list.scrollHeight;
    },
    broken: (why) => show(byId("trace-note"), h("span", "error", `Messages are being missed: ${why}.`)),
  }, signal);
}

/** @param {TraceEvent} event */
const direction = ({ inbound, party }) => `${inbound ? "from" : "to"} ${party}`;

/** @param {TraceEvent} event */
function arrow(event) {
  const rightwards = event.inbound === (event.side === "tetra");
  return h("button", { className: `${event.side} ${rightwards ? "rightwards" : "leftwards"}`, tabIndex: -1, title: `${event.summary}, ${direction(event)}` },
    h("time", {}, timeOfDay(Date.parse(event.time))),
    h("span", "arrow", event.missed > 0 && h("b", "warning", `${plural(event.missed, "message")} missed · `), event.summary, " ", h("small", {}, direction(event))));
}

/** @param {HTMLElement} item @param {TraceEvent} event */
function decode(item, event) {
  const before = list.querySelector("[aria-current]");
  if (before) Object.assign(before, { ariaCurrent: null, tabIndex: -1 });
  Object.assign(item, { ariaCurrent: "true", tabIndex: 0 });
  show(byId("decoded-title"), `${event.summary}, ${direction(event)}`);
  const text = event.detail || "This message has no body.";
  byId("decoded-text").replaceChildren(...(text.trimStart().startsWith("<") ? markUp(text) : [text]));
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
