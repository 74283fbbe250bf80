// The Breaks screen, which lists the positions in which the accounts' latest snapshots differed from the book.

import { follow } from "./address.js";
import { get } from "./api.js";
import { grossName } from "./codes.js";
import { exportOnClick, pager, searchBox } from "./controls.js";
import { byId, empty, html, onChoice, refresh, table } from "./dom.js";
import { accountLink, clock, count, instrumentName, name, signed } from "./format.js";
import { t } from "./language.js";
import { Poller, errorLineIn } from "./poller.js";

const PAGE_ACCOUNTS = 50;

export function breaksTable(label, breaks, { withAccount }) {
  const contract = ({ instrument, description, gross }) => [
    name(instrumentName(description ?? instrument)),
    gross && html("span", { class: "quiet" }, " ", grossName(gross)),
  ];
  const lots = (field) => (one) => (one.gross ? count(one[field]) : signed(one[field]));
  const columns = [
    withAccount && [t`Account`, accountLink],
    withAccount && [t`Firm`, (one) => name(one.firm), "quiet wide-only"],
    [t`Contract`, contract, "wraps"],
    withAccount && [t`Cut-off`, (one) => clock(one.cutoff), "quiet wide-only"],
    [t`Book`, lots("book_lots"), "number"],
    [t`Snapshot`, lots("snapshot_lots"), "number"],
    [t`Difference`, (one) => html("b", null, signed(one.difference)), "number"],
  ];
  return table(label, columns, breaks);
}

export class Breaks {
  #panel = byId("breaks");
  #search = "";
  #start = 0;
  #poller = new Poller({
    everyMs: 1500,
    ask: (signal) =>
      !this.#panel.hidden && get("breaks", { search: this.#search, start: this.#start, limit: PAGE_ACCOUNTS }, signal),
    show: (answer) => this.#show(answer),
    showError: errorLineIn(this.#panel),
  });

  constructor() {
    searchBox(byId("breaks-search"), "breaks_search");
    follow(["breaks_search"], ({ breaks_search: search = "" }) => this.#select(search));
    onChoice(this.#panel, "start", (start) => this.#select(this.#search, Number(start)));
    exportOnClick(this.#panel, "breaks", () => ({ search: this.#search }));
  }

  /** Starts afresh when the screen is shown, since it was not kept up to date while it was hidden. */
  reload() {
    this.#select(this.#search, this.#start);
  }

  #select(search, start = 0) {
    [this.#search, this.#start] = [search, start];
    refresh(this.#panel.querySelector(".content"));
    this.#poller.restart();
  }

  #show({ total, start, breaks }) {
    if (start > 0 && start >= total) return this.#select(this.#search);
    refresh(
      this.#panel.querySelector(".content"),
      total
        ? [
            html("p", { class: "quiet" }, t`Each account's latest snapshot has replaced these positions of the book.`),
            breaksTable(t`Breaks`, breaks, { withAccount: true }),
          ]
        : empty(this.#search ? t`No break fits.` : t`No breaks.`),
      total > PAGE_ACCOUNTS && pager(start, PAGE_ACCOUNTS, total),
    );
  }
}
