// Asking the admin listener, and what it answers.

/**
 * @typedef {{level: string, title: string, detail: string}} Alert
 * @typedef {{reason: string, decision: string, by: string, site: string?, app: string?, claimed: boolean,
 *   others: boolean, count: number, backend_accepted: number, backend_refused: number, last_time: number,
 *   request_id: string, status: number, hint: string}} Group
 * @typedef {{time: number, counts: number[], failed: number[]}} Sample
 * @typedef {{version: string, time: number, started: number, not_ready: string?, alerts: Alert[],
 *   replica: string, summed: string[],
 *   replicas: {id: string, name: string, version: string, hash: string, last_contact: number, running: boolean}[],
 *   configuration: {hash: string, last_reload: number?}, sites: {site: string, enforce: boolean}[],
 *   decisions: string[], totals: number[], failed: number[], traffic: Sample[], refusals: Group[],
 *   keys: {issuer: string, issuer_name: string?, key: string, subject: string?, starts: number?, expires: number?,
 *     last_use: number?, blocked: boolean}[],
 *   certificates: {use: string, name: string, key: string, subject: string, starts: number, expires: number}[],
 *   blocks: {kind: string, value: string, added: number?, by: string?, until: number?, note: string?}[],
 *   has_more_blocks: boolean,
 *   key_sources: {issuer: string, url: string, last_success: number?, error: string?}[],
 *   apps: {app: string, name: string?, issuer: string, key: string, count: number, refused: number, users: number,
 *     in_flight: number, last_time: number}[],
 *   services: {service: string, address: string, last_success: number?, error: string?}[],
 *   backends: {site: string, backend: string, up: boolean, in_flight: number, draining: boolean}[]}} Status
 * @typedef {{allowed: boolean, reason: string?, status: number?, decision: string, hint: string?, request: string,
 *   tokens: {part: string, header: unknown, claims: unknown}[], identity: Record<string, string>,
 *   checks: {check: string, passed: boolean, found: string, expected: string}[]}} Explanation
 */

/** The secret is kept only in memory. It may have come in the page's address, as a Basic password. */
let secret = passwordInAddress();

function passwordInAddress() {
  const { password } = new URL(document.baseURI);
  try {
    return decodeURIComponent(password);
  } catch {
    return password;
  }
}

export const hasSecret = () => secret !== "";
/** @param {string} typed */
export const useSecret = (typed) => (secret = typed.trim());

/** An answer other than 200, or with status 0 none. */
export class GatewayError extends Error {
  /** @param {string} message @param {number} status */
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

/** @param {unknown} error */
export const cause = (error) => (error instanceof Error ? error.message : String(error));
/** @param {unknown} error */
export const statusOf = (error) => (error instanceof GatewayError ? error.status : 0);

/** @param {string} path @param {{seconds?: number, post?: unknown}} [options] */
export async function ask(path, { seconds = 20, post } = {}) {
  // `fetch` refuses a base URL with a password in it, and the path may have a proxy's prefix.
  const url = new URL(path, location.origin + location.pathname);
  const headers = new Headers({ "X-Requested-With": "realmgate-page" });
  // Basic can carry any character, which a Bearer header cannot.
  if (secret) headers.set("Authorization", `Basic ${btoa(String.fromCharCode(...new TextEncoder().encode(`:${secret}`)))}`);
  if (post) headers.set("Content-Type", "application/json");
  const request = post ? { method: "POST", body: JSON.stringify(post) } : {};
  const silence = () => Promise.reject(new GatewayError("The gateway does not answer.", 0));
  const response = await fetch(url, { ...request, headers, signal: AbortSignal.timeout(seconds * 1000) }).catch(silence);
  const text = await response.text().catch(silence);
  if (!response.ok) throw new GatewayError(text.trim().slice(0, 300) || `It answered ${response.status}.`, response.status);
  return JSON.parse(text);
}
