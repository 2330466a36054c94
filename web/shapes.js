// GeoJSON geometry, as Leaflet and the labels want it.

/** @typedef {import("./api.js").Geometry} Geometry */

/** @param {Geometry} geometry */
function polygons(geometry) {
  return geometry.type === "Polygon" ? [geometry.coordinates] : geometry.coordinates;
}

/**
 * The same longitude, on the copy of the world that is nearest to `centre`.
 * @param {number} lon
 * @param {number} centre
 */
export function near(lon, centre) {
  return lon + 360 * Math.round((centre - lon) / 360);
}

/**
 * Moves each part beside the longitude `centre`, so that data across 180 degrees stays together.
 * @param {Geometry} geometry
 * @param {number} centre
 * @returns {Geometry}
 */
export function gathered(geometry, centre) {
  const coordinates = polygons(geometry).map((rings) => {
    const shift = near(rings[0][0][0], centre) - rings[0][0][0];
    return Math.abs(shift) < 1 ? rings : rings.map((ring) => ring.map(([lon, lat]) => [lon + shift, lat]));
  });
  return { type: "MultiPolygon", coordinates };
}

/**
 * @param {Geometry} geometry
 * @param {L.PathOptions} style
 */
export function outline(geometry, style) {
  return L.polygon(L.GeoJSON.coordsToLatLngs(polygons(geometry), 2), style);
}

/** @param {number[][]} ring */
function area(ring) {
  let twice = 0;
  for (let i = 1; i < ring.length; i++) {
    twice += ring[i - 1][0] * ring[i][1] - ring[i][0] * ring[i - 1][1];
  }
  return Math.abs(twice) / 2;
}

/**
 * The largest part, and its area in square degrees.
 * @param {Geometry} geometry
 */
export function mainPart(geometry) {
  const parts = polygons(geometry).map((rings) => ({ rings, size: area(rings[0]) }));
  return parts.reduce((a, b) => (b.size > a.size ? b : a), { rings: [], size: 0 });
}

/**
 * The widest stretch from west to east that lies inside a polygon, near its middle latitude.
 * A centroid would not do: it may lie in a hole or in a neighbour.
 * @param {import("./api.js").Rings} rings
 */
export function widestStretch(rings) {
  const south = rings[0].reduce((least, [, lat]) => Math.min(least, lat), 90);
  const north = rings[0].reduce((most, [, lat]) => Math.max(most, lat), -90);
  let best = { lat: south, west: 0, east: 0 };
  for (const share of [0.5, 0.4, 0.6, 0.3]) {
    const lat = south + share * (north - south);
    const crossings = rings.flatMap((ring) => ring.slice(1).flatMap(([x, y], i) => {
      const [x0, y0] = ring[i];
      return y0 > lat === y > lat ? [] : [x0 + ((lat - y0) / (y - y0)) * (x - x0)];
    })).sort((a, b) => a - b);
    for (let i = 1; i < crossings.length; i += 2) {
      const [west, east] = [crossings[i - 1], crossings[i]];
      if (east - west > 1.15 * (best.east - best.west)) best = { lat, west, east };
    }
  }
  return best;
}
