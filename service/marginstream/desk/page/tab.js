// The base class of the account view's tabs. An open tab repeats its request whenever the account has changed.

import { byId, html, onChoice, refresh, table } from "./dom.js";
import { count } from "./format.js";
import { t } from "./language.js";
import { Poller, errorLineIn } from "./poller.js";

const ROWS_AT_FIRST = 25;
const ROWS_MORE = 500;

/** A subclass defines `draw(answer)`. If it needs more than /v1/account gives, it also overrides `ask`. */
export class Tab {
  #detail = null;
  #answer = null;
  // This is the state of the account that `#answer` is about, as JSON.
  #answered = null;
  #rowsMax = ROWS_AT_FIRST;
  #showError;
  #poller;

  constructor(id) {
    this.panel = byId(id);
    this.button = byId(`${id}-tab`);
    this.#showError = errorLineIn(this.panel);
    this.#poller = new Poller({
      everyMs: 1000,
      ask: (signal) => this.#askIfChanged(signal),
      show: ({ answer, stamp }) => {
        this.#answer = answer;
        this.redraw();
        // An answer that was given while the desk was not current is asked for again.
        this.#answered = answer.as_of.current ? stamp : null;
      },
      showError: (error) => {
        if (error) this.#answered = null;
        this.#showError(error);
      },
    });
    onChoice(this.panel, "more", () => {
      this.#rowsMax += ROWS_MORE;
      this.redraw();
    });
  }

  /** The latest answer of /v1/account. */
  get detail() {
    return this.#detail;
  }

  /** Given the account's names and an abort signal, returns the answer to draw, or null if there is nothing to ask. */
  ask() {
    return this.#detail;
  }

  /** Whether the answer may change while /v1/account stays the same, so that it must be asked for again and again. */
  isLive() {
    return false;
  }

  update(detail) {
    this.#detail = detail;
    this.#poller.pollSoon();
  }

  /** Forgets the account, when it is closed or another is opened. */
  clear() {
    this.#detail = null;
    this.#rowsMax = ROWS_AT_FIRST;
    this.reload();
  }

  reload() {
    this.#answer = this.#answered = null;
    this.#showError(null);
    this.redraw();
    this.#poller.restart();
  }

  redraw() {
    refresh(this.panel.querySelector(".content"), this.#answer && this.draw(this.#answer));
  }

  /** Builds a table of the first few rows, with a button that shows more. */
  longTable(label, columns, rows) {
    const left = rows.length - this.#rowsMax;
    const more = html(
      "button",
      { type: "button", class: "link more", "data-more": "rows" },
      t`Show more (${count(left)} left)`,
    );
    return html("div", null, table(label, columns, rows.slice(0, this.#rowsMax)), left > 0 && more);
  }

  async #askIfChanged(signal) {
    if (this.panel.hidden || this.#detail === null) return null;
    const { as_of, ...held } = this.#detail;
    const stamp = JSON.stringify([held, as_of.versions, as_of.current]);
    if (stamp === this.#answered && !this.isLive()) return null;
    const { house, firm, account, customer } = held.summary;
    const answer = await this.ask({ house, firm, account, customer }, signal);
    return answer && { answer, stamp };
  }
}
