// The Equity tab, which lays out a marked account's valuation as a sum, with its marks and its margin calls.

import { callsTable } from "./calls-table.js";
import { empty, heading, html, table } from "./dom.js";
import { doubtBox } from "./doubts.js";
import { age, amount, clock, count, countedExcess, headroom, instrumentName, name, signed } from "./format.js";
import { t } from "./language.js";
import { Tab } from "./tab.js";

function sum(valuation, now) {
  const { currency, cash_time, status, ignored_option_loss: ignored } = valuation;
  const [plain, gain] = [amount, signed].map((format) => (field) => format(valuation[field], currency));
  const cost = (field) => {
    const text = String(valuation[field]);
    return signed(text.startsWith("-") ? text.slice(1) : Number(text) ? `-${text}` : 0, currency);
  };
  const total = (content) => html("b", null, status !== "complete" && html("span", { class: "doubt" }, "? "), content);
  const cashAge = cash_time ? t`from the snapshot of ${clock(cash_time)}, ${age(cash_time, now)} ago` : t`no snapshot`;
  const lines = [
    [t`Cash`, t`${cashAge}, and transfers since`, plain("cash")],
    [t`Securities`, t`after haircuts`, gain("securities")],
    [t`Futures P&L`, t`from entry prices to marks`, gain("pnl")],
    [t`Option premium`, t`received less paid since the snapshot`, gain("premium")],
    [t`Fees`, t`since the snapshot`, cost("fees")],
    [t`Change in option value`, t`since the parameter set's prices`, gain("option_change")],
    [html("b", null, t`Equity`), null, total(plain("equity"))],
    [t`Margin owed`, t`under house rules`, cost("owed")],
    [html("b", null, t`Excess`), null, total(headroom(valuation.excess, currency))],
  ];
  if (Number(ignored)) {
    lines.push(
      [t`Option loss ignored`, t`on long options, beyond the margin that they save`, gain("ignored_option_loss")],
      [html("b", null, t`Excess that counts`), null, total(countedExcess(valuation.excess, ignored, currency))],
    );
  }
  const columns = [
    [t`Item`, ([item, note]) => [item, note && html("span", { class: "quiet" }, ` ${note}`)], "wraps"],
    [currency ?? "", ([, , figure]) => figure, "number"],
  ];
  return html("div", { class: "sum" }, table(t`Valuation`, columns, lines));
}

export class Valuation extends Tab {
  constructor() {
    super("equity");
  }

  // The ages go on growing while the account stays as it is.
  update(detail) {
    super.update(detail);
    if (!this.panel.hidden) this.redraw();
  }

  draw() {
    const { valuation, calls, doubt_at_close, positions, as_of } = this.detail;
    return [
      valuation ? this.#valued(valuation, positions, as_of.time) : empty(t`The desk has no valuation of this account.`),
      heading(t`Margin calls`, calls.length > 1 && t`they overlap, so only the largest is to be paid`),
      doubtBox(doubt_at_close, t`Not valued in full at the last close:`),
      calls.length ? callsTable(t`The account's calls`, calls, { withAccount: false }) : empty(t`No calls.`),
    ];
  }

  #valued(valuation, positions, now) {
    const { marks, modelled, prices_time, time } = valuation;
    const prices = prices_time ? t`with prices up to ${clock(prices_time)}` : t`at the parameter set's prices`;
    return [
      sum(valuation, now),
      html("p", { class: "quiet" }, t`Valued ${age(time, now)} ago, ${prices}.`),
      heading(t`Marks`, modelled > 0 && t`${count(modelled)} modelled from another contract's quote`),
      marks === null && empty(t`There are too many to list.`),
      marks?.length > 0 && this.#marks(marks, positions),
      marks &&
        empty(
          marks.length
            ? t`Any other contract is at the parameter set's price.`
            : t`Every contract is at the parameter set's price.`,
        ),
    ];
  }

  #marks(marks, positions) {
    const terms = new Map(positions.map((one) => [instrumentName(one.position.instrument), one.description]));
    const contract = ({ instrument }) => instrumentName(terms.get(instrumentName(instrument)) ?? instrument);
    const columns = [
      [t`Instrument`, (mark) => name(contract(mark)), "wraps"],
      [t`Source`, (mark) => (mark.modelled ? html("span", { class: "badge warning" }, t`Modelled`) : t`Quoted`)],
      [t`Mark`, (mark) => amount(mark.price), "number"],
    ];
    return this.longTable(t`Marks`, columns, marks);
  }
}
