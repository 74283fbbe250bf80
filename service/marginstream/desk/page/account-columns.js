// The columns of the table of accounts, which gains those about equity once any account is marked.

import { html } from "./dom.js";
import {
  accountName,
  age,
  amount,
  badge,
  excessOf,
  fullName,
  gauge,
  headroom,
  name,
  NONE,
  owed,
  signed,
  uncertain,
  usePercent,
} from "./format.js";
import { t } from "./language.js";

const isComplete = (summary) => summary.status === "complete";
const isCertain = (summary) => isComplete(summary) && summary.valuation_status !== "stale";

function use(summary) {
  const { standing } = summary;
  const kind = isCertain(summary) || standing === "short" ? standing : "unknown";
  return [usePercent(summary.use, isCertain(summary)), gauge(summary.use, kind)];
}

/** Returns a column's cell for the field of a marked account, which is marked with "?" unless it is certain. */
const valued = (field, format) => (summary) => uncertain(summary, summary[field], format);

/** Returns the columns for an answer of /v1/accounts. Each is [title, function from a row to its cell, CSS class]. */
export function columnsFor({ accounts, marked, as_of }) {
  const owedTitle = accounts.some((summary) => summary.house_requirement !== null) ? t`House req.` : t`Requirement`;
  const names = [
    [t`Standing`, badge, "standing"],
    [t`Account`, (one) => html("span", { title: fullName(one) }, accountName(one)), "name account"],
    [t`Firm`, (one) => name(one.firm), "name quiet firm"],
    [t`Ccy`, (one) => one.currency ?? NONE, "quiet currency"],
  ];
  const requirement = (one) => owed(one.house_requirement ?? one.requirement, one.currency, isComplete(one));
  const collateral = (one) => amount(one.collateral, one.currency);
  const left = (one) => headroom(one.headroom, one.currency);
  if (!marked) {
    return [
      ...names,
      [owedTitle, requirement, "number owed"],
      [t`Collateral`, collateral, "number equity"],
      [t`Headroom`, left, "number"],
      [t`Use`, use, "number use"],
    ];
  }
  const ageOf = (field) => (one) => (one[field] ? age(one[field], as_of.time) : NONE);
  const either = (ifMarked, otherwise) => (one) => (one.marked ? ifMarked(one) : otherwise(one));
  const notMarked = () => html("span", { class: "quiet unmarked", title: t`No price changes it` }, t`not marked`);
  return [
    ...names,
    [owedTitle, requirement, "number owed"],
    [t`Equity`, either(valued("equity", amount), collateral), "number equity"],
    [t`P&L`, either(valued("total_pnl", signed), notMarked), "number pnl"],
    [t`Excess`, either(excessOf, left), "number excess"],
    [t`Use`, use, "number use"],
    [t`Valued`, ageOf("valued_at"), "number quiet age"],
    [t`Cash age`, ageOf("cash_time"), "number quiet age"],
  ];
}
