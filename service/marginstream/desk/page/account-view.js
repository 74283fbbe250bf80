// The panel that shows one account: its figures and its chart of margin over time, above the tabs.

import { get } from "./api.js";
import { marginOverTime } from "./charts.js";
import { CloseOuts } from "./close-outs.js";
import { byId, html, refresh, terms } from "./dom.js";
import { accountName, amount, badge, reasonBox, headroom, name, owed, usePercent } from "./format.js";
import { Poller, errorLineIn } from "./poller.js";
import { Positions } from "./positions.js";
import { Results } from "./results.js";
import { WhatIf } from "./what-if.js";
import { Why } from "./why.js";

function title(names, summary) {
  const whose = html("span", { class: "quiet" }, name(names.house), " › ", name(names.firm));
  return [html("span", null, accountName(names)), summary && badge(summary), whose];
}

function figures({ status, currency, requirement, house_requirement, collateral, headroom: left, use }) {
  const certain = status === "complete";
  const pairs = [
    [`Requirement ${currency ?? ""}`, owed(requirement, currency, certain)],
    house_requirement !== null && ["House requirement", owed(house_requirement, currency, certain)],
    ["Collateral", amount(collateral, currency)],
    ["Headroom", headroom(left, currency)],
    ["Use", usePercent(use, certain)],
  ];
  return html("dl", { class: "figures" }, terms(pairs));
}

function overview({ summary, history, as_of }) {
  return [figures(summary), reasonBox(summary.reason), marginOverTime(history, summary, as_of.time)];
}

export class AccountView {
  #panel = byId("account");
  #names = null;
  #whatIf = new WhatIf();
  #tabs = [new Why(), new Results(), new Positions(), new CloseOuts((trades) => this.#tryOut(trades)), this.#whatIf];
  #showError = errorLineIn(this.#panel);
  #poller = new Poller({
    everyMs: 1000,
    ask: (signal) => this.#names && get("account", this.#names, signal),
    show: (detail) => this.#show(detail),
    showError: this.#showError,
  });
  #tab;

  constructor() {
    for (const tab of this.#tabs) tab.button.addEventListener("click", () => this.#choose(tab));
    byId("tabs").addEventListener("keydown", (event) => {
      const [index, { length }] = [this.#tabs.indexOf(this.#tab), this.#tabs];
      const next = { ArrowRight: index + 1, ArrowLeft: index + length - 1, Home: 0, End: length - 1 }[event.key];
      if (next === undefined) return;
      event.preventDefault();
      this.#choose(this.#tabs[next % length]);
      this.focus();
    });
    this.#choose(this.#tabs[0]);
  }

  /** Shows the account with these names, or closes the panel if they are null. The last account is cleared at once. */
  open(names) {
    this.#names = names;
    this.#panel.hidden = names === null;
    byId("no-account").hidden = names !== null;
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
    for (const tab of this.#tabs) tab.update(detail);
  }

  #choose(chosen) {
    this.#tab = chosen;
    for (const tab of this.#tabs) {
      tab.panel.hidden = tab !== chosen;
      tab.button.tabIndex = tab === chosen ? 0 : -1;
      tab.button.setAttribute("aria-selected", tab === chosen);
    }
    chosen.reload();
  }

  #tryOut(trades) {
    this.#choose(this.#whatIf);
    this.#whatIf.tryOut(trades);
  }
}
