// How vector tiles are drawn: dim, so that users stand out, and with the names by which
// a dispatcher directs a crew. It knows the layers of Protomaps, OpenMapTiles and Shortbread.

/** @typedef {import("protomaps-leaflet").Feature} Feature */
/** @typedef {(zoom: number, feature: Feature) => boolean} Filter */

const layers = {
  land: ["earth"],
  green: ["natural", "landcover", "landuse", "land", "park"],
  water: ["water", "ocean", "water_polygons"],
  streams: ["water", "waterway", "water_lines", "physical_line"],
  buildings: ["buildings", "building"],
  borders: ["boundaries", "boundary"],
  roads: ["roads", "transportation", "streets", "transit"],
  roadNames: ["roads", "transportation_name", "street_labels"],
  places: ["places", "place", "place_labels"],
  numbers: ["buildings", "housenumber", "addresses"],
};

/** @param {RegExp} pattern @returns {Filter} Each schema has its own key for what a feature is. */
const kind = (pattern) => (_, { props }) => ["kind", "class", "pmap:kind", "natural", "landuse", "leisure"].some((key) => pattern.test(String(props[key])));

const green = kind(/^(park|forest|wood|grass|grassland|meadow|garden|cemetery|nature_reserve|golf_course|pitch)$/);
const motorway = kind(/^(highway|motorway|trunk)$/);
const main = kind(/^(major_road|medium_road|primary|secondary|tertiary)$/);
const path = kind(/^(path|footway|cycleway|steps|track|bridleway|ferry|aerialway|other)$/);
const town = kind(/^(country|city|town|locality|capital|state_capital)$/);
/** @type {Filter} */
const rail = (zoom, feature) => "railway" in feature.props || kind(/^(rail|light_rail|tram|subway|transit)$/)(zoom, feature);
/** @type {Filter} */
const street = (zoom, feature) => ![motorway, main, path, rail].some((other) => other(zoom, feature));

/** @param {number} atZoom16 @returns {(zoom: number) => number} */
const width = (atZoom16) => (zoom) => Math.max(0.6, atZoom16 * 1.5 ** (zoom - 16));

/** @param {string[]} present The layers that the file says it has. If none holds roads, they are drawn in outline. */
export function streetRules(present) {
  const { PolygonSymbolizer, LineSymbolizer, LineLabelSymbolizer, CenteredTextSymbolizer, GeomType } = protomapsL;
  /**
   * @template Symbolizer
   * @param {string[]} names @param {number} shape @param {Symbolizer} symbolizer @param {Filter} [only] @param {number} [minzoom]
   */
  const rules = (names, shape, symbolizer, only, minzoom) => names.map((dataLayer) => ({
    dataLayer, symbolizer, minzoom,
    /** @type {Filter} */
    filter: (zoom, feature) => feature.geomType === shape && (only?.(zoom, feature) ?? true),
  }));
  /** @param {string[]} names @param {string} fill @param {Filter} [only] */
  const areas = (names, fill, only) => rules(names, GeomType.Polygon, new PolygonSymbolizer({ fill }), only);
  /** @param {string[]} names @param {string} color @param {number} wide @param {Filter} [only] @param {number[]} [dash] */
  const lines = (names, color, wide, only, dash) => rules(names, GeomType.Line,
    new LineSymbolizer({ color, width: width(wide), dash, dashColor: color, lineCap: dash ? "butt" : "round", lineJoin: "round" }), only);
  /** @param {number} size @param {number} [weight] */
  const text = (size, weight = 400) => ({ font: `${weight} ${size}px system-ui, sans-serif`, fill: "#9aabbf", stroke: "#121b26", width: 1.5, lineHeight: 1.25 });
  const foreign = present.some((name) => layers.roads.includes(name)) ? [] : present;
  return {
    paintRules: [
      // Further out, the land of a small extract would hide the outline.
      ...rules(layers.land, GeomType.Polygon, new PolygonSymbolizer({ fill: "#121b26" }), undefined, 8),
      ...areas(layers.green, "#132422", green),
      ...areas(layers.water, "#0f2a42"),
      ...lines(layers.streams, "#0f2a42", 2),
      ...areas(layers.buildings, "#1c2836"),
      ...lines(layers.borders, "#4a5870", 1, undefined, [6, 4]),
      ...lines(layers.roads, "#2c3b4d", 1, path),
      ...lines(layers.roads, "#3a4658", 1, rail, [5, 3]),
      ...lines(layers.roads, "#34455a", 3, street),
      ...lines(layers.roads, "#46596f", 5, main),
      ...lines(layers.roads, "#5d6b7a", 7, motorway),
      ...rules(foreign, GeomType.Polygon, new PolygonSymbolizer({ fill: "#1c283680", stroke: "#34455a", width: 1 })),
      ...lines(foreign, "#46596f", 3),
    ],
    labelRules: [
      ...rules(layers.places, GeomType.Point, new CenteredTextSymbolizer(text(13, 600)), town),
      ...rules([...layers.roadNames, ...foreign], GeomType.Line, new LineLabelSymbolizer({ ...text(11), labelProps: ["name", "ref"] }), undefined, 14),
      ...rules([...layers.places, ...foreign], GeomType.Point, new CenteredTextSymbolizer(text(11, 600)), (zoom, feature) => !town(zoom, feature), 12),
      ...rules(layers.numbers, GeomType.Point, new CenteredTextSymbolizer({ ...text(10), labelProps: ["addr_housenumber", "housenumber"] }), undefined, 18),
    ],
  };
}
