// What is drawn on the map: the boundaries in view, their names, and a grid where tiles are not.

import { colour, element } from "./dom.js";
import { gathered, mainPart, near, outline, widestStretch } from "./shapes.js";

/** @typedef {import("./api.js").Feature} Feature */

const MOST_LABELS = 60;
const LETTER_WIDTH = 6;
const LINE_HEIGHT = 16;
const TOOLTIP = { sticky: true, opacity: 1, direction: "bottom", offset: [0, 12] };

/** @param {Feature} feature */
function nameOf({ properties: p }) {
  return (p.kind === "coverage" ? p.server : p.name) ?? p.uri ?? "";
}

/** @param {Feature} feature */
function tooltip(feature) {
  const { kind, service, uri, diverted_from: from } = feature.properties;
  return element("div", element("b", nameOf(feature)), element("small", uri),
    from && element("small", `diverted from ${from}`), element("small", [kind, service].filter(Boolean).join(" · ")));
}

/**
 * @param {import("./api.js").Kind} kind
 * @param {boolean} crowded
 * @returns {L.PathOptions}
 */
function styleOf(kind, crowded) {
  if (kind === "region") return { color: colour("muted"), weight: 2, fill: false, dashArray: "2 6", interactive: false };
  if (kind === "gap" || kind === "overlap") return { color: colour(kind === "gap" ? "accent" : "uncovered"), weight: 3, fillOpacity: 0.5 };
  const dashed = !crowded && (kind === "coverage" || kind === "stale");
  return {
    color: colour(kind),
    weight: crowded ? 0.5 : 1.25,
    fillOpacity: kind === "coverage" ? 0.08 : 0.16,
    dashArray: dashed ? "5 4" : undefined,
  };
}

/**
 * Names for the boundaries that have room for theirs.
 * @param {L.Map} map
 * @param {{feature: Feature, rings: import("./api.js").Rings}[]} shapes The largest first.
 */
function labels(map, shapes) {
  /** @type {{x: number, y: number, width: number, marker: L.Layer}[]} */
  const placed = [];
  for (const { feature, rings } of shapes.slice(0, 4 * MOST_LABELS)) {
    const { lat, west, east } = widestStretch(rings);
    const name = nameOf(feature);
    const width = name.length * LETTER_WIDTH;
    const [left, right] = [west, east].map((lon) => map.project([lat, lon]));
    const [x, y] = [(left.x + right.x) / 2, left.y];
    const collides = placed.some((other) =>
      Math.abs(other.y - y) < LINE_HEIGHT && Math.abs(other.x - x) < (other.width + width) / 2);
    if (right.x - left.x < 0.8 * width || collides) continue;
    const icon = L.divIcon({ html: element("span", name), className: "label", iconSize: [0, 0] });
    const marker = L.marker([lat, (west + east) / 2], { icon, interactive: false, keyboard: false });
    if (placed.push({ x, y, width, marker }) === MOST_LABELS) break;
  }
  return placed.map(({ marker }) => marker);
}

/**
 * @param {L.Map} map
 * @param {Feature[]} features
 */
export function boundaryLayer(map, features) {
  // Large ones go underneath, so that the pointer finds the small ones that lie in them. So does a
  // parent service, which takes only the calls that its sub-service does not.
  const depth = (/** @type {Feature} */ { properties }) => properties.service?.length ?? 0;
  const shapes = features
    .map((feature) => ({ ...feature, geometry: gathered(feature.geometry, map.getCenter().lng) }))
    .map((feature) => ({ feature, ...mainPart(feature.geometry) }))
    .filter(({ size }) => size > 0)
    .sort((a, b) => depth(a.feature) - depth(b.feature) || b.size - a.size);
  const kinds = [...new Set(features.map((feature) => feature.properties.kind))];
  const styles = Object.fromEntries(kinds.map((k) => [k, styleOf(k, features.length > 400)]));
  const diverted = { color: colour("diverted"), weight: 2, fillOpacity: 0.3 };
  const areas = shapes.map(({ feature }) =>
    outline(feature.geometry, feature.properties.diverted_from ? diverted : styles[feature.properties.kind])
      .bindTooltip(() => tooltip(feature), TOOLTIP));
  return L.layerGroup([...areas, ...labels(map, shapes.filter(({ feature }) => feature.properties.kind !== "region"))]);
}

/** @param {L.Map} map */
export function gridLayer(map) {
  const view = map.getBounds().pad(0.5);
  const least = (view.getEast() - view.getWest()) / 30;
  const decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * ([1, 2, 5].find((n) => n * decade >= least) ?? 10);
  /** @type {L.Position[][]} */
  const lines = [];
  for (let lon = Math.ceil(view.getWest() / step) * step; lon < view.getEast(); lon += step) {
    lines.push([[-85, lon], [85, lon]]);
  }
  for (let lat = Math.ceil(view.getSouth() / step) * step; lat < view.getNorth(); lat += step) {
    lines.push([[lat, view.getWest()], [lat, view.getEast()]]);
  }
  return L.polyline(lines, { color: colour("line"), weight: 1, interactive: false, pane: "grid" });
}

/**
 * The answer's boundary, and the place that was asked about.
 * @param {import("./api.js").Answer} answer
 * @param {number} centre The longitude in view.
 */
export function answerLayer({ boundary, shape, spots }, centre) {
  const style = { color: colour("accent"), weight: 2.5, fillOpacity: 0.2, interactive: false, pane: "answer" };
  const icon = L.icon({ iconUrl: "icon.svg", iconSize: [30, 30], iconAnchor: [15, 29], className: "pin" });
  const middle = spots.length > 0 ? near(spots[0][1], centre) : centre;
  const area = boundary && outline(gathered(boundary, middle), style);
  const asked = shape && outline(gathered(shape, middle), { ...style, color: colour("text"), weight: 1.5, fillOpacity: 0.1 });
  /** @type {L.Position[]} */
  const positions = spots.map(([lat, lon]) => [lat, near(lon, middle)]);
  const pins = positions.map((at) => L.marker(at, { icon, interactive: false, keyboard: false, zIndexOffset: 9999 }));
  return { area, asked, positions, layer: L.layerGroup([area, asked, ...pins].flatMap((part) => (part ? [part] : []))) };
}
