// The bar at the top of the page, which says whether the figures can be trusted, and which parameters are in force.

import { followAccount } from "./address.js";
import { hasToken, signInUrl } from "./api.js";
import { noticeText, noticeTexts } from "./codes.js";
import { byId, html, refresh, terms } from "./dom.js";
import { age, clock, fullName, inEnglish, name, NONE, setName } from "./format.js";
import { t } from "./language.js";
import { LATE_MS } from "./poller.js";

const TITLES = {
  connecting: t`Connecting`,
  live: t`Live`,
  superseded: t`Old parameters`,
  outdated: t`Parameters out of date`,
  remargining: t`Re-margining`,
  unserved: t`No worker`,
  incomplete: t`Change lost`,
  silent: t`Prices stopped`,
  unvalued: t`Not valued`,
  closing: t`Calls pending`,
  behind: t`Stale|desk`,
  starting: t`Not ready`,
  missing: t`Topics missing`,
  locked: t`Locked`,
  lost: t`Desk unreachable`,
  broken: t`Not updating`,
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
    answeredAt === null ? "" : t`These figures are from ${clock(answeredAt)}, ${Math.round(silentMs / 1000)} s ago.`;
  if (lastError?.status === 401) {
    if (signInUrl()) return ["locked", t`Sign in to see the accounts.`];
    return ["locked", [hasToken() ? t`The desk refuses this token.` : t`This desk needs a bearer token.`, " ", since]];
  }
  if (lastError?.status === 403) return ["locked", [inEnglish(lastError.message), ". ", since]];
  if (lastError?.status === null) return ["lost", t`${lastError.message}. ${since}`];
  const notice = lastError?.notices?.findLast(({ kind }) => ["starting", "topics_missing"].includes(kind));
  if (notice) return [notice.kind === "starting" ? "starting" : "missing", [noticeText(notice), ". ", since]];
  if (lastError) return [lastError.status === 503 ? "starting" : "broken", [inEnglish(lastError.message), ". ", since]];
  // This happens after the computer has slept, when the figures are old but no request has had time to fail.
  if (silentMs > LATE_MS) return ["behind", since];
  if (asOf === null) return ["connecting", ""];
  const why = noticeTexts(asOf.notices);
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
  refresh(byId("notices"), why.length > 0 && why);
  if (asOf === null) return;
  const versions = asOf.versions
    .toSorted((a, b) => a.house.localeCompare(b.house))
    .map((version) => [[name(version.house), ` ${METHODS[version.method] ?? version.method}`], setName(version)]);
  const prices = asOf.prices.map(({ house, time, stale }) => [
    asOf.versions.length > 1 ? t`${name(house)} prices` : t`Prices`,
    html(
      "span",
      { class: stale && "bad" },
      time ? (lastError ? clock(time) : t`${age(time, asOf.time)} old`) : t`none`,
    ),
  ]);
  refresh(
    byId("in-force"),
    terms([
      ...(versions.length ? versions : [[t`Parameters`, html("span", { class: "bad" }, t`none`)]]),
      ...prices,
      [t`Lag`, lastError ? NONE : t`${Number(asOf.lag_seconds).toFixed(1)} s`],
      [t`As of`, asOf.figures_time ? clock(asOf.figures_time) : html("span", { class: "bad" }, t`unknown`)],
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
