// The admin listener's JSON interface.

/**
 * @typedef {"up" | "down" | "unknown"} State
 * @typedef {"mapping" | "coverage" | "fresh" | "stale" | "uncovered" | "region" | "gap" | "overlap"} Kind
 * @typedef {"records" | "cache" | "stale" | "guess" | "upstream"} Origin
 * @typedef {number[][][]} Rings A polygon's rings of [longitude, latitude], the exterior first.
 * @typedef {{type: "Polygon", coordinates: Rings} | {type: "MultiPolygon", coordinates: Rings[]}} Geometry
 *
 * @typedef {object} Upstream
 * @property {string} server
 * @property {?string} address
 * @property {State} state
 * @property {?number} rtt_ms
 * @property {?string} last_error
 *
 * @typedef {object} Peer
 * @property {string} name
 * @property {string} state
 * @property {?string} problem
 * @property {?string} since
 * @property {?string} last_refusal
 * @property {number} pending
 * @property {number} refused
 * @property {number} held
 * @property {number} rejected
 * @property {number} diverged
 * @property {?string} last_push
 * @property {?string} last_pull
 * @property {?string} last_received
 * @property {?string} last_error
 * @typedef {{server: string, state: string, confirmed: ?string, last_error: ?string}} Followed
 * @typedef {{kind: string, server: string, since: string, location: ?string, detail: string}} Finding
 * @typedef {{section: string, service: string, of: string, covered: number, no_service: number,
 *   stale: number, problem: ?string}} Prefill
 * @typedef {{kind: string, square_metres: number, location: string, sources: string[],
 *   accepted: boolean}} Gap
 * @typedef {{time: string, user: ?string, peer: ?string, action: ?string, dataset: ?string,
 *   effect: string[]}} Change
 *
 * @typedef {object} Status
 * @property {string} state
 * @property {string} revision
 * @property {?string} verified
 * @property {string[]} reached
 * @property {string[]} faults
 * @property {Finding[]} findings
 * @property {Followed[]} followed
 * @property {Prefill[]} prefill
 * @property {Gap[]} gaps
 * @property {string} name
 * @property {string} version
 * @property {string[]} roles
 * @property {number} queries
 * @property {?number} hit_rate
 * @property {Record<Origin, number>} answers
 * @property {{mappings: number, coverage: number}} store
 * @property {{boundaries: number}} cache
 * @property {number} approvals
 * @property {{from: ?string, id: ?string, to: string, until: ?string}[]} diversions
 * @property {?string} tiles
 * @property {string[]} services
 * @property {Upstream[]} upstreams
 * @property {Peer[]} peers
 *
 * @typedef {object} Feature
 * @property {Geometry} geometry
 * @property {{kind: Kind, service: string, name: ?string, uri: ?string, server: ?string,
 *   diverted_from: ?string}} properties
 *
 * @typedef {object} Answer
 * @property {"answer" | "redirect" | "error"} outcome
 * @property {Origin | "default"} origin
 * @property {?string} fallback
 * @property {boolean} diverted
 * @property {string} location
 * @property {[number, number][]} spots
 * @property {?Geometry} shape
 * @property {string[]} [unchecked]
 * @property {string[]} uris
 * @property {?string} name
 * @property {?string} number
 * @property {?string} mapped_service
 * @property {?string} expires
 * @property {?string} target
 * @property {?string} error
 * @property {?string} message
 * @property {string[]} warnings
 * @property {string[]} path
 * @property {string[]} why
 * @property {string[]} [valid]
 * @property {string[]} [invalid]
 * @property {string[]} [complete]
 * @property {string[]} [similar]
 * @property {string[]} civic_boundary
 * @property {?Geometry} boundary
 * @property {number} elapsed_ms
 *
 * @typedef {object} Routes
 * @property {Status} status
 * @property {{bounds: ?number[]}} bounds
 * @property {{features: Feature[], truncated: boolean}} boundaries
 * @property {Answer} query
 * @property {{history: Change[]}} history
 */

/** @type {Map<string, AbortController>} */
const pending = new Map();
// Milliseconds. A query may have to wait for other servers, and the status never does.
const PATIENCE = { status: 4000, bounds: 30000, boundaries: 30000, history: 30000, query: 15000 };

/**
 * Resolves to null if a later call of the same route overtakes this one.
 * @template {keyof Routes} Route
 * @param {Route} route
 * @param {Record<string, string | number>} parameters
 * @returns {Promise<?Routes[Route]>}
 */
export async function get(route, parameters = {}) {
  const controller = new AbortController();
  pending.get(route)?.abort();
  pending.set(route, controller);
  const timer = setTimeout(() => controller.abort("late"), PATIENCE[route]);
  const query = Object.entries(parameters).map(([k, v]) => `${k}=${encodeURIComponent(v)}`);
  try {
    const response = await fetch(`api/${route}?${query.join("&")}`, { signal: controller.signal });
    const body = await response.json();
    if (!response.ok) throw new Error(body.error ?? response.statusText);
    return body;
  } catch (error) {
    if (controller.signal.reason === "late") throw new Error("lostd does not answer in time.");
    if (controller.signal.aborted) return null;
    throw error instanceof TypeError ? new Error("lostd does not answer.") : error;
  } finally {
    clearTimeout(timer);
  }
}
