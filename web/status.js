// The heading, and the panels of traffic, upstreams and peers.

import { byId, count, element, fill, milliseconds, relative } from "./dom.js";

/** @typedef {import("./api.js").Status} Status */

/** @type {import("./api.js").Origin[]} */
const ORIGINS = ["records", "cache", "stale", "guess", "upstream"];

/** @param {boolean} up */
export function showHealth(up) {
  fill(byId("health"), up ? "running" : "unreachable").className = `badge ${up ? "up" : "down"}`;
}

/** @param {Status} status */
function showTraffic({ answers, hit_rate: rate, queries }) {
  const bar = element("div.bar");
  for (const origin of ORIGINS.filter((o) => answers[o] > 0)) {
    bar.appendChild(element(`i.${origin}`)).style.flexGrow = String(answers[origin]);
  }
  const keys = ORIGINS.map((o) =>
    element("span", element(`i.dot.${o}`), `${o} ${count(answers[o])}`));
  fill(
    byId("traffic"),
    element("h2", "Cache hit rate"),
    element(
      "div.row",
      element("span.figure", rate === null ? "–" : `${(100 * rate).toFixed(1)}%`),
      element("small", `${count(queries)} ${queries === 1 ? "query" : "queries"}`),
    ),
    bar,
    element("div.keys", ...keys),
  );
}

/**
 * @param {{state: import("./api.js").State, last_error: ?string}} server
 * @param {string} name
 * @param {string} detail
 */
function serverRow({ state, last_error: error }, name, detail) {
  const dot = element(`i.dot.${state}`);
  dot.title = state;
  return element(
    "li",
    element("div.row", element("span", dot, name), element("small", detail)),
    state === "down" && element("p.note.down", error ?? "down"),
  );
}

/** @param {import("./api.js").Upstream} upstream */
function upstreamRow(upstream) {
  const parts = [upstream.address, upstream.rtt_ms !== null && milliseconds(upstream.rtt_ms)];
  return serverRow(upstream, upstream.server, parts.filter(Boolean).join(" · ") || "not asked yet");
}

/** @param {import("./api.js").Peer} peer */
function peerRow(peer) {
  const last = [peer.last_push, peer.last_pull, peer.last_received].filter(Boolean).sort().pop();
  const parts = [
    peer.pending > 0 && `${count(peer.pending)} pending`,
    peer.refused > 0 && `${count(peer.refused)} refused`,
    peer.held > 0 && `${count(peer.held)} held`,
    peer.rejected > 0 && `${count(peer.rejected)} rejected`,
    peer.diverged > 0 && `${count(peer.diverged)} diverged`,
    last ? `synced ${relative(last)}` : "not synced yet",
  ];
  return serverRow(peer, peer.name, parts.filter(Boolean).join(" · "));
}

/**
 * @param {string} id
 * @param {string} title
 * @param {HTMLElement[]} rows
 * @param {import("./dom.js").Child} note
 */
function showList(id, title, rows, note = null) {
  fill(byId(id), element("h2", title), element("ul.list", ...rows), note).hidden = !rows.length;
}

/** @param {string[]} services */
function offerServices(services) {
  // Filling the list closes it, should it be open.
  if (document.activeElement === byId("service")) return;
  fill(byId("services"), ...services.map((service) => element("option", service)));
}

/** @param {Status} status */
export function showStatus(status) {
  document.title = `${status.name} · lostd`;
  fill(byId("name"), status.name);
  fill(byId("about"), [`lostd ${status.version}`, ...status.roles].join(" · "));
  offerServices(status.services);
  showTraffic(status);
  showList("diversions", "Diversions", status.diversions.map(({ from, to, until }) =>
    element("li", element("p.note.warning", `${from} → ${to}${until ? `, until ${until}` : ""}`))));
  showList("upstreams", "Upstreams", status.upstreams.map(upstreamRow));
  const held = `Changes held for approval: ${status.approvals}. See lostctl approvals.`;
  showList("peers", "Sync peers", status.peers.map(peerRow),
    status.approvals > 0 && element("p.note.warning", held));
}
