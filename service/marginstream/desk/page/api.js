// Requests to the desk that served the page.

const TOKEN_KEY = "marginstream-token";
const TIMEOUT_MS = 60_000;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const SURVIVES_AS_A_DOUBLE = /^-?\d{1,15}$/;

let token = stored(() => sessionStorage.getItem(TOKEN_KEY)) ?? "";

/** `status` is null if the desk did not answer. */
export class Refusal extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

// A browser that blocks storage throws at any touch of it. The token then lasts until the page is reloaded.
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

/** Any number but a whole one of up to 15 digits comes as a string, since a double would change its digits. */
export function parseExactly(text) {
  return JSON.parse(
    text.replace(STRING_OR_NUMBER, (part) => (part[0] === '"' || SURVIVES_AS_A_DOUBLE.test(part) ? part : `"${part}"`)),
  );
}

/** The answer's headers and its whole body. The address is relative, so a proxy may put the desk under a path. */
async function request(route, query, body, signal) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const posted = body && {
    method: "POST",
    body: JSON.stringify(body),
    headers: { ...headers, "Content-Type": "application/json" },
  };
  signal = AbortSignal.any([AbortSignal.timeout(TIMEOUT_MS), ...(signal ? [signal] : [])]);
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
    throw new Refusal("The desk does not answer", null);
  }
  if (!answer.ok) throw new Refusal(problem(await blob.text()) ?? `HTTP status ${answer.status}`, answer.status);
  return { headers: answer.headers, blob };
}

// A proxy's refusal is not JSON.
function problem(text) {
  try {
    return JSON.parse(text).error;
  } catch {
    return null;
  }
}

const decoded = async ({ blob }) => parseExactly(await blob.text());

export const get = (route, query, signal) => request(route, query, null, signal).then(decoded);
export const post = (route, body, signal) => request(route, {}, body, signal).then(decoded);
export const getFile = (route, query) => request(route, query);
