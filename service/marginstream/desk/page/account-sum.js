// The top of the Why tab: the whole account as a sum, and how that has changed since the last parameter version.

import { heading, html, table } from "./dom.js";
import { amount, headroom, inEnglish, name, owed, reasonBox, signed } from "./format.js";
import { t } from "./language.js";

const bold = (content) => html("b", null, content);

/** Builds a table of lines, each of which is [item, note, figure], or false to leave it out. */
function sum(label, currency, lines) {
  const columns = [
    [t`Item`, ([item, note]) => [item, note && html("span", { class: "quiet" }, " ", note)], "wraps"],
    [currency, ([, , figure]) => figure, "number"],
  ];
  return html("div", { class: "sum" }, table(label, columns, lines.filter(Boolean)));
}

function ruleInWords({ products, multiplier, on, short_option_charge: charge }) {
  const parts = [
    Number(multiplier) !== 1 && (on === "risk" ? t`risk × ${multiplier}` : t`requirement × ${multiplier}`),
    Number(charge) && t`${amount(charge)} for each short option lot`,
  ];
  return `${products.length ? `${products.join(", ")}: ` : ""}${parts.filter(Boolean).join(` ${t`and`} `)}`;
}

const rulesInWords = (rules) => rules.map(ruleInWords).join("; ") || t`none`;

/** Subtracts amounts that have at most a currency's decimal places. */
const less = (one, other) => (Number(one) - Number(other)).toFixed(3).replace(/\.?0+$/, "");

export function wholeAccount({ margin, silos, collateral }) {
  const certain = margin.status === "complete";
  const { equity } = margin;
  const doubt = equity && equity.status !== "complete" && html("span", { class: "doubt" }, "? ");
  const currencies = new Set([...margin.totals, collateral].filter(Boolean).map((one) => one.currency));
  return [...currencies].map((currency) => {
    const own = margin.silos.filter((one) => one.currency === currency);
    const added = (one) => less(one.house_requirement ?? one.requirement, one.requirement);
    const rules = (one) => name(rulesInWords(silos.find(({ silo }) => silo === one.silo).rules));
    const total = margin.totals.find((one) => one.currency === currency)?.owed ?? 0;
    const isPosted = collateral?.currency === currency;
    return sum(t`Whole account`, currency, [
      ...own.map((one) => [name(one.silo), null, owed(one.requirement, currency, one.status === "complete")]),
      ...own
        .filter((one) => Number(added(one)))
        .map((one) => [t`House rules on ${name(one.silo)}`, rules(one), signed(added(one), currency)]),
      [bold(t`Owed`), null, bold(owed(total, currency, certain))],
      isPosted && [equity ? t`Equity` : t`Collateral`, null, [doubt, amount(collateral.amount, currency, "floor")]],
      isPosted &&
        Number(equity?.ignored_option_loss) > 0 && [
          t`Option loss ignored`,
          null,
          signed(equity.ignored_option_loss, currency, "floor"),
        ],
      isPosted && [
        bold(t`Headroom`),
        null,
        bold(margin.headroom === null ? owed(null) : [doubt, headroom(margin.headroom, currency, "floor")]),
      ],
    ]);
  });
}

function bySilo(movements) {
  const level = (title, field) => [title, (one) => owed(one[field], one.currency, one[field] !== null), "number"];
  const move = (title, field) => [title, (one) => signed(one[field], one.currency), "number"];
  const columns = [
    [t`Silo`, (one) => name(one.silo)],
    level(t`Then`, "earlier"),
    move(t`Trades`, "trades"),
    move(t`Parameters`, "parameters"),
    level(t`Now`, "now"),
  ];
  return html("div", { class: "wide" }, table(t`Change`, columns, movements));
}

/** Shows what each cause did to the headroom. */
function causes({ margin, silos, change: { headroom: moved, silos: movements } }, hasRules) {
  const { currency } = moved;
  const figure = (field, format = signed) =>
    moved[field] === null ? owed(null) : format(moved[field], currency, "floor");
  const changed = movements.filter((one) => Number(one.new_rules) && one.rules_earlier);
  const fromAndTo = ({ silo, rules_earlier }) =>
    t`${silo}: from ${rulesInWords(rules_earlier)} to ${rulesInWords(silos.find((one) => one.silo === silo)?.rules ?? [])}`;
  const isSplit = moved.new_rules !== null;
  return sum(t`Change in headroom`, currency, [
    [bold(t`Headroom then`), null, bold(figure("earlier", headroom))],
    [t`Trades`, null, figure("trades")],
    [t`Parameters`, null, figure("parameters")],
    hasRules && isSplit && [t`Change of house rules`, name(changed.map(fromAndTo).join(". ")), figure("new_rules")],
    hasRules && [isSplit ? t`House rules on trades and parameters` : t`House rules`, null, figure("house_rules")],
    [margin.equity ? t`Equity` : t`Collateral`, null, figure("equity")],
    Number(moved.ignored_option_loss) && [t`Option loss ignored`, null, figure("ignored_option_loss")],
    [bold(t`Headroom now`), null, bold(figure("now", headroom))],
  ]);
}

function addedByRules(movements) {
  const level = (title, field) => [title, (one) => owed(one[field], one.currency, one[field] !== null), "number"];
  const columns = [
    [t`Silo`, (one) => name(one.silo)],
    level(t`Then`, "house_earlier"),
    [t`Change of rules`, (one) => signed(one.new_rules, one.currency), "number"],
    level(t`Now`, "house_now"),
  ];
  return html("div", { class: "wide" }, table(t`Added by house rules`, columns, movements));
}

export function change(explanation) {
  if (!explanation.change) return null;
  const { since, reason, silos, headroom: moved } = explanation.change;
  const hasRules = silos.some((one) => Number(one.house_earlier) || Number(one.house_now));
  return [
    heading(t`Change`, t`since version ${html("code", null, since)}`),
    reasonBox(reason && inEnglish(reason)),
    moved && causes(explanation, hasRules),
    hasRules && heading(t`Before house rules`),
    silos.length > 0 && bySilo(silos),
    hasRules && !moved && [heading(t`Added by house rules`), addedByRules(silos)],
  ];
}
