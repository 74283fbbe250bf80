// The Orders tab, which shows the account's working orders, what they reserve, and the orders that were refused.

import { get } from "./api.js";
import { isPurchase } from "./close-outs.js";
import { grossName, orderReason, orderReasonName } from "./codes.js";
import { empty, heading, html, terms } from "./dom.js";
import { amount, clock, count, headroom, inEnglish, instrumentName, name, NONE, owed, reasonBox } from "./format.js";
import { t } from "./language.js";
import { unknownRestrictions } from "./restrictions.js";
import { Tab } from "./tab.js";

const LISTED_MAX = 500;
const STATES = { accepted: t`Accepted`, placed: t`Placed`, ended: t`Ended, fills to come`, unreadable: t`Unreadable` };

const orderName = ({ id, revision }) => [
  name(id),
  revision > 0 && html("span", { class: "quiet" }, " ", t`rev ${revision}`),
];
const contract = ({ instrument, description, gross }) => [
  name(instrumentName(description ?? instrument)),
  gross && html("span", { class: "quiet" }, " ", grossName(gross)),
];
const lots = (order) => {
  const size = count(Math.abs(order.quantity));
  return isPurchase(order) ? t`Buy ${size}` : t`Sell ${size}`;
};
const limit = ({ price }) => (price === null ? html("span", { class: "quiet" }, t`market`) : amount(price));
const onEachLine = (show) => (order) =>
  order.working.length ? order.working.map((one) => html("div", null, show(one))) : NONE;

function state({ state, outlived, expires }) {
  const text = html("span", { class: state === "unreadable" && "doubt" }, STATES[state] ?? state);
  if (outlived) return [text, html("div", { class: "caution" }, t`past its session`)];
  return [text, expires && html("div", { class: "quiet" }, t`until ${clock(expires)}`)];
}

const WORKING = [
  [t`Order`, (one) => [orderName(one), one.time && html("div", { class: "quiet" }, clock(one.time))], "wraps"],
  [t`Instrument`, onEachLine(contract), "wraps"],
  [t`Working|lots`, onEachLine(lots), "number"],
  [t`Price`, onEachLine(limit), "number"],
  [t`Filled`, (one) => count(Math.abs(one.filled)), "number"],
  [t`State`, state, "wraps"],
];

function refusal(one) {
  const { time, order, reason_code, reason, placed } = one;
  return html(
    "li",
    null,
    html("span", { class: "quiet" }, clock(time), " "),
    [orderName(one), ": ", lots(order), " ", contract(order), " ", t`at ${limit(order)}`],
    html("div", null, html("b", { class: "bad" }, orderReasonName(reason_code), " "), reason && inEnglish(reason)),
    placed && html("div", { class: "caution" }, t`It was placed at the exchange even so.`),
  );
}

const someOf = (shown, total) => total > shown.length && t`the first ${count(shown.length)} of ${count(total)}`;

export class Orders extends Tab {
  constructor() {
    super("orders");
  }

  /** A refusal changes nothing else about the account. */
  isLive() {
    return true;
  }

  ask(names, signal) {
    return get("orders", { ...names, limit: LISTED_MAX }, signal);
  }

  draw({ reservation, restrictions_unknown, working, working_total, refused, refused_total }) {
    const { currency, reserved, available, reason } = reservation;
    const unknown = () => owed(null, currency, false);
    const figures = [
      [t`Working orders`, count(working_total)],
      [t`Reserved ${currency}`, reserved === null ? unknown() : amount(reserved, currency, "ceil")],
      [t`Available`, available === null ? unknown() : headroom(available, currency, "floor")],
    ];
    return [
      html("dl", { class: "figures" }, terms(figures)),
      reasonBox(reason && t`No order may take more: ${orderReason(reservation)}`),
      unknownRestrictions(restrictions_unknown),
      heading(t`Working`, someOf(working, working_total)),
      working.length ? this.longTable(t`Working orders`, WORKING, working) : empty(t`No working orders.`),
      heading(t`Refused lately`, someOf(refused, refused_total)),
      refused.length ? html("ul", { "aria-label": t`Refused orders` }, refused.map(refusal)) : empty(t`No refusals.`),
    ];
  }
}
