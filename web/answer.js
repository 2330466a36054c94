// The panel that shows where a location's calls go.

import { byId, element, fill, milliseconds, relative } from "./dom.js";

/** @typedef {import("./api.js").Answer} Answer */

const ORIGINS = {
  records: "own records",
  cache: "from cache",
  stale: "stale",
  guess: "best guess",
  upstream: "from upstream",
};

/** @param {Answer} answer */
function headline(answer) {
  switch (answer.outcome) {
    case "answer":
      return [element("h3", answer.name), ...answer.uris.map((uri) => element("p.uri", uri))];
    case "redirect":
      return [element("h3", "Redirect"), element("p.uri", answer.target)];
    default:
      return [element("h3", answer.error), element("p.note.down", answer.message)];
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
function verdict({ valid = [], invalid = [], complete = [], similar = [] }) {
  /** @type {[string, string[]][]} */
  const rows = [
    ["Valid", valid.length > 0 ? [valid.join(" ")] : []],
    ["Invalid", invalid.length > 0 ? [invalid.join(" ")] : []],
    ["Complete", complete],
    ["Similar", similar],
  ];
  const cells = rows
    .filter(([, lines]) => lines.length > 0)
    .flatMap(([k, lines]) => [
      element("dt", k),
      element("dd", ...lines.map((line) => element("div", line))),
    ]);
  const list = element("dl", ...cells);
  list.id = "verdict";
  return cells.length > 0 && list;
}

/** @param {Answer} answer */
export function showAnswer(answer) {
  const panel = byId("answer");
  const origin = `${ORIGINS[answer.origin]} · ${milliseconds(answer.elapsed_ms)}`;
  const steps = element("ol", ...answer.why.map((step) => element("li", step)));
  const why = element("details", element("summary", "Why this answer"), steps);
  why.toggleAttribute("open", panel.querySelector("details")?.open ?? false);
  fill(
    panel,
    element("div.row", element("h2", "Answer"), element(`span.badge.${answer.origin}`, origin)),
    ...headline(answer),
    ...answer.warnings.map((warning) => element("p.note.warning", `Warning: ${warning}`)),
    facts(answer),
    verdict(answer),
    answer.why.length > 0 && why,
  );
}

/** @param {string} message Why the question could not be asked. */
export function showFailure(message) {
  fill(byId("answer"), element("h2", "No answer"), element("p.note.down", message));
}
