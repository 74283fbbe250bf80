// Amounts, names and times as the page writes them.

import { html, svg } from "./dom.js";

export const NONE = "–";

// What is invisible, or would reorder its neighbours, and so could pass one name off as another.
const UNSEEN = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;
const JAPANESE = /[\p{Script=Han}\p{Script=Hiragana}\p{Script=Katakana}]/u;
const STANDINGS = { short: "Short", unknown: "Unknown", warning: "Warning", no_collateral: "No collateral", ok: "OK" };
const DAY = new Intl.DateTimeFormat("sv", { dateStyle: "short" });
const CLOCK = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const formats = new Map();

/** Intl writes a string's digits as they are, so nothing is rounded. */
export function amount(value, currency) {
  if (value === null || value === undefined) return NONE;
  if (!formats.has(currency)) {
    const money = /^[A-Z]{3}$/.test(currency) && new Intl.NumberFormat("en", { style: "currency", currency });
    const minimumFractionDigits = money ? money.resolvedOptions().minimumFractionDigits : 0;
    formats.set(currency, new Intl.NumberFormat("en", { minimumFractionDigits, maximumFractionDigits: 20 }));
  }
  return formats.get(currency).format(value).replace("-", "−");
}

export const count = (value) => amount(value);
export const signed = (value, currency) => (Number(value) > 0 ? "+" : "") + amount(value, currency);

export const headroom = (value, currency) =>
  html("span", { class: Number(value) < 0 && "bad" }, amount(value, currency));

/** An amount that is not certain is marked, and a missing one is never a dash that could be read as nothing owed. */
export function owed(value, currency, certain) {
  if (certain) return amount(value, currency);
  const text = value === null || value === undefined ? "unknown" : `? ${amount(value, currency)}`;
  return html("span", { class: "doubt", title: "Only the part that is known" }, text);
}

/** Rounded up, so that an account just past its collateral never reads 100.0%. */
export function percent(share) {
  if (share === null) return NONE;
  const tenths = Math.ceil(Number((Number(share) * 1000).toPrecision(15)));
  return tenths > 99_999 ? ">9999%" : `${(tenths / 10).toFixed(1)}%`;
}

export function gauge(share, kind) {
  const width = `${(Math.min(Math.abs(Number(share)) || 0, 1) * 100).toFixed(1)}%`;
  return svg("svg", { class: `gauge ${kind}`, "aria-hidden": "true" }, svg("rect", { width, height: "100%" }));
}

export const visible = (text) =>
  text.replace(UNSEEN, (mark) => `‹U+${mark.codePointAt(0).toString(16).toUpperCase().padStart(4, "0")}›`);

/** Someone's text. `lang` picks the Japanese forms of the characters that Chinese shares. */
export const name = (text) => html("bdi", { lang: JAPANESE.test(text) && "ja" }, visible(text));

/** A customer comes before its omnibus account, so that a narrow column cuts off what the customers share. */
export const accountName = ({ account, customer }) =>
  customer ? [name(customer), html("span", { class: "quiet" }, " in ", name(account))] : name(account);

/** The four names, as a query string. */
export const accountKey = ({ house, firm, account, customer }) =>
  String(new URLSearchParams({ house, firm, account, customer }));

export const fullName = ({ house, firm, account, customer }) =>
  visible([house, firm, account, customer].filter(Boolean).join(" › "));

export function instrumentName(instrument) {
  if (typeof instrument === "string") return instrument;
  const { product, type, period, right, strike, underlying_period, exchange } = instrument;
  return [product, type, period, right, strike, underlying_period, exchange].filter(Boolean).join(" ");
}

export const standingName = (standing) => STANDINGS[standing] ?? standing;

/** Only a complete `ok` looks safe, whatever else the desk may come to send. */
export function badge({ standing, status, reason }) {
  let [kind, text] = [standing, standingName(standing)];
  if (status !== "complete" && standing === "short") text = "Short ?";
  else if (status !== "complete") [kind, text] = ["unknown", status === "failed" ? "Failed" : "Incomplete"];
  return html("span", { class: `badge ${kind}`, title: reason && visible(reason) }, text);
}

export function crossing({ direction, threshold, requirement, collateral, currency }) {
  const share = `${Number((Number(threshold) * 100).toPrecision(12))}%`;
  const kind = direction === "down" ? "quiet" : Number(threshold) >= 1 ? "bad" : "caution";
  const title = `${amount(requirement, currency)} owed against ${amount(collateral, currency)} ${currency}`;
  return html("span", { class: kind, title }, direction === "down" ? `▼ under ${share}` : `▲ over ${share}`);
}

export const doubt = (reason) => reason && html("p", { class: "reason" }, name(reason));

/** In the browser's time zone, with the date unless it is today. */
export function clock(time) {
  const moment = new Date(time);
  const day = DAY.format(moment);
  return (day === DAY.format(new Date()) ? "" : `${day} `) + CLOCK.format(moment);
}
