// The Why tab, which leads from each silo's amount to the account's headroom, and then explains one silo's margin.

import { get } from "./api.js";
import { change, wholeAccount } from "./account-sum.js";
import { scanLosses, scenarioLosses } from "./charts.js";
import { empty, heading, html, onChoice, table } from "./dom.js";
import { doubtBox } from "./doubts.js";
import { amount, count, gauge, name, signed } from "./format.js";
import { t } from "./language.js";
import { Tab } from "./tab.js";

const SPAN_COMPONENTS = [
  [t`Scan risk`, "scan_risk"],
  [t`Scan risk of naked positions`, "naked_scan_risk"],
  [t`Intra-commodity charge`, "intra_charge"],
  [t`Delivery charge`, "delivery_charge"],
  [t`Inter-commodity credit`, "inter_credit"],
  [t`Raised to the short option minimum`, "short_option_minimum"],
  [t`Account factors`, "account_factors"],
  [t`Net option value`, "net_option_value"],
  [t`Option value beyond the cap`, "unused_option_value"],
  [t`Rounding`, "rounding"],
];
const VAR_COMPONENTS = [
  [t`Risk`, "risk"],
  [t`Net option value`, "net_option_value"],
  [t`Signed margin`, "signed_margin"],
  [t`Margin`, "margin"],
  [t`Add-on`, "add_on"],
  ["SAM", "sam"],
];
const SIDES = { long: t`long`, short: t`short` };
const OFFSET_KINDS = { historical: t`scenarios`, commodity_credit: t`commodity credit` };

function choices(title, kind, labels, chosen) {
  const button = (text) =>
    html("button", { type: "button", [`data-${kind}`]: text, "aria-pressed": String(text === chosen) }, name(text));
  return html(
    "div",
    { class: "choices", role: "group", "aria-label": title },
    html("span", { class: "quiet" }, title),
    labels.map(button),
  );
}

/** Builds a table of components, with a column for each of `sources`, which is [title, amounts, currency]. */
function components(rows, sources) {
  const column = ([title, detail, currency]) => [title, ([, field]) => amount(detail[field], currency), "number"];
  return table(t`Components`, [[t`Component`, ([title]) => title, "wraps"], ...sources.map(column)], rows);
}

/** Lays out the margins of a combined commodity and of its silo as sums, without the lines that are 0 in both. */
function spanComponents(silo, commodity) {
  const sums = silo.components.filter((one) => one.name === null || one.name === commodity);
  const rows = SPAN_COMPONENTS.filter(([, field]) => sums.some((one) => Number(one.amounts[field])));
  const source = ({ name: part, currency, amounts, total }) => [
    [name(part ?? silo.silo), ` ${currency}`],
    { ...amounts, total },
    currency,
  ];
  return html("div", { class: "sum" }, components([...rows, [html("b", null, t`Total`), "total"]], sums.map(source)));
}

function tail({ tail: scenarios }, currency) {
  const columns = [
    [t`Tail scenario`, (one) => [name(one.scenario), one.stress && html("span", { class: "quiet" }, " ", t`stress`)]],
    [t`Weight`, (one) => Number(Number(one.weight).toFixed(4)), "number quiet"],
    [t`Loss`, (one) => amount(one.loss, currency), "number"],
  ];
  return html("div", { class: "short-list", tabindex: 0 }, table(t`Tail scenarios`, columns, scenarios));
}

function varOffsets(offsets, currency) {
  const money = (title, field) => [title, (one) => amount(one[field], currency), "number"];
  const group = (one) => [name(one.group), html("span", { class: "quiet" }, ` ${OFFSET_KINDS[one.kind] ?? one.kind}`)];
  const columns = [
    [t`Group`, group, "wraps"],
    money(t`Apart`, "apart"),
    money(t`Together`, "together"),
    money(t`Charged`, "charged"),
    money(t`Granted`, "granted"),
  ];
  return offsets.length ? table(t`Offsets`, columns, offsets) : empty(t`No offsets between groups.`);
}

function spanOffsets(commodities) {
  const credited = commodities.filter((one) => Number(one.span.inter_credit));
  const columns = [
    [t`Commodity`, (one) => [name(one.commodity), html("span", { class: "quiet" }, ` ${one.currency}`)]],
    [t`Scan risk`, (one) => amount(one.span.scan_risk, one.currency), "number"],
    [t`Granted`, (one) => amount(one.span.inter_credit, one.currency), "number"],
  ];
  return credited.length ? table(t`Offsets`, columns, credited) : empty(t`No offsets between commodities.`);
}

export class Why extends Tab {
  #silo;
  #group;

  constructor(id = "why") {
    super(id);
    onChoice(this.panel, "silo", (silo) => ((this.#silo = silo), this.redraw()));
    onChoice(this.panel, "group", (group) => ((this.#group = group), this.redraw()));
  }

  ask(names, signal) {
    return get("explain", names, signal);
  }

  draw({ explanation }) {
    const { margin, silos } = explanation;
    const whole = [doubtBox(margin.reason), wholeAccount(explanation), change(explanation)];
    const largest = silos.toSorted((a, b) => b.requirement - a.requirement)[0];
    const silo = silos.find((one) => one.silo === this.#silo) ?? largest;
    if (!silo) return [whole, empty(t`No priced positions.`)];
    // The silo is remembered, so that the choice does not jump when another becomes the largest.
    this.#silo = silo.silo;
    const result = margin.silos.find((one) => one.silo === silo.silo);
    return [
      whole,
      heading(t`One silo's requirement`),
      html(
        "div",
        { class: "pickers" },
        choices(
          t`Silo`,
          "silo",
          silos.map((one) => one.silo),
          silo.silo,
        ),
        this.#groups(silo),
      ),
      result.assumed &&
        html("p", { class: "caution" }, t`Unconfirmed rules moved this amount: ${name(result.assumed.join(", "))}`),
      silo.requirement === null ? empty(t`This silo has failed, so it has no workings.`) : this.#workings(silo, result),
    ];
  }

  clear() {
    super.clear();
    this.#silo = this.#group = undefined;
  }

  /** Returns the silo's VaR groups or SPAN combined commodities by their labels, and the label of the chosen one. */
  #parts(silo) {
    const label = (one) => one.commodity ?? (one.method === "historical" ? one.group : `${one.group} ${one.method}`);
    const parts = new Map((silo.span ?? silo.var?.groups ?? []).map((one) => [label(one), one]));
    return [parts, parts.has(this.#group) ? this.#group : [...parts.keys()][0]];
  }

  #groups(silo) {
    const [parts, chosen] = this.#parts(silo);
    return parts.size > 1 && choices(silo.span ? t`Commodity` : t`Group`, "group", [...parts.keys()], chosen);
  }

  #workings(silo, result) {
    const { currency } = silo;
    const [parts, chosen] = this.#parts(silo);
    const part = parts.get(chosen);
    const whole = [name(silo.silo), result.var, currency];
    const method = result.span
      ? [part && scanLosses(part), silo.components.length > 0 && spanComponents(silo, part?.commodity)]
      : [
          part && scenarioLosses(part, currency),
          html(
            "div",
            { class: "pair" },
            part && tail(part, currency),
            result.var && components(VAR_COMPONENTS, [whole]),
          ),
        ];
    return [
      html("div", null, method),
      heading(t`Contributions`, t`add up to ${amount(silo.requirement, currency)}; a hedge is negative`),
      this.#contributions(silo),
      heading(t`Offsets`),
      silo.span ? spanOffsets(silo.span) : varOffsets(silo.var?.offsets ?? [], currency),
    ];
  }

  #contributions({ contributions, currency }) {
    // They are sorted by absolute size, so that a list that is cut short still has the large hedges.
    const largestFirst = contributions.toSorted((a, b) => Math.abs(b.amount) - Math.abs(a.amount));
    const columns = [
      [t`Instrument`, (one) => name(one.name), "wraps"],
      [
        t`Lots`,
        (one) => (one.side === "net" ? signed(one.quantity) : `${count(one.quantity)} ${SIDES[one.side] ?? one.side}`),
        "number",
      ],
      [t`Contribution`, (one) => amount(one.amount, currency), "number"],
      ["", (one) => gauge(one.amount / largestFirst[0].amount, one.amount < 0 ? "hedge" : "adds"), "share"],
    ];
    return this.longTable(t`Contributions`, columns, largestFirst);
  }
}
