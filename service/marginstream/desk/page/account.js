// One account: its figures and history, above the tabs.

import { get } from "./api.js";
import { marginOverTime } from "./charts.js";
import { CloseOuts } from "./close-outs.js";
import { byId, html, refresh, table, terms } from "./dom.js";
import { Feed, troubleIn } from "./feed.js";
import { accountName, amount, badge, clock, doubt, headroom, name, owed, percent } from "./format.js";
import { crossing } from "./lists.js";
import { Positions } from "./positions.js";
import { WhatIf } from "./what-if.js";
import { Why } from "./why.js";

const ALERTS_SHOWN = 3;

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

function silos(results) {
  const figure = (field) => (one) => owed(one[field], one.currency, one.status === "complete");
  const assumed = (one) => one.assumed && html("div", { class: "caution" }, `assumes ${one.assumed.join(", ")}`);
  const columns = [
    ["Silo", (one) => [name(one.silo), " ", html("span", { class: "quiet" }, one.currency), assumed(one)], "wraps"],
    ["Requirement", figure("requirement"), "number"],
    results.some((one) => one.house_requirement !== undefined) && ["House", figure("house_requirement"), "number"],
    ["Last cause", (one) => `${one.cause} ${clock(one.time)}`, "number quiet"],
  ];
  return results.length > 0 && table("Silos", columns, results);
}

function overview({ summary, results, history, alerts, as_of }) {
  const alert = (one) => html("span", null, crossing(one), html("span", { class: "quiet" }, ` ${clock(one.time)}`));
  return [
    figures(summary),
    doubt(summary.reason),
    marginOverTime(history, summary, as_of.time),
    silos(results),
    alerts.length > 0 && html("p", { class: "crossings" }, html("span", { class: "quiet" }, "Alerts"), alerts.slice(0, ALERTS_SHOWN).map(alert)),
  ];
}

export class AccountView {
  #panel = byId("account");
  #names = null;
  #whatIf = new WhatIf();
  #tabs = [new Why(), new Positions(), new CloseOuts((trades) => this.#tryOut(trades)), this.#whatIf];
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
