// The Calls screen, which lists the margin calls of every account, with their totals and their export.

import { follow, go } from "./address.js";
import { get } from "./api.js";
import { CALL_STATES, callsTable } from "./calls-table.js";
import { noticeText } from "./codes.js";
import { exportOnClick, pager, searchBox, tiles } from "./controls.js";
import { byId, empty, heading, html, onChoice, refresh, table, terms } from "./dom.js";
import { doubt } from "./doubts.js";
import { accountLink, count, name, owed, reasonBox } from "./format.js";
import { t } from "./language.js";
import { Poller, errorLineIn } from "./poller.js";

const PAGE_ROWS = 100;

function totalOf({ currency, accounts, doubtful, amount, outstanding }) {
  const pairs = [
    [t`Accounts|count`, count(accounts)],
    [t`Called ${currency}`, owed(amount, currency, !doubtful)],
    [t`Outstanding ${currency}`, owed(outstanding, currency, !doubtful)],
  ];
  return html("dl", { class: "figures", title: t`An account counts once, with its largest call` }, terms(pairs));
}

function unvaluedAccounts({ unvalued, unvalued_total }) {
  const columns = [
    [t`Account`, accountLink],
    [t`Why|reason`, (one) => doubt(one.reason), "wraps"],
  ];
  return [
    heading(t`Not valued in full at the close: ${count(unvalued_total)}`, t`a call may be missing or too low`),
    html("div", { class: "short-list" }, table(t`Not valued at the close`, columns, unvalued)),
  ];
}

export class Calls {
  #panel = byId("calls");
  #selection = { search: "" };
  #start = 0;
  #poller = new Poller({
    everyMs: 1500,
    ask: (signal) =>
      !this.#panel.hidden && get("calls", { ...this.#selection, start: this.#start, limit: PAGE_ROWS }, signal),
    show: (answer) => this.#show(answer),
    showError: errorLineIn(this.#panel),
  });

  constructor() {
    searchBox(byId("calls-search"), "calls_search");
    onChoice(byId("call-states"), "filter", (state) => go({ calls_state: state === "all" ? "" : state }));
    onChoice(this.#panel, "start", (start) => this.#select(this.#selection, Number(start)));
    follow(["calls_search", "calls_state"], ({ calls_search: search = "", calls_state: state }) =>
      this.#select({ search, ...(Object.hasOwn(CALL_STATES, state) && { state }) }),
    );
    exportOnClick(this.#panel, "calls", () => this.#selection);
  }

  /** Starts afresh when the screen is shown, since it was not kept up to date while it was hidden. */
  reload() {
    this.#select(this.#selection, this.#start);
  }

  #select(selection, start = 0) {
    [this.#selection, this.#start] = [selection, start];
    refresh(this.#panel.querySelector(".content"));
    this.#poller.restart();
  }

  #show(answer) {
    const { as_of, calls, counts, total, totals, start, unvalued_total } = answer;
    if (start > 0 && start >= total) return this.#select(this.#selection);
    const all = Object.values(counts).reduce((sum, some) => sum + some);
    const states = Object.entries(CALL_STATES).map(([state, [text, kind]]) => [state, text, counts[state], kind]);
    refresh(byId("call-states"), tiles([["all", t`All`, all], ...states], this.#selection.state ?? "all"));
    const unfinished = as_of.notices.filter((notice) => notice.kind.startsWith("close_"));
    const none = unfinished.length ? t`No calls yet.` : t`No calls.`;
    refresh(
      this.#panel.querySelector(".content"),
      unfinished.map((notice) => reasonBox(t`Calls are missing: ${noticeText(notice)}.`)),
      totals.map(totalOf),
      unvalued_total > 0 && unvaluedAccounts(answer),
      total ? callsTable(t`Calls`, calls, { withAccount: true }) : empty(all ? t`No call fits.` : none),
      total > PAGE_ROWS && pager(start, PAGE_ROWS, total),
    );
  }
}
