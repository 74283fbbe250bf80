// The What-if tab, which shows margin before and after trial trades, and whether they fit as orders.

import { follow, go, listIn } from "./address.js";
import { get, post } from "./api.js";
import { orderReason } from "./codes.js";
import { byId, html, refresh, table, terms } from "./dom.js";
import { doubtBox } from "./doubts.js";
import {
  amount,
  clock,
  count,
  headroom,
  instrumentName,
  name,
  NONE,
  owed,
  plain,
  reasonBox,
  signed,
} from "./format.js";
import { isPurchase } from "./close-outs.js";
import { t } from "./language.js";
import { Tab } from "./tab.js";

const SUGGESTIONS_MAX = 20;
const SUGGEST_AFTER_MS = 150;
const LOTS = /^[+-]?(\d{1,10}|\d{1,3}(,\d{3}){1,2})$/;
const PRICE = /^-?(\d{1,10}|\d{1,3}(,\d{3}){1,2})(\.\d{1,9})?$/;
const TERMS = /^(\S+) (\S+) (\S+)(?: ([CP]) (\S+))?(?: (\d\S*))?(?: ([A-Z]\S+))?$/;

/** Reads terms such as "NK225E OOP 202703 C 38000" into an instrument's description. Any other text is a code. */
function described(text) {
  const [, product, type, period, right, strike, underlying_period, exchange] = TERMS.exec(text) ?? [];
  return product ? { product, type, period, right, strike, underlying_period, exchange } : text;
}

/** Takes the pre-trade check of one trade, or the check of several as orders, which has no largest size. */
function verdict(check) {
  const { fits, reason, reduces_risk, largest } = check;
  const size = html("b", null, count(largest));
  return html(
    "div",
    { class: "verdict" },
    html("span", { class: fits ? "badge ok" : "badge short" }, fits ? t`OK to trade` : t`Does not fit`),
    largest === undefined
      ? html("span", null, t`As orders, of which any may fill alone.`)
      : html(
          "span",
          null,
          largest === 1 ? t`Largest size that fits: ${size} lot.` : t`Largest size that fits: ${size} lots.`,
          reduces_risk && [" ", t`The order reduces risk.`],
        ),
    reason && html("p", { class: "quiet" }, orderReason(check)),
  );
}

function comparison({ before, after, by_silo, in_total }) {
  const figure = (margin, { silo, currency }) => {
    const certain = margin.status === "complete";
    if (silo === null)
      return owed(
        margin.totals.find((one) => one.currency === currency)?.owed ?? (certain ? 0 : null),
        currency,
        certain,
      );
    const result = margin.silos.find((one) => one.silo === silo);
    return owed(result.house_requirement ?? result.requirement, currency, certain);
  };
  const certain = before.status === "complete" && after.status === "complete";
  const columns = [
    [t`Owed in`, (row) => (row.silo === null ? html("b", null, t`Total ${row.currency}`) : name(row.silo))],
    [t`Before`, (row) => figure(before, row), "number"],
    [t`After|trade`, (row) => figure(after, row), "number"],
    [t`Change`, (row) => (certain ? signed(row.owed, row.currency) : NONE), "number"],
  ];
  return table(t`Before and after`, columns, [...by_silo, ...in_total]);
}

/** Names a trade whose instrument the parameter set cannot price. */
function unlistedTrade({ index, instrument, cause }) {
  const [number, text] = [index + 1, instrumentName(instrument)];
  return reasonBox(
    cause === "ambiguous"
      ? t`Trade ${number}: “${text}” fits several contracts. Choose one from the list.`
      : t`Trade ${number}: “${text}” is not in the parameter set.`,
  );
}

/** Returns the fields of a line of the form, by their names. */
const fieldsOf = (leg) => Object.fromEntries([...leg.querySelectorAll("input, select")].map((one) => [one.name, one]));

export class WhatIf extends Tab {
  #form = byId("trades");
  #legs = byId("legs");
  #trades = null;
  // These are the instruments that the page has put in the form, by their text, so that it need not be parsed back.
  #offered = new Map();
  #suggesting;

  constructor() {
    super("what-if");
    this.#form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#check(this.#read());
      if (this.#trades) go({ trades: JSON.stringify(this.#trades) });
    });
    follow(["trades"], ({ trades }) => trades === JSON.stringify(this.#trades) || this.#followAddress());
    // An answer must never stand beside trades that it is not about.
    this.#form.addEventListener("input", () => this.#check(null));
    byId("leg-add").addEventListener("click", () => this.#addLeg().focus());
    for (const type of ["focusin", "input"])
      this.#legs.addEventListener(type, ({ target }) => target.name === "instrument" && this.#suggest(target.value));
    this.#legs.addEventListener("click", ({ target }) => {
      if (target.name !== "remove") return;
      target.closest(".leg").remove();
      (this.#legs.lastElementChild?.querySelector("input") ?? this.#addLeg()).focus();
      this.#check(null);
    });
  }

  clear() {
    this.#offered.clear();
    super.clear();
    this.#followAddress();
  }

  tryOut(trades) {
    const legs = trades.map(({ instrument, quantity, gross }) => ({ instrument, quantity, gross }));
    go({ tab: "what-if", trades: JSON.stringify(legs) });
    // The address may have had these trades already, and the form have been edited since.
    this.#followAddress();
    this.#form.querySelector("[type=submit]").focus();
  }

  /** Fills the form with the address's trades. They are then read from it, and so checked like any that are typed. */
  #followAddress() {
    const trades = listIn("trades")?.filter((trade) => trade.instrument) ?? [];
    refresh(byId("trades-fault"));
    this.#legs.replaceChildren();
    for (const trade of trades.length ? trades : [null]) this.#addLeg(trade);
    this.#check(trades.length ? this.#read() : null);
  }

  /** A new answer may be below the edge of the window. */
  redraw() {
    const content = this.panel.querySelector(".content");
    const isNew = !content.hasChildNodes();
    super.redraw();
    if (isNew && content.hasChildNodes()) content.scrollIntoView({ block: "nearest" });
  }

  isLive() {
    return this.detail.working_orders > 0;
  }

  async ask(names, signal) {
    const trades = this.#trades;
    if (trades === null) return null;
    const [whatIf, preTrade] = await Promise.all([
      post("what-if", { ...names, trades }, signal),
      trades.length === 1 && post("pre-trade", { ...names, order: trades[0] }, signal),
    ]);
    const current = whatIf.as_of.current && (!preTrade || preTrade.as_of.current);
    return { ...preTrade, ...whatIf, as_of: { ...whatIf.as_of, current } };
  }

  draw({ what_if, as_orders, pre_trade, as_of }) {
    const { before, after, collateral, unlisted } = what_if;
    // Figures that leave a mistyped trade out would only mislead.
    if (unlisted.length) return unlisted.map(unlistedTrade);
    const currency = collateral?.currency;
    const doubt = () => before.equity && before.equity.status !== "complete" && html("span", { class: "doubt" }, "? ");
    const figures = [
      [before.equity ? t`Equity for orders` : t`Collateral`, [doubt(), amount(collateral?.amount, currency)]],
      [t`Headroom before`, [doubt(), headroom(before.headroom, currency)]],
      [t`Headroom after`, [doubt(), headroom(after.headroom, currency)]],
      [t`Available once ordered`, [doubt(), headroom(as_orders.available, currency, "floor")]],
    ];
    return [
      verdict(pre_trade ?? as_orders),
      doubtBox(after.reason),
      html("dl", { class: "figures" }, terms(figures)),
      comparison(what_if),
      html("p", { class: "quiet" }, t`As of ${clock(as_of.time)}, and worked again when the account changes.`),
    ];
  }

  #check(trades) {
    this.#trades = trades;
    if (trades) refresh(byId("trades-fault"));
    this.reload();
  }

  /** Returns the form's trades. If a field cannot be read, it shows why and returns null. */
  #read() {
    const refuse = (field, fault) => (refresh(byId("trades-fault"), fault), field.focus(), null);
    const trades = [];
    for (const leg of [...this.#legs.children]) {
      const { instrument, side, quantity, price, gross } = fieldsOf(leg);
      const [text, lots, limit] = [instrument, quantity, price].map((field) => plain(field.value));
      if (!text && !lots && !limit && leg.previousElementSibling) {
        // An answer names a trade by its place in the form.
        leg.remove();
        continue;
      }
      if (!text) return refuse(instrument, t`Give an instrument.`);
      const number = Number(lots.replaceAll(",", ""));
      if (!LOTS.test(lots) || number === 0)
        return refuse(quantity, t`Lots must be a whole number of up to 10 digits, and not 0.`);
      if (limit && !PRICE.test(limit)) return refuse(price, t`A limit price is a number such as 38,250 or 134.25.`);
      if (number < 0) [side.value, quantity.value] = ["sell", -number];
      const adds = (side.value === "buy") !== (gross.value === "short");
      trades.push({
        instrument: this.#offered.get(instrument.value) ?? described(text),
        quantity: adds ? Math.abs(number) : -Math.abs(number),
        gross: gross.value || null,
        // As text it keeps every digit.
        price: limit.replaceAll(",", "") || null,
      });
    }
    return trades;
  }

  #offer(instrument) {
    const text = instrumentName(instrument);
    this.#offered.set(text, instrument);
    return text;
  }

  /** Offers the account's own instruments for an empty field, and otherwise those of the set that fit the text. */
  async #suggest(text) {
    this.#suggesting?.abort();
    const { signal } = (this.#suggesting = new AbortController());
    const show = (options) => signal.aborted || refresh(byId("instruments"), options);
    const option = (instrument, label) => html("option", { value: this.#offer(instrument) }, label);
    const search = plain(text.toWellFormed());
    if (!search || !this.detail) {
      const held = this.detail?.positions.slice(0, SUGGESTIONS_MAX) ?? [];
      return show(
        held.map((one) => option(one.position.instrument, one.description && instrumentName(one.description))),
      );
    }
    const query = { house: this.detail.summary.house, search, limit: SUGGESTIONS_MAX };
    await new Promise((resume) => setTimeout(resume, SUGGEST_AFTER_MS));
    // The form works without suggestions, so a request that fails only leaves none.
    const { instruments } = await get("instruments", query, signal).catch(() => ({ instruments: [] }));
    // A browser shows only the options that contain the typed text, so a label that lacks it gets it.
    const label = (one) =>
      `${instrumentName(one.instrument)} ${one.name}`.toLowerCase().includes(text.toLowerCase())
        ? one.name
        : `${one.name} (${text})`;
    show(instruments.map((one) => option(one.instrument, label(one))));
  }

  /** Adds a line for one trade to the form, and returns the line's first field. */
  #addLeg(trade) {
    const leg = byId("leg").content.firstElementChild.cloneNode(true);
    const { instrument, side, quantity, price, gross } = fieldsOf(leg);
    if (trade) {
      instrument.value = this.#offer(trade.instrument);
      side.value = isPurchase(trade) ? "buy" : "sell";
      quantity.value = Math.abs(trade.quantity);
      price.value = trade.price ?? "";
      gross.value = trade.gross ?? "";
    }
    this.#legs.append(leg);
    return instrument;
  }
}
