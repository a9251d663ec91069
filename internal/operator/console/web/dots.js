// A crowd, as a dot for each user. Writing the pixels here spares the canvas
// ten thousand rectangles a frame.

import { colour } from "./symbols.js";

/** @type {ImageData | undefined} */
let picture;

/** @param {string} name One of the style sheet's colours. */
function pixel(name) {
  const channels = [1, 3, 5].map((at) => parseInt(colour(name).slice(at, at + 2), 16));
  return new Uint32Array(Uint8Array.of(...channels, 255).buffer)[0];
}

/**
 * Replaces all that is on the canvas. A fresh user is a square, any other a dash.
 * @param {CanvasRenderingContext2D} pen
 * @param {import("./overlay.js").Mark[]} marks
 */
export function drawDots(pen, marks) {
  const { width, height } = pen.canvas;
  if (picture?.width !== width || picture.height !== height) picture = new ImageData(width, height);
  const pixels = new Uint32Array(picture.data.buffer).fill(0);
  const [tetra, mc, stale, nofix] = ["tetra", "mc", "stale", "nofix"].map(pixel);
  const ratio = devicePixelRatio;
  const [side, dash] = [Math.round(3 * ratio), Math.ceil(ratio)];
  for (const { user, state, x, y } of marks) {
    const tint = state === "fresh" ? (user.sighting.home === "mc" ? mc : tetra) : state === "stale" ? stale : nofix;
    const tall = state === "fresh" ? side : dash;
    const left = Math.round(x * ratio - side / 2);
    const top = Math.round(y * ratio - tall / 2);
    if (left < 0 || top < 0 || left + side > width || top + tall > height) continue;
    for (let row = top; row < top + tall; row++) {
      for (let column = left; column < left + side; column++) pixels[row * width + column] = tint;
    }
  }
  pen.putImageData(picture, 0, 0);
}
