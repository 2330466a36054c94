// The heading and the panels. What is wrong is repeated at the top.

import { byId, count, element, fill, locationLink, milliseconds, relative } from "./dom.js";

/**
 * Some messages name their server already.
 * @param {string} server
 * @param {string | null} message
 */
const about = (server, message) =>
  message?.startsWith(`${server}: `) ? message : `${server}: ${message}`;

/** @typedef {import("./api.js").Status} Status */
/** @typedef {{name: string, tone: string, detail: string, problem?: ?string}} Row */

/** @type {import("./api.js").Origin[]} */
const ORIGINS = ["records", "cache", "stale", "guess", "upstream"];

/**
 * @param {string} state
 * @param {boolean} fine
 */
function showHealth(state, fine) {
  fill(byId("health"), state).className = `badge ${fine ? "up" : "down"}`;
}

/** @param {string} cause Why there is no status. What the panels show is then of the past. */
export function showUnreachable(cause) {
  showHealth("unreachable", false);
  showList("problems", "Needs attention", [element("li", element("p.note.down", cause))]);
  document.body.classList.add("outdated");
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

/** @param {Row} row */
function serverRow({ name, tone, detail, problem }) {
  const dot = element(`i.dot.${tone}`);
  dot.title = tone;
  return element("li", element("div.row", element("span", dot, name), element("small", detail)),
    problem ? element(`p.note.${tone}`, problem) : null);
}

/**
 * Following and verifying tell of a server's present state, and a request only of its own moment.
 * @param {Status} status
 * @returns {Row[]}
 */
function upstreamRows({ upstreams, followed, findings, reached, verified }) {
  const direct = followed.filter(({ server }) => !server.includes(" "));
  const names = new Set([...upstreams, ...direct].map(({ server }) => server));
  return [...names].map((name) => {
    const follow = direct.find(({ server }) => server === name);
    const finding = findings.find(({ server, kind }) => server === name && kind === "down");
    const addresses = upstreams.filter(({ server }) => server === name);
    const up = addresses.find(({ state }) => state === "up");
    const confirmed = follow?.confirmed ? `confirmed ${relative(follow.confirmed)}` : "unconfirmed";
    if (follow?.state === "confirmed") return { name, tone: "up", detail: confirmed };
    if (follow?.last_error) return { name, tone: "down", detail: confirmed, problem: follow.last_error };
    if (finding) return { name, tone: "down", detail: `failed ${relative(finding.since)}`, problem: finding.detail };
    if (verified && reached.includes(name)) return { name, tone: "up", detail: `checked ${relative(verified)}` };
    if (up) return { name, tone: "unknown", detail: `last replied in ${milliseconds(up.rtt_ms ?? 0)}` };
    const problem = addresses.find(({ state }) => state === "down")?.last_error;
    return problem ? { name, tone: "down", detail: "the last request failed", problem }
      : { name, tone: "unknown", detail: "not asked yet" };
  });
}

/**
 * @param {import("./api.js").Peer} peer
 * @returns {Row}
 */
function peerRow(peer) {
  const last = [peer.last_push, peer.last_pull, peer.last_received].filter(Boolean).sort().pop();
  const { pending, refused, held, rejected, diverged } = peer;
  const counts = Object.entries({ pending, refused, held, rejected, diverged })
    .flatMap(([what, n]) => (n > 0 ? [`${count(n)} ${what}`] : []));
  const problem = peer.problem ?? peer.last_error
    ?? (peer.last_refusal && `We refused its record ${peer.last_refusal}`);
  const time = peer.since ? `noticed ${relative(peer.since)}` : last && `heard ${relative(last)}`;
  const state = counts.join(" · ") || (problem ? "" : "nothing pending");
  const tone = peer.state === "down" ? "down" : problem || counts.length ? "warning" : peer.state;
  return { name: peer.name, tone, detail: [state, time].filter(Boolean).join(" · "), problem };
}

/** @param {number} share */
function percent(share) {
  // Rounded down, so that 100% means all of it.
  return `${Math.floor(1000 * share) / 10}%`;
}

/** @param {import("./api.js").Prefill} task */
function prefillRow({ section, service, of, covered, no_service: none, stale }) {
  const bar = element("div.bar", element("i.fresh"));
  /** @type {HTMLElement} */ (bar.firstChild).style.width = percent(covered);
  const notes = [service, none > 0 && `${percent(none)} has no service`, stale > 0 && `${percent(stale)} stale`];
  return element("li", element("div.row", element("span", `${section}: ${of}`), element("b", percent(covered))),
    bar, element("small", notes.filter(Boolean).join(" · ")));
}

/** @param {import("./api.js").Gap} gap */
function gapRow({ kind, square_metres: area, location, sources, accepted }) {
  return element("li", element("span", element(`i.dot.${accepted ? "unknown" : kind}`),
    `${accepted ? "accepted " : ""}${kind} of ${count(area)} m² at `), locationLink(location),
    element("p.note.unknown", sources.join(", ")));
}

/**
 * @param {Status} status
 * @param {Row[]} servers
 */
function problemRows({ findings, faults, prefill, gaps, approvals }, servers) {
  const unaccepted = gaps.filter(({ accepted }) => !accepted).length;
  const texts = new Set([
    ...servers.flatMap(({ name, problem }) =>
      problem && !findings.some(({ detail }) => detail === problem) ? [about(name, problem)] : []),
    ...faults,
    ...prefill.flatMap(({ section, problem }) => (problem ? [`Prefill ${section}: ${problem}`] : [])),
    ...(unaccepted ? ["There are gaps or overlaps that nobody has accepted. See lostctl gaps."] : []),
    ...(approvals ? [`Changes held for approval: ${approvals}. See lostctl approvals.`] : []),
  ]);
  return [
    ...findings.slice(0, 20).map(({ server, detail, since, location }) => element("li",
      element("p.note.down", `${about(server, detail)} (noticed ${relative(since)}) `,
        location ? locationLink(location) : null))),
    ...[...texts].map((text) => element("li", element("p.note.down", text))),
  ];
}

/**
 * @param {string} id
 * @param {string} title
 * @param {HTMLElement[]} rows
 * @param {import("./dom.js").Child} note
 */
function showList(id, title, rows, note = null) {
  // Filling it would take the keyboard's focus from a link in it.
  if (byId(id).contains(document.activeElement)) return;
  fill(byId(id), element("h2", title), element("ul.list", ...rows), note).hidden = !rows.length;
}

/** @param {string[]} services */
function offerServices(services) {
  // Filling the list closes it, should it be open.
  if (document.activeElement === byId("service")) return;
  fill(byId("services"), ...services.map((service) => element("option", service)));
}

/** @param {import("./api.js").Change[]} changes The oldest first. */
export function showHistory(changes) {
  showList("history", "Recent changes", changes.reverse().map(({ time, user, peer, action, dataset, effect }) =>
    element("li",
      element("div.row", element("span", action === "imported" ? `imported ${dataset}` : action ?? "changed"),
        element("small", [user ?? peer, relative(time)].filter(Boolean).join(" · "))),
      ...effect.slice(0, 2).map((line) => element("p.note.unknown", line)))));
}

/** @param {Status} status */
export function showStatus(status) {
  const [upstreams, peers] = [upstreamRows(status), status.peers.map(peerRow)];
  document.title = `${status.name} · lostd`;
  document.body.classList.remove("outdated");
  showHealth(status.state, status.state === "running");
  fill(byId("name"), status.name);
  fill(byId("about"), [`lostd ${status.version}`, ...status.roles].join(" · "));
  offerServices(status.services);
  showList("problems", "Needs attention", problemRows(status, [...upstreams, ...peers]));
  showTraffic(status);
  byId("traffic").hidden = !status.roles.includes("resolver") && status.hit_rate === null;
  showList("prefill", "Prefilled", status.prefill.map(prefillRow));
  showList("diversions", "Diversions", status.diversions.map(({ from, id, to, until }) => element("li",
    element("p.note.diverted", `${from ?? `the area ${id}`} → ${to}${until ? `, ends ${relative(until)}` : ""}`))));
  showList("upstreams", "Upstreams", upstreams.map(serverRow));
  showList("peers", "Sync peers", peers.map(serverRow));
  showList("gaps", "Gaps and overlaps", status.gaps.map(gapRow));
}
