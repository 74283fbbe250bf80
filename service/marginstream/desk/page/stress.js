// The stress question, as a screen for the whole book and as a tab for one account.

import { address, follow, go } from "./address.js";
import { post } from "./api.js";
import { noticeTexts } from "./codes.js";
import { optionOf } from "./controls.js";
import { byId, empty, heading, html, refresh, table, terms } from "./dom.js";
import { doubtBox } from "./doubts.js";
import {
  accountLink,
  amount,
  clock,
  count,
  countedExcess,
  inEnglish,
  name,
  reasonBox,
  signed,
  standingName,
  visible,
} from "./format.js";
import { t } from "./language.js";
import { MovesForm } from "./moves-form.js";
import { Tab } from "./tab.js";

const ACCOUNTS_MAX = 200;
const MOVES_NAMED_MAX = 6;

const percent = (share) => `${signed(Number((Number(share) * 100).toPrecision(12)))}%`;
const doubt = ({ status, reason }) =>
  status !== "complete" && html("span", { class: "doubt", title: reason && visible(reason) }, "? ");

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
    const moved = `${visible(underlying)} ${percent(price)}`;
    return Number(volatility) ? t`${moved} with volatility ${percent(volatility)}` : moved;
  });
  const others = moves.length - named.length;
  const from = prices_time ? t`the prices of ${clock(prices_time)}` : t`the parameter set's prices`;
  const all = name(others ? t`${named.join(", ")} and ${count(others)} more` : named.join(", "));
  const why = as_of.notices.length ? noticeTexts(as_of.notices) : t`the prices are stale`;
  return [
    !isCurrent(answer) && reasonBox(t`Not current: ${why}`),
    html(
      "p",
      { class: "quiet" },
      t`${all}, from ${from}. Worked out at ${clock(as_of.time)}. Margin is held as it is.`,
    ),
  ];
}

function excess(one, when) {
  return [doubt(one), countedExcess(one[`excess_${when}`], one[`ignored_option_loss_${when}`], one.currency)];
}

function totalOf({ currency, loss, shortfall_before, shortfall_after, deficit_after }, certain) {
  const up = (value) => [!certain && html("span", { class: "doubt" }, "? "), amount(value, currency, "ceil")];
  const after = html("span", { class: Number(shortfall_after) > 0 && "bad" }, up(shortfall_after));
  const pairs = [
    [t`Shortfall after, ${currency}`, after],
    [t`Shortfall now`, up(shortfall_before)],
    [t`Deficit if all were closed`, up(deficit_after)],
    [Number(loss) < 0 ? t`Net gain` : t`Net loss`, up(String(loss).replace("-", ""))],
  ];
  return html("dl", { class: "figures" }, terms(pairs));
}

function drawBook(answer) {
  const { counts_before, counts_after, totals, accounts } = answer.stress;
  const standings = Object.keys(counts_after).filter((one) => counts_before[one] || counts_after[one]);
  const change = (one) => [badge(one, answer), `${count(counts_before[one])} → ${count(counts_after[one])}`];
  const figure =
    (field, format, round = "floor") =>
    (one) => [doubt(one), format(one[field], one.currency, round)];
  const columns = [
    [t`After|move`, (one) => badge(one.standing_after, answer)],
    [t`Account`, accountLink, "name"],
    [t`Now`, (one) => standingName(one.standing_before), "quiet wide-only"],
    totals.length > 1 && [t`Ccy`, (one) => one.currency, "quiet"],
    [t`Owed`, figure("owed", amount, "ceil"), "number wide-only"],
    [t`Loss`, figure("loss", amount, "ceil"), "number"],
    [t`Equity after`, figure("equity_after", amount), "number wide-only"],
    [t`Excess after`, (one) => excess(one, "after"), "number"],
  ];
  const short = counts_after.loss_cut + counts_after.short;
  const unjudged = counts_after.unknown + counts_after.no_collateral;
  return [
    basis(answer),
    totals.map((one) => totalOf(one, !unjudged && accounts.every(({ status }) => status === "complete"))),
    html("dl", { class: "changes", "aria-label": t`Accounts now and after` }, terms(standings.map(change))),
    unjudged > 0 && reasonBox(t`Accounts that could not be judged, and may be short too: ${count(unjudged)}`),
    short > accounts.length && heading(t`The ${count(accounts.length)} largest of ${count(short)} shortfalls`),
    accounts.length ? table(t`Short after the move`, columns, accounts) : empty(t`No account is found to be short.`),
  ];
}

/** A stress of the whole book is heavy work for the desk, so it runs only when it is asked for. */
export class BookStress {
  #content = byId("stress").querySelector(".content");
  #house = byId("stress-house");
  #asking = null;

  constructor() {
    new MovesForm(
      byId("stress-form"),
      () => this.#house.value,
      (moves) => this.#ask(moves),
      { field: "moves" },
    );
    this.#house.addEventListener("change", () => go({ stress_house: this.#house.value }));
    follow(["stress_house"], () => {
      this.#chooseHouse();
      this.#ask(null);
    });
  }

  /** Takes the parameter versions in force. The choice of a clearing house is offered only if there are several. */
  offerHouses(versions) {
    const houses = versions.map(({ house }) => house).toSorted();
    refresh(
      this.#house,
      houses.map((house) => html("option", { value: house }, house)),
    );
    this.#chooseHouse();
    this.#house.closest("label").hidden = versions.length < 2;
  }

  #chooseHouse() {
    const house = optionOf(this.#house, address().stress_house) || this.#house.options[0]?.value;
    if (house && this.#house.value !== house) this.#house.value = house;
  }

  async #ask(moves) {
    this.#asking?.abort();
    refresh(this.#content, moves && empty(t`Working…`));
    if (!moves) return;
    const { signal } = (this.#asking = new AbortController());
    const question = { house: this.#house.value || undefined, moves, limit: ACCOUNTS_MAX };
    const drawn = await post("stress", question, signal, { patient: true }).then(drawBook, (error) =>
      html("p", { class: "refusal", role: "alert" }, t`No answer: ${inEnglish(error.message)}`),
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
      [one.marked ? t`Equity` : t`Collateral less loss`, figure(one.equity_before), figure(one.equity_after)],
      [t`Margin owed`, figure(one.owed), figure(one.owed)],
      [t`Excess`, excess(one, "before"), excess(one, "after")],
      [t`Standing`, badge(one.standing_before, answer), badge(one.standing_after, answer)],
    ];
    const titles = [one.currency, t`Now`, t`After|move`];
    const columns = titles.map((title, at) => [title, (row) => row[at], at ? "number" : "wraps"]);
    const size = html("b", null, doubt(one), amount(one.loss, one.currency, "ceil").replace("−", ""));
    return [
      doubtBox(one.reason),
      html(
        "p",
        { class: "verdict" },
        Number(one.loss) < 0 ? t`The account gains ${size}` : t`The account loses ${size}`,
      ),
      table(t`Now and after the move`, columns, rows),
      basis(answer),
    ];
  }
}
