// The operator's own PMTiles file as a layer of a map. The browser reads it by ranges.

import { ApiError, messageOf, send } from "./api.js";
import { streetRules } from "./streetstyle.js";

const retryAfter = 5000;
const vectorTiles = 1;

/** @type {Promise<unknown> | undefined} */
let libraries;

/** @param {string} src */
const load = (src) => new Promise((onload, onerror) => document.head.append(Object.assign(document.createElement("script"), { src, onload, onerror })));

/**
 * Adds the layer, and makes it anew after a failure, or when the file has been replaced.
 * @param {L.Map} map
 * @param {(credit: string, trouble: string) => void} tell
 * @param {L.GridLayer} [old] It stays until there is a new one.
 */
export async function addStreets(map, tell, old) {
  let [layer, credit, ended] = [old, "", false];
  /** @param {string} trouble @param {number} wait */
  const startAgain = (trouble, wait) => {
    if (ended) return;
    ended = true;
    tell(credit, trouble);
    setTimeout(() => addStreets(map, tell, layer), wait);
  };
  /** @param {unknown} error */
  const fail = (error) => {
    if (error instanceof Error && error.name === "AbortError") return;
    startAgain(error instanceof ApiError ? messageOf(error) : "its file is damaged, or the gateway cannot be reached", retryAfter);
  };
  try {
    await (libraries ??= Promise.all([load("lib/pmtiles.js"), load("lib/protomaps-leaflet.js")]));
  } catch (error) {
    libraries = undefined;
    return fail(error);
  }
  try {
    const archive = openArchive(() => startAgain("", 0), fail);
    const header = await archive.getHeader();
    const metadata = /** @type {TileMetadata} */ (header.jsonMetadataLength > 0 ? await archive.getMetadata() : {});
    if (ended) return;
    layer = header.tileType === vectorTiles ? vectorLayer(archive, header, metadata) : rasterLayer(archive, header, fail);
    old?.remove();
    // A map that has had nobody to show yet shows the file's area.
    const unused = !old && map.getZoom() === map.getMinZoom() && map.getSize().x > 0;
    if (unused && header.maxLat > header.minLat) map.fitBounds([[header.minLat, header.minLon], [header.maxLat, header.maxLon]], { animate: false });
    layer.addTo(map);
    // The credit is markup, of which only the text is shown.
    credit = new DOMParser().parseFromString(metadata.attribution ?? "", "text/html").body.textContent ?? "";
    tell(credit, "");
  } catch (error) {
    fail(error);
  }
}

/** @param {() => void} replaced @param {(error: unknown) => void} fail */
function openArchive(replaced, fail) {
  const archive = new pmtiles.PMTiles({
    getKey: () => "map",
    async getBytes(offset, length, signal, expected) {
      const response = await send("map.pmtiles", { signal, headers: { Range: `bytes=${offset}-${offset + length - 1}` } });
      const etag = response.headers.get("ETag") ?? undefined;
      if (expected && etag !== expected) {
        replaced();
        throw new DOMException("the file has been replaced", "AbortError");
      }
      return { data: await response.arrayBuffer(), etag };
    },
  });
  // The vector layer only logs a tile that it could not get, and a hole in the map must show.
  const getTile = archive.getZxy.bind(archive);
  archive.getZxy = (...which) => getTile(...which).catch((error) => {
    fail(error);
    throw error;
  });
  return archive;
}

/** @typedef {import("pmtiles").PMTiles} Archive */
/** @typedef {import("pmtiles").Header} Header */

/** @param {Archive} archive @param {Header} header @param {TileMetadata} metadata @returns {L.GridLayer} */
function vectorLayer(archive, { minZoom, maxZoom }, metadata) {
  const layers = (metadata.vector_layers ?? []).map(({ id }) => id);
  // A tile is drawn at twice its size, and so one level closer.
  return protomapsL.leafletLayer({ url: archive, maxDataZoom: maxZoom, minZoom: minZoom + 1, ...streetRules(layers) });
}

/** @param {Archive} archive @param {Header} header @param {(error: unknown) => void} fail */
function rasterLayer(archive, { minZoom, maxZoom }, fail) {
  /** @param {L.Coords} at @param {HTMLCanvasElement} canvas */
  const paint = async ({ z, x, y }, canvas) => {
    const tile = await archive.getZxy(z, x, y);
    if (!tile) return;
    const picture = await createImageBitmap(new Blob([tile.data]));
    Object.assign(canvas, { width: picture.width, height: picture.height });
    canvas.getContext("bitmaprenderer")?.transferFromImageBitmap(picture);
  };
  return Object.assign(L.gridLayer({ minZoom, maxNativeZoom: maxZoom, className: "raster" }), {
    /** @param {L.Coords} at @param {L.DoneCallback} done */
    createTile(at, done) {
      const canvas = document.createElement("canvas");
      paint(at, canvas).catch(fail).then(() => done(undefined, canvas));
      return canvas;
    },
  });
}
