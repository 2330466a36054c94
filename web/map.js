// The map page: ties the map, the form and the panels to the daemon.

import { showAnswer, showFailure } from "./answer.js";
import { get } from "./api.js";
import { byId, count, fill } from "./dom.js";
import { answerLayer, boundaryLayer, gridLayer } from "./layers.js";
import { showHealth, showStatus } from "./status.js";

const POLL_MS = 2000;
const REDRAW_MS = 30000; // entries go stale with no count changing

const locationField = /** @type {HTMLInputElement} */ (byId("location"));
const serviceField = /** @type {HTMLInputElement} */ (byId("service"));
const switches = [...byId("legend").querySelectorAll("input")];

export const map = L.map("map", {
  preferCanvas: true, zoomControl: false, worldCopyJump: true, minZoom: 1, maxZoom: 19,
  zoomSnap: 0.1,
});

/** @type {Map<string, L.Layer>} */
const layers = new Map();
let drawn = { holdings: "", at: 0 };

/**
 * @param {string} name
 * @param {L.Layer} layer Takes the place of the last one of this name.
 */
function draw(name, layer) {
  layers.get(name)?.remove();
  layers.set(name, layer.addTo(map));
}

/** @param {string} text Empty for none. */
function notify(text) {
  fill(byId("notice"), text).hidden = !text;
}

/** @param {unknown} error */
function reason(error) {
  return error instanceof Error ? error.message : String(error);
}

async function drawBoundaries() {
  const kinds = switches.filter((box) => box.checked).map((box) => box.value);
  const bbox = map.getBounds().pad(0.1).toBBoxString();
  try {
    const found = await get("boundaries", { bbox, zoom: Math.ceil(map.getZoom()), kinds: kinds.join() });
    if (!found) return;
    const features = found.features.filter((feature) => kinds.includes(feature.properties.kind));
    draw("boundaries", boundaryLayer(map, features));
    for (const box of switches) {
      const shown = features.filter((feature) => feature.properties.kind === box.value).length;
      const label = box.closest("label");
      // Only a resolver with prefill has uncovered places, so their switch appears with the first.
      if (label?.hidden && shown) {
        label.hidden = false;
        label.append(document.createElement("b"));
      }
      label?.querySelector("b")?.replaceChildren(box.checked ? count(shown) : "");
    }
    if (found.truncated) notify("Too many boundaries to show them all. Zoom in.");
    else notify(features.length || !kinds.length ? "" : "This server holds no boundaries here.");
  } catch (error) {
    notify(reason(error));
  }
}

/**
 * @param {string} text
 * @returns {?L.Position}
 */
function spotOf(text) {
  const found = text.match(/^(-?[\d.]+)\s*,\s*(-?[\d.]+)$/);
  return found && [Number(found[1]), Number(found[2])];
}

/** @param {boolean} reveal Whether to bring the answer into view. */
async function ask(reveal, validate = false) {
  const question = { location: locationField.value.trim(), service: serviceField.value.trim() };
  const spot = spotOf(question.location);
  byId("answer").classList.add("busy");
  try {
    const answer = await get("query", validate ? { ...question, validate: "1" } : question);
    if (!answer) return;
    showAnswer(answer);
    const { area, layer } = answerLayer(answer.boundary, spot);
    draw("answer", layer);
    if (reveal && area) map.fitBounds(area.getBounds().pad(1), { maxZoom: 15 });
    else if (reveal && spot) map.setView(spot, Math.max(map.getZoom(), 6));
  } catch (error) {
    showFailure(reason(error));
    layers.get("answer")?.remove();
  }
  byId("answer").classList.remove("busy");
}

/** @param {import("./api.js").Status} status */
async function follow(status) {
  if (status.tiles && !layers.has("tiles")) draw("tiles", L.tileLayer(status.tiles, { maxZoom: 19 }));
  if (!drawn.at) {
    const bounds = (await get("bounds"))?.bounds;
    if (bounds) {
      const [west, south, east, north] = bounds;
      map.fitBounds([[south, west], [north, east]], { padding: [40, 60], maxZoom: 12, animate: false });
    }
  }
  const holdings = [status.store.mappings, status.store.coverage, status.cache.boundaries].join();
  if (holdings !== drawn.holdings || Date.now() - drawn.at > REDRAW_MS) {
    drawn = { holdings, at: Date.now() };
    await drawBoundaries();
  }
}

async function poll() {
  try {
    const status = document.hidden && drawn.at ? null : await get("status");
    if (status) {
      showHealth(true);
      showStatus(status);
      await follow(status);
    }
  } catch {
    showHealth(false);
    drawn.holdings = "";
  }
  setTimeout(poll, POLL_MS);
}

function start() {
  // The grid lies under any tiles; the answer lies over the boundaries, whose tooltips still work.
  map.createPane("grid").style.zIndex = "100";
  Object.assign(map.createPane("answer").style, { zIndex: "450", pointerEvents: "none" });
  L.control.zoom({ position: "topright" }).addTo(map);
  L.control.scale({ imperial: false }).addTo(map);
  map.on("moveend", () => {
    draw("grid", gridLayer(map));
    if (drawn.at) drawBoundaries();
  });
  map.on("click", ({ latlng }) => {
    const { lat, lng } = latlng.wrap();
    locationField.value = `${lat.toFixed(6)},${lng.toFixed(6)}`;
    ask(false);
  });
  byId("ask").addEventListener("submit", (event) => {
    event.preventDefault();
    ask(true, event.submitter === byId("validate"));
  });
  byId("legend").addEventListener("change", drawBoundaries);
  map.setView([25, 0], 2);
  poll();
}

start();
