// What every map has. Leaflet pans, zooms and fetches tiles; a canvas lies under them, and one over.

import { drawBackdrop, loadOutline } from "./backdrop.js";
import { h, show } from "./dom.js";
import { View } from "./mercator.js";
import { addStreets } from "./streets.js";

/** @type {Promise<void> | undefined} */
let outline;

export class Basemap {
  #backdrop = h("canvas", "backdrop");
  #overlay = h("canvas", "overlay");
  #due = false;
  #moved = true;
  #painter;

  /**
   * @param {HTMLElement} element
   * @param {{steer?: () => void, draw: (pen: CanvasRenderingContext2D, view: View) => void}} painter Steering comes first in each frame.
   */
  constructor(element, painter) {
    this.#painter = painter;
    this.element = element;
    this.map = L.map(element, {
      center: [30, 10], zoom: 2, minZoom: 2, maxZoom: 19, zoomSnap: 0.25, wheelPxPerZoomLevel: 100,
      zoomAnimation: false, fadeAnimation: false, attributionControl: false, worldCopyJump: true, trackResize: false,
    });
  }

  /** @param {Session} session @param {HTMLElement} attribution */
  start({ tileUrl, tileFile, tileAttribution }, attribution) {
    const { map, element } = this;
    element.append(this.#backdrop, this.#overlay);
    show(attribution, tileUrl ? tileAttribution : "Outline: Natural Earth");
    if (tileUrl) L.tileLayer(tileUrl, { maxZoom: 19, className: "raster" }).addTo(map);
    if (tileFile) addStreets(map, (credit, trouble) => show(attribution, trouble ? h("span", "warning", `The street map cannot be read: ${trouble}.`) : tileAttribution || credit));
    L.control.scale({ imperial: false, position: "bottomright" }).addTo(map);
    const viewChanged = () => {
      this.#moved = true;
      this.redraw();
    };
    map.on("move zoom", viewChanged);
    new ResizeObserver(() => {
      if (!this.visible()) return;
      map.invalidateSize();
      viewChanged();
    }).observe(element);
    // Without the outline there is still the graticule.
    (outline ??= loadOutline()).then(viewChanged, viewChanged);
  }

  visible() {
    return this.element.clientWidth > 0;
  }

  redraw() {
    if (this.#due) return;
    this.#due = true;
    requestAnimationFrame(() => {
      if (this.visible()) this.#painter.steer?.();
      this.#due = false;
      if (!this.visible()) return;
      const view = new View(this.map);
      if (this.#moved) drawBackdrop(penFor(this.#backdrop, view), view, this.map.getBounds());
      this.#moved = false;
      this.#painter.draw(penFor(this.#overlay, view), view);
    });
  }

  /** @param {Point[]} points At least one. @param {number} maxZoom */
  fit(points, maxZoom) {
    // A fleet astride the antimeridian is one fleet.
    const first = points[0].longitude;
    const corners = points.map((p) => L.latLng(p.latitude, p.longitude - 360 * Math.round((p.longitude - first) / 360)));
    this.map.invalidateSize();
    this.map.fitBounds(L.latLngBounds(corners), { padding: [48, 48], maxZoom, animate: false });
  }
}

/** @param {HTMLCanvasElement} canvas @param {View} view */
function penFor(canvas, view) {
  const [width, height] = [Math.round(view.width * devicePixelRatio), Math.round(view.height * devicePixelRatio)];
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  pen.reset();
  pen.scale(devicePixelRatio, devicePixelRatio);
  return pen;
}
