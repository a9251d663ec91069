// Signing in and out: with a token, a client certificate, or at an OpenID Connect provider.

import { ApiError, callUnsigned, isRefusal, messageOf, now, openSession } from "./api.js";
import { byId, h, inputById, show } from "./dom.js";
import { timeOfDay } from "./format.js";
import { soundWarning } from "./siren.js";
import { dropToken, heldLease, heldToken, keepGrant, keepToken, redirectUri } from "./token.js";

const attemptKey = "tetra-iwf attempt";
/** Consoles are shared. While this is set, the provider must ask who is there. */
const signedOutKey = "tetra-iwf signed out";
const retryAfter = 3000;
/** How long before its end a sign-in that will not be renewed is warned of. */
const notice = 10 * 60_000;
/** How long before its end that is heard too. After it, a browser may play nothing until somebody uses the page. */
const audibleNotice = 60_000;

/** Sounds until somebody uses the page, or the function that it returns is called. */
function callSomebody() {
  const timer = setInterval(soundWarning, 1000);
  const stop = () => clearInterval(timer);
  for (const type of ["pointerdown", "keydown"]) addEventListener(type, stop, { once: true });
  return stop;
}

/** @returns {Promise<Session>} Once somebody has signed in. */
export async function signIn() {
  const failure = await finishAttempt();
  return new Promise((resolve) => {
    let retry = 0;
    /** @type {(() => void) | undefined} */
    let stopCalling;
    /** @param {string} earlier Why an attempt at the provider failed. @param {boolean} [typed] */
    const enter = async (earlier, typed) => {
      clearTimeout(retry);
      const tried = heldToken() !== null;
      try {
        resolve(await openSession());
        stopCalling?.();
      } catch (error) {
        // A console that nobody attends comes back by itself after an outage.
        const lapsed = tried && !typed;
        const hopeful = lapsed && (!isRefusal(error) || Boolean(heldLease()?.refreshToken));
        const expected = !tried && error instanceof ApiError && error.code === "Unauthenticated";
        const why = earlier || heldLease()?.trouble || (expected ? "" : messageOf(error));
        if (hopeful) retry = setTimeout(enter, retryAfter, "");
        else dropToken();
        if (lapsed) stopCalling ??= callSomebody();
        await showForm(why && `Not signed in: ${why}.${lapsed ? " This console cannot show emergencies." : ""}${hopeful ? " Trying again…" : ""}`, typed);
      }
    };
    byId("sign-in").onsubmit = (event) => {
      event.preventDefault();
      keepToken(inputById("token").value.trim());
      enter("", true);
    };
    byId("use-provider").onclick = () => startAttempt().catch((error) => show(byId("sign-in-error"), `Not signed in: ${messageOf(error)}.`));
    enter(failure);
  });
}

/** @param {string} problem @param {boolean} [typed] */
async function showForm(problem, typed) {
  const [form, error, provider, token] = [byId("sign-in"), byId("sign-in-error"), byId("use-provider"), inputById("token")];
  const methods = await callUnsigned("SignInMethods", {}).catch(() => undefined);
  const first = form.hidden;
  if (methods) provider.hidden = !methods.provider;
  form.hidden = false;
  document.title = "Not signed in · tetra-iwf";
  form.querySelector("[type=submit]")?.classList.toggle("primary", Boolean(provider.hidden));
  show(error, problem);
  if (typed || (first && provider.hidden)) token.select();
  else if (first) provider.focus();
}

async function startAttempt() {
  const attempt = await callUnsigned("StartSignIn", { redirectUri: redirectUri(), askAgain: localStorage.getItem(signedOutKey) !== null });
  sessionStorage.setItem(attemptKey, JSON.stringify({ ...attempt, hash: location.hash }));
  location.assign(attempt.url);
}

/** @returns {Promise<string>} What went wrong, if the browser has just come back from the provider. */
async function finishAttempt() {
  const answer = new URLSearchParams(location.search);
  if (!answer.has("code") && !answer.has("error")) return "";
  /** @type {(Attempt & {hash: string}) | null} */
  const attempt = JSON.parse(sessionStorage.getItem(attemptKey) ?? "null");
  sessionStorage.removeItem(attemptKey);
  history.replaceState(null, "", location.pathname + (attempt?.hash ?? ""));
  if (!attempt || answer.get("state") !== attempt.state) return "that sign-in was not begun in this tab";
  if (answer.has("error")) return `the provider refused: ${answer.get("error_description") || answer.get("error")}`;
  try {
    keepGrant(await callUnsigned("FinishSignIn", { ...attempt, code: answer.get("code") ?? "" }));
    localStorage.removeItem(signedOutKey);
    return "";
  } catch (error) {
    if (isRefusal(error)) localStorage.setItem(signedOutKey, "");
    return messageOf(error);
  }
}

/** Leaving the page leaves no position behind in it. */
async function signOut() {
  const lease = heldLease();
  dropToken();
  if (lease) localStorage.setItem(signedOutKey, "");
  if (lease?.signOutUrl) {
    byId("app").hidden = true;
    location.replace(lease.signOutUrl);
  } else {
    location.reload();
  }
}

/** @param {Session} session */
export function showUser({ name, tokenExpires }) {
  byId("sign-in").remove();
  document.title = "tetra-iwf";
  show(byId("who"), name === "anonymous" ? "" : name.replace(/^oidc:/, ""));
  Object.assign(byId("sign-out"), { hidden: heldToken() === null, onclick: signOut });
  let problem = "";
  const again = () => startAttempt().catch((error) => (problem = ` Not signed in again: ${messageOf(error)}.`));
  setInterval(() => {
    const lease = heldLease();
    const left = lease ? lease.endsAt - Date.now() : Date.parse(tokenExpires ?? "") - now();
    const ending = lease?.trouble || (!lease?.refreshToken && left < notice && Date.now() > (lease?.renewAt ?? 0));
    byId("ending").hidden = !ending;
    if (!ending) {
      problem = "";
      return;
    }
    if (left < audibleNotice) soundWarning();
    show(byId("ending"), h("strong", {}, `Your sign-in ends at ${timeOfDay(now() + left)}.`),
      `This console then shows no emergency.${lease?.trouble ? ` It could not be renewed: ${lease.trouble}.` : ""}${problem}`,
      lease ? h("button", { id: "sign-in-again", onclick: again }, "Sign in again") : false);
  }, 1000);
}
