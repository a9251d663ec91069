// The marks on the map. Shape and fill tell states and sides apart, as well as colour.

/** @typedef {import("./fleet.js").State} State */

const style = getComputedStyle(document.documentElement);
const ink = "#0a1018";
const headings = 36;
export const symbolSize = 28;

/** @type {Map<string, string>} */
const colours = new Map();

/** @param {string} name One of the style sheet's. */
export function colour(name) {
  const value = colours.get(name) ?? style.getPropertyValue(`--${name}`);
  colours.set(name, value);
  return value;
}

/** @param {State} state @param {string} home */
export const colourOf = (state, home) => colour(state === "fresh" ? home : state);

/** @type {Map<string, HTMLCanvasElement>} */
const drawn = new Map();

/**
 * Returns a picture to stamp, symbolSize pixels square.
 * @param {State} state
 * @param {string} home
 * @param {number} [heading]
 */
export function symbol(state, home, heading) {
  const sector = heading === undefined ? -1 : Math.round((heading / 360) * headings) % headings;
  const key = state + home + sector;
  const picture = drawn.get(key) ?? draw(state, home, sector);
  drawn.set(key, picture);
  return picture;
}

/** @param {State} state @param {string} home @param {number} sector */
function draw(state, home, sector) {
  const canvas = document.createElement("canvas");
  canvas.width = canvas.height = Math.ceil(symbolSize * devicePixelRatio);
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  pen.scale(canvas.width / symbolSize, canvas.width / symbolSize);
  pen.translate(symbolSize / 2, symbolSize / 2);
  const tint = colourOf(state, home);
  const solid = state === "fresh" || state === "emergency";
  const r = state === "emergency" ? 7 : 5.5;
  Object.assign(pen, { fillStyle: tint, strokeStyle: ink, lineWidth: 1.5, lineJoin: "round" });
  if (sector >= 0) {
    pen.save();
    pen.rotate((sector / headings) * 2 * Math.PI);
    pen.fill(new Path2D("M0 -14 L4.5 -7 L0 -8.5 L-4.5 -7 Z"));
    pen.restore();
  }
  const body = new Path2D(home === "mc" ? `M0 ${-r - 1.5} L${r + 1.5} 0 L0 ${r + 1.5} L${-r - 1.5} 0 Z` : "");
  if (home !== "mc") body.arc(0, 0, r, 0, 2 * Math.PI);
  Object.assign(pen, solid ? { strokeStyle: state === "emergency" ? "#fff" : ink } : { fillStyle: ink, strokeStyle: tint });
  pen.fill(body);
  pen.stroke(body);
  if (state === "nofix") pen.stroke(new Path2D("M-6.5 6.5 L6.5 -6.5"));
  return canvas;
}
