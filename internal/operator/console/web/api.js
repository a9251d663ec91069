// Calls to the gateway. The token travels in a header, never in a cookie, so no
// other site can make the browser send it.

const tokenKey = "tetra-iwf token";
/** Three missed heartbeats mean that the gateway is gone. */
const silenceLimit = 10_000;
/** Longer than the gateway waits for a silent radio. */
const callLimit = 120_000;
const retryAfter = 2_000;

/** @type {Session | undefined} */
let session;
let clockOffset = 0;

export class ApiError extends Error {
  /** @param {Failure} failure */
  constructor(failure) {
    super(failure.message);
    this.code = failure.code;
    this.field = failure.field ?? "";
  }
}

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof ApiError ? error.message : "the gateway cannot be reached");

/** The gateway's time, in milliseconds. */
export const now = () => Date.now() + clockOffset;

/** @param {string} method */
export const may = (method) => session?.may.includes(method) ?? false;

export const hasToken = () => sessionStorage.getItem(tokenKey) !== null;

/** @param {string} [token] Without one, the tab's own or the browser's certificate. */
export async function signIn(token) {
  if (token) sessionStorage.setItem(tokenKey, token);
  try {
    return (session = await call("Session", {}));
  } catch (error) {
    if (token || (error instanceof ApiError && error.code === "Unauthenticated")) sessionStorage.removeItem(tokenKey);
    throw error;
  }
}

/** Reloading leaves no position behind in the page. */
export function signOut() {
  sessionStorage.removeItem(tokenKey);
  location.reload();
}

/** @param {Failure} failure */
function refusal(failure) {
  if (session && failure.code === "Unauthenticated") location.reload();
  return new ApiError(failure);
}

/** @param {string} route @param {BodyInit} body @param {AbortSignal} [signal] */
export async function post(route, body, signal) {
  const token = sessionStorage.getItem(tokenKey);
  const response = await fetch(`api/${route}`, { method: "POST", body, signal, headers: token ? { Authorization: `Bearer ${token}` } : {} });
  if (response.ok) return response;
  if (response.headers.get("Content-Type") === "application/json") throw refusal(await response.json());
  throw new ApiError({ code: "Unavailable", message: `the gateway's address answered with HTTP ${response.status}` });
}

/**
 * @template {keyof Calls} M
 * @param {M} method
 * @param {Calls[M][0]} request
 * @returns {Promise<Calls[M][1]>}
 */
export async function call(method, request) {
  return (await post(method, JSON.stringify(request), AbortSignal.timeout(callLimit))).json();
}

/**
 * Follows a stream until signal ends it, and starts it again whenever it breaks.
 * @template {keyof Streams} M
 * @param {M} method
 * @param {Streams[M][0]} request
 * @param {{message: (m: Streams[M][1], partial: boolean) => void, emergencies?: (list: EmergencyList) => void, broken: (why: string) => void}} on
 *   With emergencies, the register comes by the same connection, as a browser has only six for all its tabs.
 * @param {AbortSignal} [signal]
 */
export async function follow(method, request, on, signal = new AbortController().signal) {
  while (!signal.aborted) {
    const attempt = new AbortController();
    let watchdog = setTimeout(() => attempt.abort(), silenceLimit);
    let why = "the gateway ended the stream";
    try {
      const response = await post(on.emergencies ? `${method}?with=emergencies` : method, JSON.stringify(request), AbortSignal.any([signal, attempt.signal]));
      for await (const line of lines(response)) {
        clearTimeout(watchdog);
        watchdog = setTimeout(() => attempt.abort(), silenceLimit);
        /** @type {{time: string, message?: Streams[M][1], emergencies?: EmergencyList, partial?: boolean, error?: Failure}} */
        const frame = JSON.parse(line);
        if (frame.error) throw refusal(frame.error);
        setClock(Date.parse(frame.time));
        if (frame.message && !signal.aborted) on.message(frame.message, frame.partial ?? false);
        if (frame.emergencies) on.emergencies?.(frame.emergencies);
      }
    } catch (error) {
      why = messageOf(error);
    }
    clearTimeout(watchdog);
    attempt.abort();
    clockSet = false;
    if (!signal.aborted) on.broken(why);
    await new Promise((resolve) => setTimeout(resolve, retryAfter));
  }
}

let clockSet = false;

/**
 * A frame that was held up must not turn the clock back, which would make positions look newer.
 * @param {number} gatewayTime
 */
function setClock(gatewayTime) {
  const offset = gatewayTime - Date.now();
  clockOffset = clockSet ? Math.max(clockOffset, offset) : offset;
  clockSet = true;
}

/** @param {Response} response */
async function* lines(response) {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  while (reader) {
    const piece = await reader.read();
    if (piece.done) return;
    const parts = piece.value.split("\n");
    parts[0] = rest + parts[0];
    rest = parts.pop() ?? "";
    yield* parts;
  }
}
