// The top of the Why tab: the whole account as a sum, and how that has changed since the last parameter version.

import { heading, html, table } from "./dom.js";
import { amount, headroom, name, owed, reasonBox, signed } from "./format.js";

const bold = (content) => html("b", null, content);

/** Builds a table of lines, each of which is [item, note, figure], or false to leave it out. */
function sum(label, currency, lines) {
  const columns = [
    ["Item", ([item, note]) => [item, note && html("span", { class: "quiet" }, " ", note)], "wraps"],
    [currency, ([, , figure]) => figure, "number"],
  ];
  return html("div", { class: "sum" }, table(label, columns, lines.filter(Boolean)));
}

function ruleInWords({ products, multiplier, on, short_option_charge: charge }) {
  const parts = [
    Number(multiplier) !== 1 && (on === "risk" ? `risk × ${multiplier}` : `requirement × ${multiplier}`),
    Number(charge) && `${amount(charge)} for each short option lot`,
  ];
  return `${products.length ? `${products.join(", ")}: ` : ""}${parts.filter(Boolean).join(" and ")}`;
}

const rulesInWords = (rules) => rules.map(ruleInWords).join("; ") || "none";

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
    return sum("Whole account", currency, [
      ...own.map((one) => [name(one.silo), null, owed(one.requirement, currency, one.status === "complete")]),
      ...own
        .filter((one) => Number(added(one)))
        .map((one) => [name(`House rules on ${one.silo}`), rules(one), signed(added(one), currency)]),
      [bold("Owed"), null, bold(owed(total, currency, certain))],
      isPosted && [equity ? "Equity" : "Collateral", null, [doubt, amount(collateral.amount, currency, "floor")]],
      isPosted &&
        Number(equity?.ignored_option_loss) > 0 && [
          "Option loss ignored",
          null,
          signed(equity.ignored_option_loss, currency, "floor"),
        ],
      isPosted && [
        bold("Headroom"),
        null,
        bold(margin.headroom === null ? owed(null) : [doubt, headroom(margin.headroom, currency, "floor")]),
      ],
    ]);
  });
}

function bySilo(movements, hasRules) {
  const level = (title, field) => [title, (one) => owed(one[field], one.currency, one[field] !== null), "number"];
  const move = (title, field) => [title, (one) => signed(one[field], one.currency), "number"];
  const columns = [
    [hasRules ? "Before house rules" : "Silo", (one) => name(one.silo), hasRules && "wraps"],
    level("Then", "earlier"),
    move("Trades", "trades"),
    move("Parameters", "parameters"),
    level("Now", "now"),
  ];
  return html("div", { class: "wide" }, table("Change", columns, movements));
}

/** Shows what each cause did to the headroom. */
function causes({ margin, silos, change: { headroom: moved, silos: movements } }, hasRules) {
  const { currency } = moved;
  const figure = (field, format = signed) => (moved[field] === null ? owed(null) : format(moved[field], currency, "floor"));
  const changed = movements.filter((one) => Number(one.new_rules) && one.rules_earlier);
  const fromAndTo = ({ silo, rules_earlier }) =>
    `${silo}: from ${rulesInWords(rules_earlier)} to ${rulesInWords(silos.find((one) => one.silo === silo)?.rules ?? [])}`;
  const isSplit = moved.new_rules !== null;
  return sum("Change in headroom", currency, [
    [bold("Headroom then"), null, bold(figure("earlier", headroom))],
    ["Trades", null, figure("trades")],
    ["Parameters", null, figure("parameters")],
    hasRules && isSplit && ["Change of house rules", name(changed.map(fromAndTo).join(". ")), figure("new_rules")],
    hasRules && [isSplit ? "House rules on trades and parameters" : "House rules", null, figure("house_rules")],
    [margin.equity ? "Equity" : "Collateral", null, figure("equity")],
    Number(moved.ignored_option_loss) && ["Option loss ignored", null, figure("ignored_option_loss")],
    [bold("Headroom now"), null, bold(figure("now", headroom))],
  ]);
}

function addedByRules(movements) {
  const level = (title, field) => [title, (one) => owed(one[field], one.currency, one[field] !== null), "number"];
  const columns = [
    ["Added by house rules", (one) => name(one.silo), "wraps"],
    level("Then", "house_earlier"),
    ["Change of rules", (one) => signed(one.new_rules, one.currency), "number"],
    level("Now", "house_now"),
  ];
  return html("div", { class: "wide" }, table("Added by house rules", columns, movements));
}

export function change(explanation) {
  if (!explanation.change) return null;
  const { since, reason, silos, headroom: moved } = explanation.change;
  const hasRules = silos.some((one) => Number(one.house_earlier) || Number(one.house_now));
  return [
    heading("Change", `since version ${since}`),
    reasonBox(reason),
    moved && causes(explanation, hasRules),
    silos.length > 0 && bySilo(silos, hasRules),
    hasRules && !moved && addedByRules(silos),
  ];
}
