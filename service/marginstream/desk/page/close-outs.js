// The Close-outs tab, which lists the trades that would free the most margin.

import { get } from "./api.js";
import { empty, heading, html, onChoice, table } from "./dom.js";
import { amount, count, reasonBox, name, owed, signed } from "./format.js";
import { Tab } from "./tab.js";

const tryButton = (text, trades) => html("button", { type: "button", "data-trades": JSON.stringify(trades) }, text);

/** `tradesOf` gives the trades that a row's Try button puts in the what-if form. */
function steps(label, rows, certain, tradesOf = (one) => one.trades) {
  const trade = (names) => (order, index) =>
    html(
      "div",
      null,
      html("b", null, signed(order.quantity), " "),
      order.gross && `${order.gross} `,
      name(names[index]),
    );
  const columns = [
    ["Trades", (one) => one.trades.map(trade(one.names)), "wraps"],
    ["Silo", (one) => name(one.silo), "quiet"],
    ["Frees", (one) => html("span", { class: one.frees < 0 && "bad" }, amount(one.frees, one.currency)), "number"],
    ["Silo then owes", (one) => owed(one.owed_after, one.currency, certain), "number"],
    ["", (one) => tryButton("Try", tradesOf(one)), "number"],
  ];
  return table(label, columns, rows);
}

export class CloseOuts extends Tab {
  /** `tryOut` gets the trades that the user wants in the what-if form. */
  constructor(tryOut) {
    super("close-outs");
    onChoice(this.panel, "trades", (trades) => tryOut(JSON.parse(trades)));
  }

  ask(names, signal) {
    return get("close-outs", names, signal);
  }

  draw({ close_outs: { margin, best, plan, hedges, tried, positions } }) {
    const certain = margin.status === "complete";
    const upTo = (step) => plan.slice(0, plan.indexOf(step) + 1).flatMap((one) => one.trades);
    return [
      reasonBox(margin.reason),
      plan.length > 0 && [
        heading("Plan", "steps in order, towards covering the shortfall"),
        steps("Plan", plan, certain, upTo),
      ],
      heading("Best close-outs", "alternatives, each from the present positions"),
      best.length ? steps("Best close-outs", best, certain) : empty("No close-out was found that frees margin."),
      hedges.length > 0 && [heading("Hedges", "closing one alone raises the margin"), steps("Hedges", hedges, certain)],
      tried < positions && empty(`${count(tried)} of ${count(positions)} positions were tried.`),
    ];
  }
}
