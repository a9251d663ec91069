// Web Mercator on a world one unit wide. Points are projected once, and each
// frame only scales them.

/** @typedef {{x: number, y: number}} XY */

const equator = 40_075_016.686;
const radians = Math.PI / 180;

/** @param {Point} point @returns {XY} */
export function project({ latitude, longitude }) {
  const sine = Math.sin(Math.max(-85.05, Math.min(85.05, latitude)) * radians);
  return { x: longitude / 360 + 0.5, y: 0.5 - Math.atanh(sine) / (2 * Math.PI) };
}

/** @param {number} y The units in a metre there. */
export const perMetre = (y) => Math.cosh((0.5 - y) * 2 * Math.PI) / equator;

/**
 * Projects a line, going the short way across the antimeridian.
 * @param {Point[]} points
 */
export function projectLine(points) {
  const line = points.map(project);
  for (let i = 1; i < line.length; i++) line[i].x -= Math.round(line[i].x - line[i - 1].x);
  return line;
}

/** The part of the world that is on the screen. */
export class View {
  /** @param {L.Map} map */
  constructor(map) {
    const { lat, lng } = map.getCenter();
    this.centre = project({ latitude: lat, longitude: lng });
    this.zoom = map.getZoom();
    this.scale = 256 * 2 ** this.zoom;
    this.width = map.getSize().x;
    this.height = map.getSize().y;
  }

  /** @param {number} x In the copy of the world that is nearest. */
  x(x) {
    const east = x - this.centre.x;
    return (east - Math.round(east)) * this.scale + this.width / 2;
  }

  /** @param {number} y */
  y(y) {
    return (y - this.centre.y) * this.scale + this.height / 2;
  }

  /** @param {number} x @param {number} y @param {number} margin All in pixels. */
  shows(x, y, margin) {
    return x > -margin && y > -margin && x < this.width + margin && y < this.height + margin;
  }

  /**
   * Adds a line to the current path, all in the copy of the world where it starts.
   * @param {CanvasRenderingContext2D} pen
   * @param {XY[]} line
   */
  trace(pen, line) {
    let x = this.x(line[0].x);
    pen.moveTo(x, this.y(line[0].y));
    for (let i = 1; i < line.length; i++) {
      const step = line[i].x - line[i - 1].x;
      x += (step - Math.round(step)) * this.scale;
      pen.lineTo(x, this.y(line[i].y));
    }
  }
}
