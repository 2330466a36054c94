// The query and the view, as the address bar keeps them. A fragment reaches no server's log.

/**
 * @typedef {object} Link
 * @property {?string} q
 * @property {?string} service
 * @property {boolean} validate
 * @property {?number[]} view Latitude, longitude and zoom.
 */

/** @returns {Link} */
export function readLink() {
  const parameters = new URLSearchParams(window.location.hash.slice(1));
  const view = parameters.get("view")?.split(",").map(Number) ?? [];
  return {
    q: parameters.get("q"),
    service: parameters.get("service"),
    validate: parameters.has("validate"),
    view: view.length === 3 && view.every(Number.isFinite) ? view : null,
  };
}

/** @param {Partial<Link>} changes */
export function writeLink(changes) {
  const { q, service, validate, view } = { ...readLink(), ...changes };
  const parameters = Object.entries({ q, service, validate: validate && "1", view: view?.join() })
    .flatMap(([name, value]) => value ? [`${name}=${encodeURIComponent(value)}`] : []);
  history.replaceState(null, "", `#${parameters.join("&").replace(/%2C|%3A/g, decodeURIComponent)}`);
}
