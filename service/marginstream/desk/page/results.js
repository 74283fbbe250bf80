// The Results tab, which lists the account's last result in each silo, and its alerts.

import { empty, heading, html, table } from "./dom.js";
import { amount, clock, thresholdCrossing, name, owed } from "./format.js";
import { rejectList } from "./rejects.js";
import { Tab } from "./tab.js";

function silos(results) {
  const figure = (field) => (one) => owed(one[field], one.currency, one.status === "complete");
  const columns = [
    ["Silo", (one) => [name(one.silo), " ", html("span", { class: "quiet" }, one.currency)]],
    ["Requirement", figure("requirement"), "number"],
    results.some((one) => one.house_requirement !== undefined) && ["House", figure("house_requirement"), "number"],
    results.some((one) => one.assumed) && ["Assumed rules", (one) => one.assumed?.join(", "), "caution wraps"],
    ["Last cause", (one) => `${one.cause} ${clock(one.time)}`, "number quiet"],
  ];
  return table("Silos", columns, results);
}

function crossings(alerts) {
  const columns = [
    ["Time", (one) => clock(one.time), "quiet"],
    ["Alert", thresholdCrossing],
    // An alert about an order counts what is reserved too, which would not compare with the others' amounts.
    ["Owed", (one) => amount(one.level === "order" ? null : one.requirement, one.currency), "number"],
    [
      alerts.some((one) => one.equity !== null) ? "Equity counted" : "Collateral",
      (one) => amount(one.level === "order" ? null : one.collateral, one.currency),
      "number",
    ],
  ];
  return table("The account's alerts", columns, alerts);
}

export class Results extends Tab {
  constructor() {
    super("results");
  }

  draw({ results, alerts, rejects }) {
    return [
      results.length ? silos(results) : empty("No results."),
      rejects.length > 0 && [heading("Rejects"), rejectList(rejects, { inFull: true })],
      heading("Alerts"),
      alerts.length ? crossings(alerts) : empty("No alerts."),
    ];
  }
}
