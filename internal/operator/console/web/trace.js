// The sequence chart of the selected user's messages.

import { follow, may } from "./api.js";
import { layOut } from "./decoded.js";
import { arrowKeys, byId, h, show } from "./dom.js";
import { plural, timeOfDay } from "./format.js";

const maxMessages = 200;
const list = byId("messages");
arrowKeys(list);

/** @param {string} user @param {AbortSignal} signal */
export function startTrace(user, signal) {
  if (!may("TraceMessages")) return;
  // The newest message with a body is decoded, until the reader picks one. This button is there while they have.
  const resume = byId("newest");
  let showNewest = () => {};
  resume.hidden = true;
  resume.onclick = () => {
    resume.hidden = true;
    showNewest();
    list.scrollTop = list.scrollHeight;
  };
  list.replaceChildren();
  show(byId("trace-note"));
  show(byId("decoded-title"), "Decoded");
  show(byId("decoded-text"), "A message's PDU or XML shows here.");
  follow("TraceMessages", { user }, {
    message({ event }) {
      show(byId("trace-note"), !event && list.childElementCount === 0 && "Listening. Messages appear as they pass: Locate now sends one.");
      if (!event) return;
      const atEnd = list.scrollHeight - list.scrollTop - list.clientHeight < 40;
      const item = arrow(event);
      item.onfocus = item.onclick = () => {
        resume.hidden = false;
        decode(item, event);
      };
      list.append(item);
      if (list.childElementCount > maxMessages) list.firstChild?.remove();
      if (event.detail || list.childElementCount === 1) showNewest = () => decode(item, event);
      if (!resume.hidden) return;
      showNewest();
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
  return h("button", { className: `${event.side} ${rightwards ? "rightwards" : "leftwards"}${event.detail ? "" : " bare"}`, tabIndex: -1 },
    h("time", {}, timeOfDay(Date.parse(event.time))),
    h("span", "arrow", event.missed > 0 && h("b", "warning", `${plural(event.missed, "message")} missed · `), event.summary, " ", h("small", {}, direction(event))));
}

/** @param {HTMLElement} item @param {TraceEvent} event */
function decode(item, event) {
  if (item.ariaCurrent) return;
  const before = list.querySelector("[aria-current]");
  if (before) Object.assign(before, { ariaCurrent: null, tabIndex: -1 });
  Object.assign(item, { ariaCurrent: "true", tabIndex: 0 });
  show(byId("decoded-title"), `${event.summary}, ${direction(event)}`);
  byId("decoded-text").replaceChildren(...layOut(event.detail || "This message has no body."));
}
