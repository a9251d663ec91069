// What this tab holds to prove who its user is. It is never a cookie, so no other
// site can make the browser send it.

const tokenKey = "tetra-iwf token";
const leaseKey = "tetra-iwf lease";

/**
 * What comes with a token from the provider. The times are by this browser's clock.
 * @typedef {{refreshToken: string, signOutUrl: string, renewAt: number, endsAt: number, trouble: string}} Lease
 */

export const heldToken = () => sessionStorage.getItem(tokenKey);

/** @returns {Lease | null} */
export const heldLease = () => JSON.parse(sessionStorage.getItem(leaseKey) ?? "null");

/** @param {Lease} lease */
export const keepLease = (lease) => sessionStorage.setItem(leaseKey, JSON.stringify(lease));

/** @param {string} token */
export function keepToken(token) {
  dropToken();
  sessionStorage.setItem(tokenKey, token);
}

/** @param {Grant} grant It is renewed at half its life, which leaves the other half for an outage. */
export function keepGrant({ token, seconds, refreshToken, signOutUrl }) {
  keepToken(token);
  keepLease({ refreshToken, signOutUrl, renewAt: Date.now() + seconds * 500, endsAt: Date.now() + seconds * 1000, trouble: "" });
}

export function dropToken() {
  sessionStorage.removeItem(tokenKey);
  sessionStorage.removeItem(leaseKey);
}

/** Where the provider sends the browser back to. */
export const redirectUri = () => location.origin + location.pathname.replace(/index\.html$/, "");
