// Calls to the gateway, with this tab's token, which they renew as it ages.

import { heldLease, heldToken, keepGrant, keepLease, redirectUri } from "./token.js";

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

/** @param {unknown} error Whether trying again with the same credentials is of no use. */
export const isRefusal = (error) => error instanceof ApiError && ["Unauthenticated", "PermissionDenied"].includes(error.code);

/** Asks who the tab's token, or the browser's certificate, stands for. */
export const openSession = async () => (session = await call("Session", {}));

/** @param {unknown} error Reloading leaves no position behind in the page. */
function leaveIfSignedOut(error) {
  if (session && error instanceof ApiError && error.code === "Unauthenticated") location.reload();
}

/** @param {Response} response */
async function succeeded(response) {
  if (response.ok) return response;
  if (response.headers.get("Content-Type") === "application/json") throw new ApiError(await response.json());
  throw new ApiError({ code: "Unavailable", message: `the gateway's address answered with HTTP ${response.status}` });
}

/** @param {string} address @param {RequestInit & {headers?: Record<string, string>}} request */
export async function send(address, request) {
  renewIfDue();
  if (Date.now() >= (heldLease()?.endsAt ?? Infinity)) await renewal;
  const token = heldToken();
  try {
    return await succeeded(await fetch(address, { ...request, headers: { ...request.headers, ...(token && { Authorization: `Bearer ${token}` }) } }));
  } catch (error) {
    leaveIfSignedOut(error);
    throw error;
  }
}

/** @param {string} route @param {BodyInit} body @param {AbortSignal} [signal] */
export const post = (route, body, signal) => send(`api/${route}`, { method: "POST", body, signal });

/** Saves a route's answer as a file, once all of it has come. @param {string} route @param {string} body @param {string} name */
export async function download(route, body, name) {
  const href = URL.createObjectURL(await (await post(route, body)).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/**
 * @template {keyof UnsignedCalls} M
 * @param {M} method
 * @param {UnsignedCalls[M][0]} request
 * @returns {Promise<UnsignedCalls[M][1]>}
 */
export async function callUnsigned(method, request) {
  return (await succeeded(await fetch(`api/${method}`, { method: "POST", body: JSON.stringify(request), signal: AbortSignal.timeout(callLimit) }))).json();
}

/** @type {Promise<void> | undefined} */
let renewal;
/** Tells the streams of a new token. */
const renewals = new EventTarget();

/** Traffic drives this, as a browser slows the timers of a hidden tab. */
function renewIfDue() {
  const lease = heldLease();
  if (renewal || !lease?.refreshToken || Date.now() < lease.renewAt) return;
  const token = heldToken();
  renewal = callUnsigned("RenewSignIn", { redirectUri: redirectUri(), refreshToken: lease.refreshToken }).then((grant) => {
    // The user may have signed out meanwhile.
    if (heldToken() !== token) return;
    keepGrant(grant);
    renewals.dispatchEvent(new Event("renewed"));
  }, (error) => {
    if (heldToken() !== token) return;
    keepLease({ ...lease, refreshToken: isRefusal(error) ? "" : lease.refreshToken, renewAt: Date.now() + retryAfter, trouble: messageOf(error) });
  }).finally(() => (renewal = undefined));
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
 * @param {{message: (m: Streams[M][1], partial: boolean) => void, emergencies?: (list: EmergencyList) => void, broken: (why: string) => void, restarting?: () => void}} on
 *   With emergencies, the register comes by the same connection, as a browser has only six for all its tabs.
 * @param {AbortSignal} [signal]
 */
export async function follow(method, request, on, signal = new AbortController().signal) {
  while (!signal.aborted) {
    const attempt = new AbortController();
    let watchdog = setTimeout(() => attempt.abort(), silenceLimit);
    let why = "the gateway ended the stream";
    // A stream ends with the token that began it, so it is begun again with each new one.
    let renewed = false;
    renewals.addEventListener("renewed", () => {
      renewed = true;
      attempt.abort();
    }, { signal: attempt.signal });
    try {
      const response = await post(on.emergencies ? `${method}?with=emergencies` : method, JSON.stringify(request), AbortSignal.any([signal, attempt.signal]));
      for await (const line of lines(response)) {
        clearTimeout(watchdog);
        watchdog = setTimeout(() => attempt.abort(), silenceLimit);
        /** @type {{time: string, message?: Streams[M][1], emergencies?: EmergencyList, partial?: boolean, error?: Failure}} */
        const frame = JSON.parse(line);
        if (frame.error) throw new ApiError(frame.error);
        renewIfDue();
        setClock(Date.parse(frame.time));
        if (frame.message && !signal.aborted) on.message(frame.message, frame.partial ?? false);
        if (frame.emergencies) on.emergencies?.(frame.emergencies);
      }
    } catch (error) {
      leaveIfSignedOut(error);
      why = messageOf(error);
    }
    clearTimeout(watchdog);
    attempt.abort();
    clockSet = false;
    on.restarting?.();
    if (renewed) continue;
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
export async function* lines(response) {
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
