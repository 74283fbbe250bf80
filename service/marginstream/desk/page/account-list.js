// The list of accounts: its search, filters and CSV export. It fetches the rows that grid.js draws.

import { follow, go } from "./address.js";
import { get } from "./api.js";
import { exportOnClick, optionOf, searchBox, tiles } from "./controls.js";
import { byId, onChoice, refresh } from "./dom.js";
import { FLAGS, flagButtons } from "./flags.js";
import { count, standingName } from "./format.js";
import { Grid } from "./grid.js";
import { t } from "./language.js";
import { Poller } from "./poller.js";
import { noteAnswer, noteError } from "./status-bar.js";
import { askForToken } from "./token.js";

// The query of each count above the table that is not a standing's.
const FILTERS = { all: {}, loss_cut: { loss_cut: true } };
const FILTER_NAMES = ["loss_cut", "short", "unknown", "warning", "no_collateral", "ok"];

export class AccountList {
  #choices = { search: "", filter: "all", marked: "", rank: "", flag: "" };
  #tiles = [];
  #onAnswer;
  #poller = new Poller({
    everyMs: 500,
    ask: (signal) =>
      get("accounts", { ...this.#selection, ...this.grid.window }, signal).catch(async (error) => {
        // Only the status says why the desk is not ready.
        if (error.status === 503) error.notices = (await get("status", {}, signal).catch(() => null))?.as_of.notices;
        throw error;
      }),
    show: (list) => this.#show(list),
    showError: (error) => {
      noteError(error);
      if (error?.status === 401) askForToken();
    },
  });

  /** `open` is called with the key of an account that the user has chosen, and `onAnswer` with each answer. */
  constructor(open, onAnswer) {
    this.#onAnswer = onAnswer;
    this.grid = new Grid(() => this.#poller.pollSoon(), open);
    searchBox(byId("search"), "search");
    byId("search").addEventListener("keydown", (event) => {
      // While a Japanese input method is composing, Enter and the arrows belong to it.
      if (event.isComposing || !["ArrowDown", "Enter"].includes(event.key)) return;
      event.preventDefault();
      this.grid.focus();
    });
    for (const id of ["rank", "marked"])
      byId(id).addEventListener("change", (event) => go({ [id]: event.target.value }));
    onChoice(byId("standings"), "filter", (filter) => go({ filter: filter === "all" ? "" : filter }));
    onChoice(byId("flags"), "flag", (flag) => go({ flag: flag === this.#choices.flag ? "" : flag }));
    follow(["search", "filter", "marked", "rank", "flag"], (fields) => this.#select(fields));
    exportOnClick(byId("accounts"), "accounts", () => this.#selection);
  }

  get #selection() {
    const { search, filter, ...others } = this.#choices;
    const chosen = Object.entries(others).filter(([, value]) => value);
    return { search, ...(FILTERS[filter] ?? { standing: filter }), ...Object.fromEntries(chosen) };
  }

  #select({ search = "", filter, marked, rank, flag }) {
    this.#choices = {
      search,
      filter: FILTER_NAMES.includes(filter) ? filter : "all",
      marked: optionOf(byId("marked"), marked),
      rank: optionOf(byId("rank"), rank),
      flag: FLAGS.includes(flag) ? flag : "",
    };
    byId("marked").value = this.#choices.marked;
    this.#drawStandings();
    this.grid.clear();
    this.#poller.restart();
  }

  #show(list) {
    const all = Object.values(list.counts).reduce((sum, some) => sum + some);
    const counts = Object.entries({ ...(list.marked > 0 && { loss_cut: list.loss_cut }), ...list.counts });
    this.#tiles = [["all", t`All`, all], ...counts.map(([one, size]) => [one, standingName(one), size, one])];
    this.#drawStandings();
    refresh(byId("flags"), flagButtons(list, this.#choices.flag));
    refresh(byId("breaks-count"), list.flags.breaks > 0 && count(list.flags.breaks));
    this.grid.show(list);
    // Until the user chooses a ranking, the desk does. Setting it needlessly would disturb a menu that is open.
    if (byId("rank").value !== list.rank) byId("rank").value = list.rank;
    byId("marked").hidden = !this.#choices.marked && (list.marked === 0 || list.marked === all);
    refresh(byId("shown"), list.total === all ? "" : t`${count(list.total)} of ${count(all)}`);
    refresh(byId("no-rows"), list.total === 0 && (all ? t`No account fits.` : t`No accounts yet.`));
    noteAnswer(list.as_of);
    this.#onAnswer(list);
  }

  #drawStandings() {
    refresh(byId("standings"), tiles(this.#tiles, this.#choices.filter));
  }
}
