// The Close-outs tab, which has the plan that covers a shortfall, and the trades that would free the most margin.

import { get } from "./api.js";
import { empty, heading, html, onChoice, table } from "./dom.js";
import { doubtBox } from "./doubts.js";
import { amount, count, name, owed } from "./format.js";
import { t } from "./language.js";
import { Tab } from "./tab.js";

// The what-if form gets a line for each trade, and a step lists each.
const TRADES_SHOWN_MAX = 100;
const REASONS = {
  not_short: t`The account is not short, so it needs no plan.`,
  no_collateral: t`There is no plan, because the account has neither cash nor collateral on record.`,
  not_complete: t`There is no plan, because the account's margin or equity is not complete.`,
  other_currency: t`There is no plan, because the account owes in another currency than that of its collateral.`,
  deficit: t`Closing every position would still leave a debt.`,
  not_closable: t`The rest is owed on spreadable quantities, or on more lots than one order can close.`,
};

/** Adding to a gross short quantity is a sale, and taking from it a purchase. */
export const isPurchase = ({ quantity, gross }) => quantity > 0 !== (gross === "short");

function trade(order, instrument) {
  const lots = count(Math.abs(order.quantity));
  const position = { long: t`to close gross long`, short: t`to close gross short` }[order.gross];
  const words = html("b", null, isPurchase(order) ? t`Buy ${lots}` : t`Sell ${lots}`);
  return html("div", null, words, " ", name(instrument), position && html("span", { class: "quiet" }, " ", position));
}

function tradesIn({ trades, names }) {
  const left = trades.length - TRADES_SHOWN_MAX;
  const shown = trades.slice(0, TRADES_SHOWN_MAX).map((order, index) => trade(order, names[index]));
  return [shown, left > 0 && html("div", { class: "quiet" }, t`${count(left)} more are in the exported orders.`)];
}

const tryButton = (trades) =>
  trades.length <= TRADES_SHOWN_MAX &&
  html("button", { type: "button", "data-trades": JSON.stringify(trades) }, t`Try`);

/** `tradesOf` gives the trades that a row's Try button puts in the what-if form. */
function steps(label, rows, certain, tradesOf = (one) => one.trades) {
  const columns = [
    [t`Trades`, tradesIn, "wraps trades"],
    [t`Silo`, (one) => name(one.silo), "quiet"],
    [t`Frees`, (one) => html("span", { class: one.frees < 0 && "bad" }, amount(one.frees, one.currency)), "number"],
    [t`Silo then owes`, (one) => owed(one.owed_after, one.currency, certain), "number"],
    ["", (one) => tryButton(tradesOf(one)), "number"],
  ];
  return html("div", { class: "wide" }, table(label, columns, rows));
}

function outcome({ plan, plan_outcome, margin }) {
  const { status, reason_code, reason, currency, headroom_after, minimal, premium, premium_left_out } = plan_outcome;
  const why = reason && (REASONS[reason_code] ?? reason);
  if (status === "no_plan") return empty(why);
  const isCovered = status === "covered";
  const left = `${amount(String(headroom_after).replace("-", ""), currency, isCovered ? "floor" : "ceil")} ${currency}`;
  const paid = `${amount(premium, currency, "ceil")} ${currency}`;
  const notes = [
    why,
    margin.equity?.status === "stale" && t`The prices behind the plan have stopped.`,
    Number(premium) > 0 &&
      t`The plan pays ${paid} of premium, which is counted here as taken from the collateral.`,
    plan.some((step) => step.trades.length > 1) &&
      t`Work the trades of one step together. One of them alone may raise the margin, and be refused.`,
  ];
  const warnings = [
    premium_left_out &&
      t`Some options have no price in ${currency}, so the plan's premium is not counted. It may leave the account short.`,
    !minimal && t`The search was cut short. The plan's outcome is exact, but it may close many more lots than it must.`,
  ];
  return html(
    "div",
    { class: "verdict" },
    html("span", { class: isCovered ? "badge ok" : "badge short" }, isCovered ? t`Covered` : t`Still short by ${left}`),
    isCovered && html("span", null, t`The plan leaves ${left} to spare.`),
    plan.length > 0 && html("button", { type: "button", "data-export": "orders" }, t`Export orders`),
    warnings.filter(Boolean).map((warning) => html("p", { class: "caution" }, warning)),
    notes.filter(Boolean).map((note) => html("p", { class: "quiet" }, note)),
  );
}

/** Saves the answer's orders with one message on each line, as `publish positions` takes them. */
function save({ orders, as_of }) {
  const href = URL.createObjectURL(new Blob(orders.map((order) => `${JSON.stringify(order)}\n`)));
  const stamp = new Date(orders[0].time).toISOString().replace(/[-:]|\.\d+/g, "");
  html("a", { href, download: `close-out-${stamp}${as_of.current ? "" : "-stale"}.jsonl` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export class CloseOuts extends Tab {
  #shown;

  /** `tryOut` gets the trades that the user wants in the what-if form. */
  constructor(tryOut) {
    super("close-outs");
    onChoice(this.panel, "trades", (trades) => tryOut(JSON.parse(trades)));
    onChoice(this.panel, "export", () => save(this.#shown));
  }

  ask(names, signal) {
    return get("close-outs", names, signal);
  }

  draw(answer) {
    this.#shown = answer;
    const { margin, best, plan, hedges, tried, positions } = answer.close_outs;
    const certain = margin.status === "complete";
    const upTo = (step) => plan.slice(0, plan.indexOf(step) + 1).flatMap((one) => one.trades);
    return [
      doubtBox(margin.reason),
      outcome(answer.close_outs),
      plan.length > 0 && [heading(t`Plan`, t`steps in order`), steps(t`Plan`, plan, certain, upTo)],
      heading(t`Best close-outs`, t`alternatives, each from the present positions`),
      best.length ? steps(t`Best close-outs`, best, certain) : empty(t`No close-out was found that frees margin.`),
      hedges.length > 0 && [
        heading(t`Hedges`, t`closing one alone raises the margin`),
        steps(t`Hedges`, hedges, certain),
      ],
      tried < positions && empty(t`${count(tried)} of ${count(positions)} positions were tried as alternatives.`),
    ];
  }
}
