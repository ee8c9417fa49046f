import { redraw } from "./dom.js";

/** `identity` is undefined until the daemon has answered, and null while it wants a token. */
export const session = { identity: undefined, token: sessionStorage.getItem("token") };

export const can = (permission) => session.identity?.permissions.includes(permission) ?? false;
export const pathOf = (networkId, rest = "") => `networks/${encodeURIComponent(networkId)}${rest}`;

export function useToken(token) {
  session.token = token;
  if (token) sessionStorage.setItem("token", token);
  else sessionStorage.removeItem("token");
}

/** Throws an error with the problem document's `status`, `code` and `errors`. */
export async function send(method, path, body, signal = AbortSignal.timeout(300_000)) {
  const response = await fetch(`api/v1/${path}`, {
    method,
    signal,
    headers: session.token ? { Authorization: `Bearer ${session.token}` } : {},
    body: body === undefined || body instanceof Blob ? body : JSON.stringify(body),
  }).catch(() => {
    throw new Error("The daemon does not answer.");
  });
  if (response.ok) return response;
  if (response.status === 401) {
    session.identity = null;
    redraw();
  }
  const problem = await response.json().catch(() => ({ detail: `The server answered ${response.status}.` }));
  throw Object.assign(new Error(problem.detail), {
    status: response.status,
    code: problem.code,
    errors: problem.errors,
  });
}

export async function call(method, path, body, signal) {
  const response = await send(method, path, body, signal);
  return response.status === 204 ? null : response.json();
}

export const get = (path) => call("GET", path, undefined, AbortSignal.timeout(20_000));

const REST_PER_READ = 5;
const MOST_REST_MS = 10_000;

/** A value that is read again on demand. It rests between reads, the longer the slower they are. */
export class Feed {
  value;
  error;
  readAt = 0;
  #read;
  #restMs;
  #isBusy = false;
  #isDue = false;
  #isUrgent = false;
  #resting = null;

  constructor(read, restMs = 100) {
    [this.#read, this.#restMs] = [read, restMs];
  }

  /** For a view to call as it draws, so that only what is shown is read. */
  shown(maxAgeMs = Infinity) {
    const age = performance.now() - this.readAt;
    if (!this.#isBusy && (!this.readAt || this.#isDue || age > (this.error ? 2000 : maxAgeMs))) this.#refresh();
    return this.value;
  }

  /** News of a switch or a fault `isUrgent`, and does not wait for the rest to end. */
  outdate(isUrgent = false) {
    this.#isDue = true;
    this.#isUrgent ||= isUrgent;
    if (isUrgent && this.#resting) this.#wake();
    redraw();
  }

  async #refresh() {
    const started = performance.now();
    [this.#isBusy, this.#isDue, this.#isUrgent] = [true, false, false];
    try {
      [this.value, this.error] = [await this.#read(), undefined];
    } catch (error) {
      // What the daemon itself refuses to state must not be shown from before.
      [this.value, this.error] = [error.status === 404 || error.status === 409 ? undefined : this.value, error];
    }
    this.readAt = performance.now();
    redraw();
    const restMs = this.error || this.#isUrgent ? 0 : REST_PER_READ * (this.readAt - started);
    this.#resting = setTimeout(() => this.#wake(), Math.min(Math.max(this.#restMs, restMs), MOST_REST_MS));
  }

  #wake() {
    clearTimeout(this.#resting);
    [this.#isBusy, this.#resting] = [false, null];
    if (this.#isDue) redraw();
  }
}
