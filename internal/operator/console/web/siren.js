// The sound of an emergency that nobody at this console has looked at yet.

import { byId, show } from "./dom.js";
import { fleet, onFleet } from "./fleet.js";

const setting = "tetra-iwf sound";
const repeatAfter = 4000;
const notes = [880, 660, 880, 660];
const noteSeconds = 0.22;

/** @type {AudioContext | undefined} */
let audio;
let lastSounded = -Infinity;
/** @type {Set<string>} The users whose present emergency has been opened here. */
const seen = new Set();

const wanted = () => localStorage.getItem(setting) !== null;

export function startSiren() {
  byId("sound").onclick = () => {
    if (wanted() && audio?.state === "running") {
      localStorage.removeItem(setting);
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

  for (const id of seen) if (!fleet.users.get(id)?.sighting.emergency) seen.delete(id);
  if (!wanted() || !playable || performance.now() - lastSounded < repeatAfter) return;
  if ([...fleet.users.values()].some(({ sighting }) => sighting.emergency && !seen.has(sighting.mcId))) sound();
}

/**
 * An emergency that begins while its user's panel is open still sounds, until the banner is clicked.
 * @param {string} user The MC service ID of somebody who was just opened.
 */
export function silence(user) {
  if (fleet.users.get(user)?.sighting.emergency) seen.add(user);
}

function sound() {
  if (!audio) return;
  lastSounded = performance.now();
  const [tone, start] = [new OscillatorNode(audio, { type: "triangle" }), audio.currentTime];
  notes.forEach((hertz, i) => tone.frequency.setValueAtTime(hertz, start + i * noteSeconds));
  tone.connect(new GainNode(audio, { gain: 0.4 })).connect(audio.destination);
  tone.start(start);
  tone.stop(start + notes.length * noteSeconds);
}
