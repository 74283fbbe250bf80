// The Orders tab, which shows the account's working orders, what they reserve, and the orders that were refused.

import { get } from "./api.js";
import { empty, heading, html, terms } from "./dom.js";
import { amount, clock, count, headroom, instrumentName, name, NONE, owed, reasonBox, signed } from "./format.js";
import { unknownRestrictions } from "./restrictions.js";
import { Tab } from "./tab.js";

const LISTED_MAX = 500;
const STATES = { accepted: "Accepted", placed: "Placed", ended: "Ended, fills to come", unreadable: "Unreadable" };

const orderName = ({ id, revision }) => [name(id), revision > 0 && html("span", { class: "quiet" }, ` rev ${revision}`)];
const contract = ({ instrument, description, gross }) => [
  name(instrumentName(description ?? instrument)),
  gross && html("span", { class: "quiet" }, ` gross ${gross}`),
];
const lots = ({ quantity }) => signed(quantity);
const limit = ({ price }) => (price === null ? html("span", { class: "quiet" }, "market") : amount(price));
const onEachLine = (show) => (order) => (order.working.length ? order.working.map((one) => html("div", null, show(one))) : NONE);

function state({ state, outlived, expires }) {
  const text = html("span", { class: state === "unreadable" && "doubt" }, STATES[state] ?? state);
  if (outlived) return [text, html("div", { class: "caution" }, "past its session")];
  return [text, expires && html("div", { class: "quiet" }, `until ${clock(expires)}`)];
}

const WORKING = [
  ["Order", (one) => [orderName(one), one.time && html("div", { class: "quiet" }, clock(one.time))], "wraps"],
  ["Instrument", onEachLine(contract), "wraps"],
  ["Working", onEachLine(lots), "number"],
  ["Price", onEachLine(limit), "number"],
  ["Filled", (one) => signed(one.filled), "number"],
  ["State", state, "wraps"],
];

function refusal(one) {
  const { time, order, reason_code, reason, placed } = one;
  return html(
    "li",
    null,
    html("span", { class: "quiet" }, clock(time), " "),
    [orderName(one), ": ", lots(order), " ", contract(order), " at ", limit(order)],
    html("div", null, html("b", { class: "bad" }, reason_code, " "), reason && name(reason)),
    placed && html("div", { class: "caution" }, "It was placed at the exchange even so."),
  );
}

const someOf = (shown, total) => total > shown.length && `the first ${count(shown.length)} of ${count(total)}`;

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
      ["Working orders", count(working_total)],
      [`Reserved ${currency}`, reserved === null ? unknown() : amount(reserved, currency, "ceil")],
      ["Available", available === null ? unknown() : headroom(available, currency, "floor")],
    ];
    return [
      html("dl", { class: "figures" }, terms(figures)),
      reasonBox(reason && `No order may take more: ${reason}`),
      unknownRestrictions(restrictions_unknown),
      heading("Working", someOf(working, working_total)),
      working.length ? this.longTable("Working orders", WORKING, working) : empty("No working orders."),
      heading("Refused lately", someOf(refused, refused_total)),
      refused.length ? html("ul", { "aria-label": "Refused orders" }, refused.map(refusal)) : empty("No refusals."),
    ];
  }
}
