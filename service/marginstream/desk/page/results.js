// The Results tab, which lists the account's last result in each silo, and its alerts.

import { causeName } from "./codes.js";
import { empty, heading, html, table } from "./dom.js";
import { amount, clock, thresholdCrossing, name, owed } from "./format.js";
import { t } from "./language.js";
import { rejectList } from "./rejects.js";
import { Tab } from "./tab.js";

function silos(results) {
  const figure = (field) => (one) => owed(one[field], one.currency, one.status === "complete");
  const columns = [
    [t`Silo`, (one) => [name(one.silo), " ", html("span", { class: "quiet" }, one.currency)]],
    [t`Requirement`, figure("requirement"), "number"],
    results.some((one) => one.house_requirement !== undefined) && [t`House`, figure("house_requirement"), "number"],
    results.some((one) => one.assumed) && [
      t`Assumed rules`,
      (one) => one.assumed && name(one.assumed.join(", ")),
      "caution wraps",
    ],
    [t`Last cause`, (one) => `${causeName(one.cause)} ${clock(one.time)}`, "number quiet"],
  ];
  return table(t`Silos`, columns, results);
}

function crossings(alerts) {
  const columns = [
    [t`Time`, (one) => clock(one.time), "quiet"],
    [t`Alert`, thresholdCrossing],
    // An alert about an order counts what is reserved too, which would not compare with the others' amounts.
    [t`Owed`, (one) => amount(one.level === "order" ? null : one.requirement, one.currency), "number"],
    [
      alerts.some((one) => one.equity !== null) ? t`Equity counted` : t`Collateral`,
      (one) => amount(one.level === "order" ? null : one.collateral, one.currency),
      "number",
    ],
  ];
  return table(t`The account's alerts`, columns, alerts);
}

export class Results extends Tab {
  constructor() {
    super("results");
  }

  draw({ results, alerts, rejects }) {
    return [
      results.length ? silos(results) : empty(t`No results.`),
      rejects.length > 0 && [heading(t`Rejects`), rejectList(rejects, { inFull: true })],
      heading(t`Alerts`),
      alerts.length ? crossings(alerts) : empty(t`No alerts.`),
    ];
  }
}
