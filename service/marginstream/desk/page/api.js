// Sends requests to the desk that served the page, with the bearer token if the user has given one.

import { t } from "./language.js";

const TOKEN_KEY = "marginstream-token";
const TIMEOUT_MS = 60_000;
// This is for a question that goes through every account.
const PATIENT_TIMEOUT_MS = 900_000;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const SURVIVES_AS_A_DOUBLE = /^-?\d{1,15}$/;

let token = stored(() => sessionStorage.getItem(TOKEN_KEY)) ?? "";
let offeredSignIn = null;

/** A request that failed. `status` is its HTTP status, or null if the desk did not answer. */
export class RequestError extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

// A browser that blocks storage throws an error at any use of it. The token then lasts until the page is reloaded.
function stored(use) {
  try {
    return use();
  } catch {
    return null;
  }
}

export function useToken(text) {
  token = text;
  stored(() => sessionStorage.setItem(TOKEN_KEY, text));
}

export const hasToken = () => token !== "";
/** Where a person signs in, if a refusal has said that the desk has an identity provider. */
export const signInUrl = () => offeredSignIn;

/** Parses JSON, but returns fractions and numbers of over 15 digits as strings, since a double could round them. */
export function parseExactly(text) {
  return JSON.parse(
    text.replace(STRING_OR_NUMBER, (part) => (part[0] === '"' || SURVIVES_AS_A_DOUBLE.test(part) ? part : `"${part}"`)),
  );
}

/** Returns the answer's headers and body. The address is relative, so that a proxy may put the desk under a path. */
async function request(route, query, body, signal, { patient = false, bearer = token } = {}) {
  const headers = bearer ? { Authorization: `Bearer ${bearer}` } : {};
  const posted = body && {
    method: "POST",
    body: JSON.stringify(body),
    headers: { ...headers, "Content-Type": "application/json" },
  };
  const timeout = AbortSignal.timeout(patient ? PATIENT_TIMEOUT_MS : TIMEOUT_MS);
  signal = signal ? AbortSignal.any([timeout, signal]) : timeout;
  let answer, blob;
  try {
    answer = await fetch(`v1/${route}?${new URLSearchParams(query)}`, {
      headers,
      signal,
      cache: "no-store",
      ...posted,
    });
    blob = await answer.blob();
  } catch {
    throw new RequestError(t`The desk does not answer`, null);
  }
  if (answer.status === 401) offeredSignIn = answer.headers.get("Marginstream-Sign-In");
  if (!answer.ok) throw new RequestError(problem(await blob.text()) ?? t`HTTP status ${answer.status}`, answer.status);
  return { headers: answer.headers, blob };
}

/** Returns the desk's message from an error's body, or null if the body is not JSON, as a proxy's may not be. */
function problem(text) {
  try {
    return JSON.parse(text).error;
  } catch {
    return null;
  }
}

const decoded = async ({ blob }) => parseExactly(await blob.text());

export const get = (route, query, signal, options) => request(route, query, null, signal, options).then(decoded);
export const post = (route, body, signal, options) => request(route, {}, body, signal, options).then(decoded);
export const tryToken = (bearer) => request("user", {}, null, null, { bearer });
export const getFile = (route, query) => request(route, query, null, null, { patient: true });
