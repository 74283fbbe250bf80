// The list of accounts: its search, filters and CSV export. It fetches the rows that grid.js draws.

import { get, getFile, parseExactly } from "./api.js";
import { byId, html, onChoice, refresh } from "./dom.js";
import { count, standingName } from "./format.js";
import { Grid } from "./grid.js";
import { Poller } from "./poller.js";
import { noteAnswer, noteError } from "./status-bar.js";
import { askForToken } from "./token.js";

const ALL = "all";

export class AccountList {
  #selection = { search: "", rank: "use" };
  #counts = {};
  #poller = new Poller({
    everyMs: 500,
    ask: (signal) => get("accounts", { ...this.#selection, ...this.grid.window }, signal),
    show: (list) => this.#show(list),
    showError: (error) => {
      noteError(error);
      if (error?.status === 401) askForToken();
    },
  });

  /** `open` is called with the key of an account that the user has chosen. */
  constructor(open) {
    this.grid = new Grid(() => this.#poller.pollSoon(), open);
    const search = byId("search");
    // While a Japanese input method is composing, the text is unfinished, and Enter and the arrows belong to it.
    const searched = (event) => event.isComposing || this.#select({ search: search.value.toWellFormed() });
    search.addEventListener("input", searched);
    search.addEventListener("compositionend", searched);
    search.addEventListener("keydown", (event) => {
      if (event.isComposing || !["ArrowDown", "Enter"].includes(event.key)) return;
      event.preventDefault();
      this.grid.focus();
    });
    byId("rank").addEventListener("change", (event) => this.#select({ rank: event.target.value }));
    onChoice(byId("standings"), "standing", (standing) => this.#select({ standing }));
    byId("export").addEventListener("click", () => this.#export());
  }

  #select(change) {
    Object.assign(this.#selection, change);
    if (this.#selection.standing === ALL) delete this.#selection.standing;
    this.#drawStandings();
    this.grid.clear();
    this.#poller.restart();
  }

  #show(list) {
    this.#counts = { [ALL]: Object.values(list.counts).reduce((sum, some) => sum + some), ...list.counts };
    const all = this.#counts[ALL];
    this.#drawStandings();
    this.grid.show(list);
    refresh(byId("shown"), list.total === all ? "" : `${count(list.total)} of ${count(all)}`);
    refresh(byId("no-rows"), list.total === 0 && (all ? "No account fits." : "No accounts yet."));
    const houseRules = list.accounts.some((summary) => summary.house_requirement !== null);
    refresh(byId("owed-title"), houseRules ? "House req." : "Requirement");
    noteAnswer(list.as_of);
  }

  #drawStandings() {
    const chosen = this.#selection.standing ?? ALL;
    const button = ([standing, accounts]) =>
      html(
        "button",
        {
          type: "button",
          class: accounts > 0 && standing,
          "data-standing": standing,
          "aria-pressed": `${standing === chosen}`,
        },
        html("span", null, standing === ALL ? "All" : standingName(standing)),
        " ",
        html("b", null, count(accounts)),
      );
    refresh(byId("standings"), Object.entries(this.#counts).map(button));
  }

  async #export() {
    const note = byId("export-note");
    refresh(note, "Exporting…");
    try {
      const { headers, blob } = await getFile("accounts.csv", this.#selection);
      const { time, current } = parseExactly(headers.get("Marginstream-As-Of"));
      const stamp = new Date(time).toISOString().replace(/[-:]|\.\d+/g, "");
      const href = URL.createObjectURL(blob);
      html("a", { href, download: `accounts-${stamp}${current ? "" : "-stale"}.csv` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
      refresh(note, !current && html("span", { class: "bad" }, "The exported figures are stale"));
    } catch (error) {
      refresh(note, html("span", { class: "bad" }, `Not exported: ${error.message}`));
    }
  }
}
