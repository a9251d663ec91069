// The sound of an emergency that nobody has acknowledged, and nobody at this console has looked at.
// A lower one warns that the console can no longer show any.

import { byId, show } from "./dom.js";
import { alarms, onFleet } from "./fleet.js";

const setting = "tetra-iwf sound";
const repeatAfter = 4000;
const alarmNotes = [880, 660, 880, 660];
const warningNotes = [440, 330];
const noteSeconds = 0.22;

/** @type {AudioContext | undefined} */
let audio;
let lastSounded = -Infinity;
let lastWarned = -Infinity;
/** @type {Map<string, string>} The alarms that are silenced, by key. Each has its entry's ID, once that is known, so that the next entry sounds. */
const seen = new Map();

const wanted = () => localStorage.getItem(setting) !== "off";

export function startSiren() {
  byId("sound").onclick = () => {
    if (wanted() && audio?.state === "running") {
      localStorage.setItem(setting, "off");
    } else {
      localStorage.setItem(setting, "on");
      // Whoever turns it on must hear that it works.
      lastSounded = performance.now();
      allow().then(sound);
    }
    update();
  };
  // After a reload, a browser plays nothing until somebody uses the page.
  for (const type of ["click", "keyup"]) addEventListener(type, () => wanted() && allow());
  if (wanted()) allow();
  onFleet(update);
  update();
}

async function allow() {
  audio ??= new AudioContext();
  await audio.resume();
  update();
}

function update() {
  const playable = audio?.state === "running";
  show(byId("sound"), !wanted() ? "Sound off" : playable ? "Sound on" : "Click to allow sound");
  byId("sound").classList.toggle("warning", wanted() && !playable);

  const all = alarms();
  const keys = new Set(all.map(({ key }) => key));
  for (const { key, entry } of all) if (entry && (entry.acknowledged || seen.get(key) === "")) seen.set(key, entry.id);
  for (const key of seen.keys()) if (!keys.has(key)) seen.delete(key);
  if (!wanted() || !playable || performance.now() - lastSounded < repeatAfter) return;
  if (all.some(({ key, entry }) => !seen.has(key) || (entry && !entry.acknowledged && seen.get(key) !== entry.id))) sound();
}

/**
 * An emergency that begins while its user's panel is open still sounds, until the banner is clicked.
 * @param {string} key That of somebody who was just opened, whether they have an alarm or not.
 */
export function silence(key) {
  const alarm = alarms().find((a) => a.key === key);
  if (alarm) seen.set(key, alarm.entry?.id ?? "");
}

function sound() {
  if (!audio) return;
  lastSounded = performance.now();
  play(audio, alarmNotes);
}

/** Call it again and again for as long as it should be heard. It works before anybody has signed in. */
export function soundWarning() {
  if (!wanted()) return;
  audio ??= new AudioContext();
  if (audio.state !== "running" || performance.now() - lastWarned < repeatAfter) return;
  lastWarned = performance.now();
  play(audio, warningNotes);
}

/** @param {AudioContext} audio @param {number[]} notes */
function play(audio, notes) {
  const [tone, start] = [new OscillatorNode(audio, { type: "triangle" }), audio.currentTime];
  notes.forEach((hertz, i) => tone.frequency.setValueAtTime(hertz, start + i * noteSeconds));
  tone.connect(new GainNode(audio, { gain: 0.4 })).connect(audio.destination);
  tone.start(start);
  tone.stop(start + notes.length * noteSeconds);
}
