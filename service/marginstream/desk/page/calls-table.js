// A table of margin calls, for the Calls screen and for one account.

import { html, table } from "./dom.js";
import { accountLink, amount, clock, name, owed, visible } from "./format.js";
import { t } from "./language.js";

// Each state's name and CSS class, in the order in which calls are listed.
export const CALL_STATES = {
  overdue: [t`Overdue`, "short"],
  open: [t`Open`, "warning"],
  met: [t`Met`, "ok"],
  withdrawn: [t`Withdrawn`, ""],
};

function state(call) {
  const [text, kind] = CALL_STATES[call.state] ?? [call.state, "unknown"];
  return html("span", { class: `badge ${kind}`, title: call.reason && visible(call.reason) }, text);
}

function cause({ equity, owed: margin, margin_shortfall, cash_shortfall, currency }) {
  const title = t`At the close, equity was ${amount(equity, currency)} and margin ${amount(margin, currency)}`;
  const kinds = [Number(margin_shortfall) > 0 && t`margin`, Number(cash_shortfall) > 0 && t`cash`];
  return html("span", { title }, kinds.filter(Boolean).join(", "));
}

export function callsTable(label, calls, { withAccount }) {
  const figure = (field) => (call) => owed(call[field], call.currency, call.status === "complete");
  const columns = [
    [t`State`, state],
    withAccount && [t`Account`, accountLink, "name"],
    withAccount && [t`Firm`, (call) => name(call.firm), "quiet wide-only"],
    [t`Close|day`, (call) => call.business_date, "quiet wide-only"],
    [t`Due`, (call) => clock(call.due).replace(/:00$/, ""), "due"],
    withAccount && [t`Short of`, cause, "quiet wide-only"],
    [t`Called`, figure("amount"), `number${withAccount ? " wide-only" : ""}`],
    [t`Outstanding`, figure("outstanding"), "number"],
  ];
  return table(label, columns, calls);
}
