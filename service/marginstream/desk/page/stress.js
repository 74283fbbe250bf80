// The stress question, as a screen for the whole book and as a tab for one account.

import { post } from "./api.js";
import { byId, empty, heading, html, refresh, table, terms } from "./dom.js";
import { doubtBox } from "./doubts.js";
import { accountLink, amount, clock, count, countedExcess, name, reasonBox, signed, standingName } from "./format.js";
import { MovesForm } from "./moves-form.js";
import { Tab } from "./tab.js";

const ACCOUNTS_MAX = 200;
const MOVES_NAMED_MAX = 6;

const percent = (share) => `${signed(Number((Number(share) * 100).toPrecision(12)))}%`;
const doubt = (account) => account.status !== "complete" && html("span", { class: "doubt" }, "? ");

const isCurrent = ({ stress, as_of }) => as_of.current && !stress.prices_stale;

/** Shows a standing. In an answer that is not current it gets a "?", and OK loses its green. */
function badge(standing, answer) {
  if (isCurrent(answer)) return html("span", { class: `badge ${standing}` }, standingName(standing));
  return html("span", { class: `badge ${standing === "ok" ? "unknown" : standing}` }, `${standingName(standing)} ?`);
}

/** Says what was moved, and from which prices, so that the answer can be read without the form. */
function basis(answer) {
  const [{ moves, prices_time }, { as_of }] = [answer.stress, answer];
  const named = moves.slice(0, MOVES_NAMED_MAX).map(({ underlying, price, volatility }) => {
    return `${underlying} ${percent(price)}${Number(volatility) ? ` with volatility ${percent(volatility)}` : ""}`;
  });
  const others = moves.length - named.length;
  const from = prices_time ? `the prices of ${clock(prices_time)}` : "the parameter set's prices";
  const text = `${named.join(", ")}${others ? ` and ${count(others)} more` : ""}, from ${from}.`;
  const notices = as_of.notices.map((notice) => notice.text).join(" · ");
  return [
    !isCurrent(answer) && reasonBox(`Not current: ${notices || "the prices are stale"}`),
    html("p", { class: "quiet" }, name(text), ` Worked out at ${clock(as_of.time)}. Margin is held as it is.`),
  ];
}

function excess(one, when) {
  return [doubt(one), countedExcess(one[`excess_${when}`], one[`ignored_option_loss_${when}`], one.currency)];
}

function totalOf({ currency, loss, shortfall_before, shortfall_after, deficit_after }) {
  const up = (value) => amount(value, currency, "ceil");
  const after = html("span", { class: Number(shortfall_after) > 0 && "bad" }, up(shortfall_after));
  const pairs = [
    [`Shortfall after, ${currency}`, after],
    ["Shortfall now", up(shortfall_before)],
    ["Deficit if all were closed", up(deficit_after)],
    [Number(loss) < 0 ? "Net gain" : "Net loss", up(loss).replace("−", "")],
  ];
  return html("dl", { class: "figures" }, terms(pairs));
}

function drawBook(answer) {
  const { counts_before, counts_after, totals, accounts } = answer.stress;
  const standings = Object.keys(counts_after).filter((one) => counts_before[one] || counts_after[one]);
  const change = (one) => [badge(one, answer), `${count(counts_before[one])} → ${count(counts_after[one])}`];
  const figure = (field, format, round = "floor") => (one) => [doubt(one), format(one[field], one.currency, round)];
  const columns = [
    ["After", (one) => badge(one.standing_after, answer)],
    ["Account", accountLink, "name"],
    ["Now", (one) => standingName(one.standing_before), "quiet wide-only"],
    totals.length > 1 && ["Ccy", (one) => one.currency, "quiet"],
    ["Owed", figure("owed", amount, "ceil"), "number wide-only"],
    ["Loss", figure("loss", amount, "ceil"), "number wide-only"],
    ["Equity after", figure("equity_after", amount), "number wide-only"],
    ["Excess after", (one) => excess(one, "after"), "number"],
  ];
  const short = counts_after.loss_cut + counts_after.short;
  const unjudged = counts_after.unknown + counts_after.no_collateral;
  return [
    basis(answer),
    totals.map(totalOf),
    html("dl", { class: "changes", "aria-label": "Accounts now and after" }, terms(standings.map(change))),
    unjudged > 0 && reasonBox(`Accounts that could not be judged, and may be short too: ${count(unjudged)}`),
    short > accounts.length && heading(`The ${count(accounts.length)} largest of ${count(short)} shortfalls`),
    accounts.length ? table("Short after the move", columns, accounts) : empty("No account is found to be short."),
  ];
}

/** A stress of the whole book is heavy work for the desk, so it runs only when it is asked for. */
export class BookStress {
  #content = byId("stress").querySelector(".content");
  #house = byId("stress-house");
  #asking = null;

  constructor() {
    new MovesForm(byId("stress-form"), () => this.#house.value, (moves) => this.#ask(moves), { field: "moves" });
    this.#house.addEventListener("change", () => this.#ask(null));
  }

  /** Takes the parameter versions in force. The choice of a clearing house is offered only if there are several. */
  offerHouses(versions) {
    refresh(
      this.#house,
      versions.map(({ house }) => html("option", { value: house }, house)),
    );
    this.#house.closest("label").hidden = versions.length < 2;
  }

  async #ask(moves) {
    this.#asking?.abort();
    refresh(this.#content, moves && empty("Working…"));
    if (!moves) return;
    const { signal } = (this.#asking = new AbortController());
    const question = { house: this.#house.value || undefined, moves, limit: ACCOUNTS_MAX };
    const drawn = await post("stress", question, signal, { patient: true }).then(drawBook, (error) =>
      html("p", { class: "refusal", role: "alert" }, name(error.message)),
    );
    if (!signal.aborted) refresh(this.#content, drawn);
  }
}

export class AccountStress extends Tab {
  // The moves stay when another account is opened, so that one question can be put to several.
  #moves = null;

  constructor() {
    super("account-stress");
    const ask = (moves) => {
      this.#moves = moves;
      this.reload();
    };
    new MovesForm(this.panel, () => this.detail?.summary.house, ask, { field: "account_moves", runsByItself: true });
  }

  ask(names, signal) {
    return this.#moves && post("stress", { ...names, moves: this.#moves }, signal);
  }

  draw(answer) {
    const [one] = answer.stress.accounts;
    const figure = (value) => [doubt(one), amount(value, one.currency, "floor")];
    const rows = [
      [one.marked ? "Equity" : "Collateral less loss", figure(one.equity_before), figure(one.equity_after)],
      ["Margin owed", figure(one.owed), figure(one.owed)],
      ["Excess", excess(one, "before"), excess(one, "after")],
      ["Standing", badge(one.standing_before, answer), badge(one.standing_after, answer)],
    ];
    const titles = [one.currency, "Now", "After"];
    const columns = titles.map((title, at) => [title, (row) => row[at], at ? "number" : "wraps"]);
    const word = Number(one.loss) < 0 ? "gains" : "loses";
    const size = amount(one.loss, one.currency, "ceil").replace("−", "");
    return [
      doubtBox(one.reason),
      html("p", { class: "verdict" }, `The account ${word} `, html("b", null, doubt(one), size)),
      table("Now and after the move", columns, rows),
      basis(answer),
    ];
  }
}
