// The three panels under the list of accounts, which show totals, alerts and rejects.

import { follow, go } from "./address.js";
import { get } from "./api.js";
import { optionOf } from "./controls.js";
import { byId, empty, html, refresh, table } from "./dom.js";
import { accountLink, amount, clock, count, thresholdCrossing, name, owed } from "./format.js";
import { t } from "./language.js";
import { Poller, errorLineIn } from "./poller.js";
import { rejectList } from "./rejects.js";

const TOTALS_MAX = 100;

/** Keeps the panel that has the route's name filled with `draw(answer)`. */
function pollInto(route, query, draw) {
  const panel = byId(route);
  return new Poller({
    everyMs: 1500,
    ask: (signal) => get(route, query(), signal),
    show: (answer) => refresh(panel.querySelector(".content"), draw(answer)),
    showError: errorLineIn(panel),
  });
}

function drawTotals({ totals, total }) {
  if (!total) return empty(t`Nothing to add up.`);
  const houses = new Set(totals.map((one) => one.house));
  const group = ({ house, firm, account, silo }) =>
    [(houses.size > 1 || !(firm || silo)) && house, firm, account, silo].filter(Boolean).join(" ");
  const sum = (field) => (one) =>
    owed(one.doubtful && !Number(one[field]) ? null : one[field], one.currency, !one.doubtful);
  const valued = (field, roundingMode) => (one) => [
    (one.doubtful > 0 || one.stale > 0) && html("span", { class: "doubt" }, "? "),
    amount(one[field], one.currency, roundingMode),
  ];
  const doubtful = (one) =>
    one.doubtful > 0 && html("span", { class: "doubt", title: t`Incomplete or failed` }, `(${count(one.doubtful)} ?) `);
  const hasEquity = totals.some((one) => one.marked > 0);
  const columns = [
    [t`Group`, (one) => [name(group(one)), " ", html("span", { class: "quiet" }, one.currency)], "group"],
    [t`Requirement`, sum("requirement"), "number"],
    totals.some((one) => one.house_requirement !== one.requirement) && [t`House`, sum("house_requirement"), "number"],
    hasEquity && [t`Equity`, valued("equity", "floor"), "number equity"],
    hasEquity && [t`P&L`, valued("total_pnl", "floor"), "number"],
    hasEquity && [t`Shortfall`, valued("shortfall", "ceil"), "number"],
    [t`Accounts|count`, (one) => [doubtful(one), count(one.accounts)], "number"],
  ];
  return [table(t`Totals`, columns, totals), total > totals.length && empty(t`The largest of ${count(total)}.`)];
}

function drawAlerts({ alerts }) {
  const columns = [
    [t`Time`, (alert) => clock(alert.time), "quiet"],
    [t`Account`, accountLink, "name"],
    [t`Alert`, thresholdCrossing],
  ];
  return alerts.length ? table(t`Alerts`, columns, alerts) : empty(t`No alerts.`);
}

const drawRejects = ({ rejects }) => (rejects.length ? rejectList(rejects, { inFull: false }) : empty(t`No rejects.`));

export function startPanels() {
  const by = byId("totals-by");
  const totals = pollInto("totals", () => ({ by: by.value, limit: TOTALS_MAX }), drawTotals);
  by.addEventListener("change", () => go({ by: by.value }));
  follow(["by"], (fields) => {
    by.value = optionOf(by, fields.by) || "silo";
    refresh(byId("totals").querySelector(".content"));
    totals.restart();
  });
  pollInto("alerts", () => ({ limit: 20 }), drawAlerts);
  pollInto("rejects", () => ({ limit: 20 }), drawRejects);
}
