// The panel that shows where a location's calls go.

import { byId, element, fill, locationLink, milliseconds, relative } from "./dom.js";

/** @typedef {import("./api.js").Answer} Answer */

const ORIGINS = {
  records: "own records",
  cache: "from cache",
  stale: "stale",
  guess: "best guess",
  upstream: "from upstream",
  default: "default mapping",
};

/** @type {Record<string, string>} The errors and warnings of RFC 5222 section 13. */
const WORDS = {
  badRequest: "The query is faulty",
  forbidden: "The server refuses to answer",
  internalError: "The server cannot answer",
  locationInvalid: "The location is invalid",
  locationProfileUnrecognized: "The kind of location is unknown",
  SRSInvalid: "The coordinate system is unknown",
  loop: "The query went in a circle",
  notFound: "No centre serves this place",
  serverError: "Another server has failed",
  serverTimeout: "Another server does not answer",
  serviceNotImplemented: "The service is not offered here",
  locationValidationUnavailable: "The address could not be validated",
  serviceSubstitution: "Another service takes these calls",
  defaultMappingReturned: "This is a default, and not the place's own centre",
};

/** @param {string} code */
function inWords(code) {
  return [`${WORDS[code] ?? "A problem"} `, element("code", code)];
}

/** @param {Answer} answer */
function badge({ origin, error, fallback, elapsed_ms: elapsed }) {
  const failed = origin === "upstream" && error && !["notFound", "serviceNotImplemented"].includes(error);
  const text = failed ? "upstream failed" : fallback === "standby" ? "standby" : ORIGINS[origin];
  return element(`span.badge.${failed ? "down" : origin}`, `${text} · ${milliseconds(elapsed)}`);
}

/** @param {Answer} answer */
function headline(answer) {
  switch (answer.outcome) {
    case "answer":
      return [element("h3", answer.name), ...answer.uris.map((uri) => element("p.uri", uri))];
    case "redirect":
      return [element("h3", "Redirect"), element("p.uri", answer.target)];
    default:
      return [element("h3", ...inWords(answer.error ?? "")), element("p.note.down", answer.message)];
  }
}

/** @param {Answer} answer */
function facts(answer) {
  const path = element("ol", ...answer.path.map((server) => element("li", server)));
  path.id = "path";
  /** @type {[string, import("./dom.js").Child][]} */
  const rows = [
    ["Dial", answer.number],
    ["Service", answer.mapped_service],
    ["Boundary", answer.civic_boundary.join("; ")],
    ["Expires", answer.expires && relative(answer.expires)],
    ["Path", answer.path.length > 0 && path],
  ];
  const known = rows.filter(([, value]) => value);
  return element("dl", ...known.flatMap(([k, v]) => [element("dt", k), element("dd", v)]));
}

/**
 * The verdict on an address, with the addresses that the server suggests.
 * @param {Answer} answer
 */
function verdict({ valid, invalid = [], unchecked = [], complete = [], similar = [] }) {
  if (!valid) return [];
  /** @type {[string, import("./dom.js").Child[]][]} */
  const rows = [
    ["Invalid", [invalid.join(" ")]],
    ["Valid", [valid.join(" ")]],
    ["Unchecked", [unchecked.join(" ")]],
    ["Complete", complete.map(locationLink)],
    ["Similar", similar.map(locationLink)],
  ];
  const list = element("dl", ...rows.filter(([, lines]) => lines[0]).flatMap(([k, lines]) =>
    [element("dt", k), element("dd", ...lines.map((line) => element("div", line)))]));
  list.id = "verdict";
  return [element("h3", invalid.length ? `The address is wrong in ${invalid.join(", ")}` : "The address is valid"), list];
}

/**
 * @param {Answer} answer
 * @param {?Answer} validation Of the same address; it may be `answer` itself.
 */
export function showAnswer(answer, validation) {
  const panel = byId("answer");
  const steps = element("ol", ...answer.why.map((step) => element("li", step)));
  const why = element("details", element("summary", "Why this answer"), steps);
  const judged = validation ? verdict(validation) : [];
  // The mapping that comes with a wrong address serves some place near it, and would mislead.
  const unplaced = validation === answer && answer.origin === "default" && judged.length > 0;
  const route = unplaced ? [] : [
    ...headline(answer),
    answer.diverted && element("p.note.diverted", `Diverted: ${answer.why.filter((s) => s.includes("diverted")).join("; ")}`),
    ...answer.warnings.map((warning) => element("p.note.warning", ...inWords(warning))),
    facts(answer),
  ];
  why.toggleAttribute("open", panel.querySelector("details")?.open ?? false);
  fill(
    panel,
    element("div.row", element("h2", "Answer"), !unplaced && badge(answer)),
    ...(validation === answer ? [...judged, ...route] : [...route, ...judged]),
    answer.why.length > 0 && why,
  );
}

/**
 * @param {string} title
 * @param {string} message Why there is no answer, or none yet.
 */
export function showNoAnswer(title, message) {
  fill(byId("answer"), element("h2", title), element("p.note.down", message));
}
