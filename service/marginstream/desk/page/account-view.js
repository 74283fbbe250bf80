// The panel that shows one account: its figures and its chart of margin over time, above the tabs.

import { address, follow, followAccount, go } from "./address.js";
import { get } from "./api.js";
import { marginOverTime } from "./charts.js";
import { CloseOuts } from "./close-outs.js";
import { tabList } from "./controls.js";
import { byId, html, refresh, terms } from "./dom.js";
import { doubtBox } from "./doubts.js";
import { flagNotes } from "./flags.js";
import { accountName, amount, badge, excessOf, headroom, name, owed, uncertain, usePercent } from "./format.js";
import { t } from "./language.js";
import { Orders } from "./orders.js";
import { Past } from "./past.js";
import { Poller, errorLineIn } from "./poller.js";
import { Positions } from "./positions.js";
import { restrictionBox } from "./restrictions.js";
import { Results } from "./results.js";
import { AccountStress } from "./stress.js";
import { Valuation } from "./valuation.js";
import { WhatIf } from "./what-if.js";
import { Why } from "./why.js";

function title(names, summary) {
  const whose = html("span", { class: "quiet" }, name(names.house), " › ", name(names.firm));
  return [html("span", null, accountName(names)), summary && badge(summary), whose];
}

function figures(summary) {
  const { status, currency, requirement, house_requirement, collateral, marked, valuation_status } = summary;
  const certain = status === "complete";
  const pairs = [
    [t`Requirement ${currency ?? ""}`, owed(requirement, currency, certain)],
    house_requirement !== null && [t`House requirement`, owed(house_requirement, currency, certain)],
    marked ? [t`Equity`, uncertain(summary, summary.equity, amount)] : [t`Collateral`, amount(collateral, currency)],
    marked ? [t`Excess`, excessOf(summary)] : [t`Headroom`, headroom(summary.headroom, currency)],
    [t`Use`, usePercent(summary.use, certain && valuation_status !== "stale")],
  ];
  return html("dl", { class: "figures" }, terms(pairs));
}

function overview(detail) {
  const { summary, history, restriction, as_of } = detail;
  const chart = marginOverTime(history, summary, as_of.time);
  return [figures(summary), restrictionBox(restriction), doubtBox(summary.reason), flagNotes(detail), chart];
}

export class AccountView {
  #panel = byId("account");
  #names = null;
  #whatIf = new WhatIf();
  #equity = new Valuation();
  #tabs = [
    this.#equity,
    new Why(),
    new Results(),
    new Positions(),
    new Orders(),
    new CloseOuts((trades) => this.#whatIf.tryOut(trades)),
    new AccountStress(),
    this.#whatIf,
    new Past(),
  ];
  #showTab = tabList(
    byId("tabs"),
    (id) => {
      this.#tab = this.#tabs.find((tab) => tab.panel.id === id);
      this.#tab.reload();
    },
    (tab) => go({ tab }),
  );
  #showError = errorLineIn(this.#panel);
  #poller = new Poller({
    everyMs: 1000,
    ask: (signal) => this.#names && get("account", this.#names, signal),
    show: (detail) => this.#show(detail),
    showError: this.#showError,
  });
  #tab;

  constructor() {
    followAccount([], (names) => this.#open(names));
    follow(["tab"], () => this.#followTab());
  }

  /** Shows the account with these names, or closes the panel if they are null. The last account is cleared at once. */
  #open(names) {
    this.#names = names;
    this.#panel.hidden = names === null;
    refresh(byId("account-name"), names && title(names));
    refresh(byId("overview"));
    this.#showError(null);
    for (const tab of this.#tabs) tab.clear();
    this.#poller.restart();
  }

  focus() {
    this.#tab.button.focus();
  }

  #show(detail) {
    refresh(byId("account-name"), title(detail.summary, detail.summary));
    refresh(byId("overview"), overview(detail));
    const { marked } = detail.summary;
    if (this.#equity.button.hidden === marked) {
      const hadFocus = byId("tabs").contains(document.activeElement);
      this.#equity.button.hidden = !marked;
      this.#followTab();
      if (hadFocus) this.focus();
    }
    for (const tab of this.#tabs) tab.update(detail);
  }

  /** Shows the tab that the address names, or else the first. Only a marked account has an Equity tab. */
  #followTab() {
    const offered = this.#tabs.filter((tab) => !tab.button.hidden);
    const tab = offered.find((one) => one.panel.id === address().tab) ?? offered[0];
    if (tab !== this.#tab) this.#showTab(tab.panel.id);
  }
}
