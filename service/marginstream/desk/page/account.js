// One account: its figures and history, above the tabs.

import { get } from "./api.js";
import { marginOverTime } from "./charts.js";
import { CloseOuts } from "./close-outs.js";
import { byId, html, refresh, terms } from "./dom.js";
import { Feed, troubleIn } from "./feed.js";
import { accountName, amount, badge, doubt, headroom, name, owed, percent } from "./format.js";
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
    ["Use", html("span", { class: !certain && "doubt" }, !certain && use !== null && "? ", percent(use))],
  ];
  return html("dl", { class: "figures" }, terms(pairs));
}

function overview({ summary, history, as_of }) {
  return [figures(summary), doubt(summary.reason), marginOverTime(history, summary, as_of.time)];
}

export class AccountView {
  #panel = byId("account");
  #names = null;
  #whatIf = new WhatIf();
  #tabs = [new Why(), new Results(), new Positions(), new CloseOuts((trades) => this.#tryOut(trades)), this.#whatIf];
  #trouble = troubleIn(this.#panel);
  #feed = new Feed({
    everyMs: 1000,
    ask: (signal) => this.#names && get("account", this.#names, signal),
    show: (detail) => this.#show(detail),
    trouble: this.#trouble,
  });
  #tab;

  constructor() {
    for (const tab of this.#tabs) tab.button.addEventListener("click", () => this.#choose(tab));
    byId("tabs").addEventListener("keydown", (event) => {
      const [place, { length }] = [this.#tabs.indexOf(this.#tab), this.#tabs];
      const next = { ArrowRight: place + 1, ArrowLeft: place + length - 1, Home: 0, End: length - 1 }[event.key];
      if (next === undefined) return;
      event.preventDefault();
      this.#choose(this.#tabs[next % length]);
      this.focus();
    });
    this.#choose(this.#tabs[0]);
  }

  /** Null closes the view. Nothing of the last account stays while the next one loads. */
  open(names) {
    this.#names = names;
    this.#panel.hidden = names === null;
    byId("no-account").hidden = names !== null;
    refresh(byId("account-name"), names && title(names));
    refresh(byId("overview"));
    this.#trouble(null);
    for (const tab of this.#tabs) tab.forget();
    this.#feed.restart();
  }

  focus() {
    this.#tab.button.focus();
  }

  #show(detail) {
    refresh(byId("account-name"), title(detail.summary, detail.summary));
    refresh(byId("overview"), overview(detail));
    for (const tab of this.#tabs) tab.follow(detail);
  }

  #choose(chosen) {
    this.#tab = chosen;
    for (const tab of this.#tabs) {
      tab.panel.hidden = tab !== chosen;
      tab.button.tabIndex = tab === chosen ? 0 : -1;
      tab.button.setAttribute("aria-selected", tab === chosen);
    }
    chosen.askAfresh();
  }

  #tryOut(trades) {
    this.#choose(this.#whatIf);
    this.#whatIf.tryOut(trades);
  }
}
