// The map page: ties the map, the form and the panels to the daemon.

import { showAnswer, showNoAnswer } from "./answer.js";
import { get } from "./api.js";
import { byId, count, fill } from "./dom.js";
import { answerLayer, boundaryLayer, gridLayer } from "./layers.js";
import { readLink, writeLink } from "./link.js";
import { showHistory, showStatus, showUnreachable } from "./status.js";

const POLL_MS = 1000;
const SLOW_MS = 1000;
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
let drawn = { holdings: "", at: 0, took: 0 };
/** @type {?Promise<unknown>} */
let following = null;
let service = serviceField.value; // of the drawing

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
    const found = await get("boundaries", { bbox, zoom: Math.ceil(map.getZoom()), service, kinds: kinds.join() });
    if (!found) return;
    const features = found.features.filter((feature) => kinds.includes(feature.properties.kind));
    draw("boundaries", boundaryLayer(map, features));
    for (const box of switches) {
      const shown = features.filter((feature) => feature.properties.kind === box.value).length;
      const label = box.closest("label");
      // Some kinds belong to one role, so their switch appears with the first of them.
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
 * @param {import("./api.js").Answer} answer
 * @param {boolean} reveal
 */
function drawAnswer(answer, reveal) {
  const { area, asked, positions, layer } = answerLayer(answer, map.getCenter().lng);
  const extent = asked ?? area;
  draw("answer", layer);
  if (reveal && extent) map.fitBounds(extent.getBounds().pad(1), { maxZoom: 15 });
  else if (reveal && positions.length > 0) map.fitBounds(positions, { maxZoom: answer.outcome === "answer" ? 15 : 6 });
}

/** @param {boolean} reveal Whether to bring the answer into view. */
async function ask(reveal, validate = false) {
  const question = { location: locationField.value.trim(), service: serviceField.value.trim() };
  const panel = byId("answer");
  const slow = setTimeout(() => showNoAnswer("Waiting", "lostd has not answered yet."), SLOW_MS);
  writeLink({ q: question.location, service: question.service, validate });
  panel.classList.add("busy");
  document.body.classList.add("answered");
  map.invalidateSize();
  try {
    const answer = await get("query", validate ? { ...question, validate: "1" } : question);
    if (!answer) return;
    // Only a validation tells which element of an address has failed.
    const unplaced = question.location.includes("=") && (answer.error === "notFound" || answer.origin === "default");
    showAnswer(answer, validate ? answer : unplaced ? await get("query", { ...question, validate: "1" }) : null);
    drawAnswer(answer, reveal);
  } catch (error) {
    showNoAnswer("No answer", reason(error));
    layers.get("answer")?.remove();
  } finally {
    clearTimeout(slow);
    panel.classList.remove("busy");
  }
  panel.scrollIntoView({ block: "nearest" });
}

/** @param {L.LatLng} position */
function askAt(position) {
  const { lat, lng } = position.wrap();
  locationField.value = `${lat.toFixed(6)},${lng.toFixed(6)}`;
  ask(false);
}

function chooseService() {
  service = serviceField.value.trim();
  if (drawn.at) drawBoundaries();
}

/** Shows what the address bar says, or else all the data. */
async function openLink() {
  const link = readLink();
  const bounds = link.view ? null : (await get("bounds"))?.bounds;
  if (link.view) map.setView([link.view[0], link.view[1]], link.view[2], { animate: false });
  if (bounds) {
    const [west, south, east, north] = bounds;
    map.fitBounds([[south, west], [north, east]], { padding: [40, 60], maxZoom: 12, animate: false });
  }
  serviceField.value = link.service ?? serviceField.defaultValue;
  locationField.value = link.q ?? locationField.value;
  chooseService();
  if (link.q) ask(!link.view, link.validate);
}

/** @param {import("./api.js").Status} status */
async function follow(status) {
  if (status.tiles && !layers.has("tiles")) draw("tiles", L.tileLayer(status.tiles, { maxZoom: 19 }));
  if (!drawn.at) await openLink();
  const holdings = [status.revision, status.cache.boundaries, JSON.stringify([status.gaps, status.prefill])].join();
  const now = Date.now();
  // A busy resolver changes all the time, so drawing gets at most a fifth of it.
  if (now - drawn.at < (holdings === drawn.holdings ? REDRAW_MS : 5 * drawn.took)) return;
  drawn = { holdings, at: now, took: 0 };
  await drawBoundaries();
  drawn.took = Date.now() - now;
  if (status.roles.some((role) => role !== "resolver")) showHistory((await get("history"))?.history ?? []);
}

async function poll() {
  try {
    const status = document.hidden && drawn.at ? null : await get("status");
    if (status) showStatus(status);
    // It may be slow, and the status must not wait for it.
    if (status && !following) {
      following = follow(status).catch((error) => notify(reason(error))).finally(() => (following = null));
    }
  } catch (error) {
    showUnreachable(reason(error));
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
    if (!drawn.at) return;
    const { lat, lng } = map.getCenter();
    writeLink({ view: [lat, lng, map.getZoom()].map((value) => Number(value.toFixed(5))) });
    drawBoundaries();
  });
  map.on("click", ({ latlng }) => askAt(latlng));
  byId("map").addEventListener("keydown", (event) => {
    if (event.key === "Enter" && event.target === event.currentTarget) askAt(map.getCenter());
  });
  byId("ask").addEventListener("submit", (event) => {
    event.preventDefault();
    // Enter repeats what was done last, so that an address can be corrected until it is valid.
    const typed = document.activeElement instanceof HTMLInputElement;
    ask(true, typed ? readLink().validate : event.submitter === byId("validate"));
  });
  document.addEventListener("click", ({ target }) => {
    if (!(target instanceof HTMLElement) || !target.dataset.location) return;
    locationField.value = target.dataset.location;
    locationField.focus();
    ask(true, locationField.value.includes("="));
  });
  serviceField.addEventListener("change", () => {
    writeLink({ service: serviceField.value.trim() });
    chooseService();
  });
  byId("legend").addEventListener("change", drawBoundaries);
  window.addEventListener("hashchange", openLink);
  map.setView([25, 0], 2);
  poll();
}

start();
