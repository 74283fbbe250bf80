// Formats amounts, names, standings and times.

import { html, svg } from "./dom.js";
import { isEnglish, language, t } from "./language.js";

export const NONE = "–";

// These characters are invisible or reorder their neighbours, and so could make one name look like another.
const UNSEEN = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;
const JAPANESE = /[\p{Script=Han}\p{Script=Hiragana}\p{Script=Katakana}]/u;
const STANDINGS = {
  loss_cut: t`Loss-cut`,
  short: t`Short`,
  unknown: t`Unknown`,
  warning: t`Warning`,
  no_collateral: t`No collateral`,
  ok: t`OK`,
};
// These locales give 2027-01-31, as business dates are written, and in English 23:59:59.
const DAY = new Intl.DateTimeFormat("sv", { dateStyle: "short" });
const CLOCK = new Intl.DateTimeFormat(isEnglish ? "en-GB" : language, { timeStyle: "medium" });
const AGE_UNITS = Object.entries({ [t`d`]: 86_400, [t`h`]: 3600, [t`min`]: 60 });
const formats = new Map();

/**
 * Formats an amount. Intl keeps every digit of a number that is given as a string, so nothing is rounded, unless
 * `roundingMode` says how to round it to the currency's smallest unit.
 */
export function amount(value, currency, roundingMode) {
  if (value === null || value === undefined) return NONE;
  const key = `${currency} ${roundingMode}`;
  if (!formats.has(key)) {
    const money = /^[A-Z]{3}$/.test(currency) && new Intl.NumberFormat("en", { style: "currency", currency });
    const minimumFractionDigits = money ? money.resolvedOptions().minimumFractionDigits : 0;
    const maximumFractionDigits = money && roundingMode ? minimumFractionDigits : 20;
    const options = { minimumFractionDigits, maximumFractionDigits, roundingMode, signDisplay: "negative" };
    formats.set(key, new Intl.NumberFormat(language, options));
  }
  return formats.get(key).format(value).replace("-", "−");
}

export const count = (value) => amount(value);
export const signed = (value, currency, roundingMode) =>
  (Number(value) > 0 ? "+" : "") + amount(value, currency, roundingMode);

export const headroom = (value, currency, roundingMode) =>
  html("span", { class: Number(value) < 0 && "bad" }, amount(value, currency, roundingMode));

/** An amount that is not certain is marked, and a missing one is never a dash that could be read as nothing owed. */
export function owed(value, currency, certain) {
  if (certain) return amount(value, currency);
  const text = value === null || value === undefined ? t`unknown` : `? ${amount(value, currency)}`;
  return html("span", { class: "doubt", title: t`Only the part that is known` }, text);
}

/**
 * Shows a figure of a marked account's valuation, which gets a "?" if that is incomplete or stale.
 * It is rounded down, because a modelled mark leaves fractions of a yen, which make a column hard to read.
 */
export function uncertain({ valuation_status, status, currency }, value, format) {
  if (value === null) return owed(null, currency, false);
  const certain = valuation_status === "complete" && status === "complete";
  return [!certain && html("span", { class: "doubt" }, "? "), format(value, currency, "floor")];
}

/** Shows an excess with any ignored loss on long options added back, and then marks it with "*". */
export function countedExcess(excess, ignored, currency) {
  if (!Number(ignored)) return headroom(excess, currency, "floor");
  const title = t`Ignores a loss of ${amount(ignored, currency, "floor")} on long options`;
  return html("span", { title }, "* ", headroom(Number(excess) + Number(ignored), currency, "floor"));
}

/** Shows the excess of a marked account's summary, as it counts towards its standing. */
export const excessOf = (summary) =>
  uncertain(summary, summary.excess, (excess) => countedExcess(excess, summary.ignored_option_loss, summary.currency));

/** Rounds away from 100%, so that a use reads 80.0% or 100.0% only once it has reached that alert, and 100.1% if short. */
function percent(share) {
  if (share === null) return NONE;
  const tenths = Math[Number(share) > 1 ? "ceil" : "floor"](Number((Number(share) * 1000).toPrecision(15)));
  return tenths > 99_999 ? ">9999%" : `${(tenths / 10).toFixed(1)}%`;
}

/** Shows the share of collateral that is used, marked with "?" unless it is certain. */
export const usePercent = (use, certain) =>
  html("span", { class: !certain && "doubt" }, !certain && use !== null && "? ", percent(use));

/** A small bar that is filled to `share`. */
export function gauge(share, kind) {
  const width = `${(Math.min(Math.abs(Number(share)) || 0, 1) * 100).toFixed(1)}%`;
  return svg("svg", { class: `gauge ${kind}`, "aria-hidden": "true" }, svg("rect", { width, height: "100%" }));
}

/** Writes out each invisible character as its code point. */
export const visible = (text) =>
  text.replace(UNSEEN, (mark) => `‹U+${mark.codePointAt(0).toString(16).toUpperCase().padStart(4, "0")}›`);

/** Tidies typed text. Full-width characters, and what a Japanese keyboard gives for a minus, become plain ones. */
export const plain = (text) =>
  text
    .normalize("NFKC")
    .trim()
    .replace(/\s+/g, " ")
    .replace(/^[−‐ー▲△]/, "-");

/** Shows text from a user or a file. `lang` picks the Japanese forms of characters that Chinese shares. */
export const name = (text) => html("bdi", { lang: JAPANESE.test(text) && "ja" }, visible(text));

/** Shows a text that the desk or a worker wrote, which is in English whatever the page's language. */
export const inEnglish = (text) => html("bdi", { lang: "en", class: !isEnglish && "detail" }, visible(text));

/** A customer comes before its omnibus account, so that a narrow column cuts off what the customers share. */
export const accountName = ({ account, customer }) =>
  customer ? [name(customer), html("span", { class: "quiet" }, " ", t`in ${name(account)}`)] : name(account);

/** Identifies an account on the page and in its address, by its four names as a query string. */
export const accountKey = ({ house, firm, account, customer }) =>
  String(new URLSearchParams({ house, firm, account, customer }));

export const fullName = ({ house, firm, account, customer }) =>
  visible([house, firm, account, customer].filter(Boolean).join(" › "));

/** A button that opens the account. */
export const accountLink = (names) =>
  html(
    "button",
    { type: "button", class: "link", title: fullName(names), "data-account": accountKey(names) },
    accountName(names),
  );

export function instrumentName(instrument) {
  if (typeof instrument === "string") return instrument;
  const { product, type, period, right, strike, underlying_period, exchange } = instrument;
  return [product, type, period, right, strike, underlying_period, exchange].filter(Boolean).join(" ");
}

export const standingName = (standing) => STANDINGS[standing] ?? standing;

/** Shows an account's standing. Only a complete `ok` looks safe, even if a later desk sends some new standing. */
export function badge({ standing, status, reason, loss_cut, valuation_status }) {
  let kind = loss_cut ? "loss_cut" : standing;
  let text = standingName(kind);
  const isStale = valuation_status === "stale";
  if ((status !== "complete" || isStale) && standing === "short") text += " ?";
  else if (status === "complete" && isStale) text = t`Stale`;
  else if (status !== "complete") [kind, text] = ["unknown", status === "failed" ? t`Failed` : t`Incomplete`];
  return html("span", { class: `badge ${kind}`, title: reason && visible(reason) }, text);
}

/** Shows which threshold an alert is about, and in which direction the account crossed it. */
export function thresholdCrossing({ direction, threshold, requirement, collateral, currency, level, ...about }) {
  if (level === "expiry") {
    return html("span", { class: "caution wraps" }, t`▲ ${name(about.expiring.join(", "))} expires ${about.expires}`);
  }
  if (level === "order") {
    const id = name(about.order_id);
    const [kind, text] =
      direction === "up" ? ["caution", t`▲ order ${id} outlived its session`] : ["quiet", t`▼ order ${id} ended`];
    return html("span", { class: `${kind} wraps order-alert` }, text);
  }
  const share = `${Number((Number(threshold) * 100).toPrecision(12))}%`;
  // An account that owes exactly its collateral has reached 100%, but is not short.
  const isShort = level === "loss_cut" || Number(requirement) > Number(collateral);
  const kind = direction === "down" ? "quiet" : Number(threshold) >= 1 && isShort ? "bad" : "caution";
  const title = t`${amount(requirement, currency)} owed against ${amount(collateral, currency)} ${currency}`;
  const [up, down] = {
    loss_cut: [html("b", null, t`▲ loss-cut`), t`▼ loss-cut ends`],
    shortfall: [t`▲ shortfall grew`],
  }[level] ?? [t`▲ reached ${share}`, t`▼ under ${share}`];
  return html("span", { class: kind, title }, direction === "down" ? down : up);
}

/** Shows a warning about the figures beside it, if there is one. */
export const reasonBox = (content) => content && html("p", { class: "reason" }, content);

/** Names a parameter set by its version, its business date and its cycle. */
export const setName = ({ parameters, business_date, cycle }) => [
  html("code", null, parameters),
  " ",
  name(business_date),
  cycle && [" ", t`cycle ${name(cycle)}`],
];

/** Says how long before `now` a time was, in one unit. Both are the desk's times, so no browser's clock counts. */
export function age(time, now) {
  const seconds = Math.max(0, (Date.parse(now) - Date.parse(time)) / 1000);
  const [unit, length] = AGE_UNITS.find(([, one]) => seconds >= 2 * one) ?? [t`s`, 1];
  return t`${count(Math.floor(seconds / length))} ${unit}|age`;
}

/** Formats a time in the browser's time zone, with the date unless it is today. */
export function clock(time) {
  const moment = new Date(time);
  const day = DAY.format(moment);
  return (day === DAY.format(new Date()) ? "" : `${day} `) + CLOCK.format(moment);
}
