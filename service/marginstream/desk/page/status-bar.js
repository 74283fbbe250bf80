// The bar at the top of the page, which says whether the figures can be trusted, and which parameters are in force.

import { followAccount } from "./address.js";
import { hasToken, signInUrl } from "./api.js";
import { byId, html, refresh, terms } from "./dom.js";
import { age, clock, fullName, name, NONE, setName } from "./format.js";
import { LATE_MS } from "./poller.js";

const TITLES = {
  connecting: "Connecting",
  live: "Live",
  superseded: "Old parameters",
  outdated: "Parameters out of date",
  remargining: "Re-margining",
  unserved: "No worker",
  incomplete: "Change lost",
  silent: "Prices stopped",
  unvalued: "Not valued",
  closing: "Calls pending",
  behind: "Stale",
  starting: "Not ready",
  missing: "Topics missing",
  locked: "Locked",
  lost: "Desk unreachable",
  broken: "Not updating",
};
const METHODS = { var: "VaR", span: "SPAN" };
// The state for each kind of notice, gravest first. A desk that is not current for any other reason is "behind".
const STATES = {
  kafka_silent: "behind",
  desk_behind: "behind",
  worker_silent: "unserved",
  worker_behind: "behind",
  parameters_behind: "behind",
  parameters_late: "outdated",
  parameters_overdue: "outdated",
  remargining: "remargining",
  not_valued: "unvalued",
  prices_stale: "silent",
  change_lost: "incomplete",
};
// After a lost change, or with no prices, the rows that are in doubt say so themselves. The others are up to date.
const UP_TO_DATE = ["live", "superseded", "closing", "incomplete", "silent"];
const pageTitle = document.title;

let accountTitle = null;
let asOf = null;
let answeredAt = null;
let lastError = null;

export function noteAnswer(answerAsOf) {
  [asOf, answeredAt] = [answerAsOf, Date.now()];
}

export function noteError(error) {
  lastError = error;
  draw();
}

function stateAndReason() {
  const silentMs = answeredAt === null ? 0 : Date.now() - answeredAt;
  const since =
    answeredAt === null ? "" : ` These figures are from ${clock(answeredAt)}, ${Math.round(silentMs / 1000)} s ago.`;
  if (lastError?.status === 401) {
    if (signInUrl()) return ["locked", "Sign in to see the accounts."];
    return ["locked", (hasToken() ? "The desk refuses this token." : "This desk needs a bearer token.") + since];
  }
  if (lastError?.status === 403) return ["locked", `${lastError.message}.${since}`];
  if (lastError?.status === null) return ["lost", `${lastError.message}.${since}`];
  const missing = lastError?.notices?.find(({ kind }) => kind === "topics_missing");
  if (missing) return ["missing", `${missing.text}.${since}`];
  if (lastError) return [lastError.status === 503 ? "starting" : "broken", `${lastError.message}.${since}`];
  // This happens after the computer has slept, when the figures are old but no request has had time to fail.
  if (silentMs > LATE_MS) return ["behind", since];
  if (asOf === null) return ["connecting", ""];
  const why = asOf.notices.map((notice) => notice.text).join(" · ");
  if (asOf.current && !asOf.notices.length) return ["live", why];
  const isClosing = asOf.notices.every(({ kind }) => kind.startsWith("close_"));
  if (asOf.current) return [isClosing ? "closing" : "superseded", why];
  const gravest = Object.keys(STATES).find((kind) => asOf.notices.some((notice) => notice.kind === kind));
  return [STATES[gravest] ?? "behind", why];
}

function draw() {
  const [state, why] = stateAndReason();
  document.body.dataset.state = state;
  document.body.classList.toggle("stale", !UP_TO_DATE.includes(state));
  document.title = [state !== "live" && TITLES[state], accountTitle, pageTitle].filter(Boolean).join(" · ");
  refresh(byId("state"), TITLES[state]);
  refresh(byId("notices"), name(why.trim()));
  if (asOf === null) return;
  const versions = asOf.versions.map((version) => [
    [name(version.house), ` ${METHODS[version.method] ?? version.method}`],
    setName(version),
  ]);
  const prices = asOf.prices.map(({ house, time, stale }) => [
    asOf.versions.length > 1 ? [name(house), " prices"] : "Prices",
    html("span", { class: stale && "bad" }, time ? (lastError ? clock(time) : `${age(time, asOf.time)} old`) : "none"),
  ]);
  refresh(
    byId("in-force"),
    terms([
      ...(versions.length ? versions : [["Parameters", html("span", { class: "bad" }, "none")]]),
      ...prices,
      ["Lag", lastError ? NONE : `${Number(asOf.lag_seconds).toFixed(1)} s`],
      ["As of", asOf.figures_time ? clock(asOf.figures_time) : html("span", { class: "bad" }, "unknown")],
    ]),
  );
}

// The title tells the steps of the browser's history apart.
followAccount([], (names) => {
  accountTitle = names && fullName(names);
  draw();
});
setInterval(draw, 1000);
document.addEventListener("visibilitychange", draw);
