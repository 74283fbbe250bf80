// A tab of the account view. While it is open, it asks its question again whenever the account has changed.

import { byId, html, onChoice, refresh, table } from "./dom.js";
import { Feed, troubleIn } from "./feed.js";
import { count } from "./format.js";

const ROWS_AT_FIRST = 25;
const ROWS_MORE = 500;

/** A subclass has `ask(names, signal)`, which may give null, and `draw(answer)`. */
export class Tab {
  #detail = null;
  #answer = null;
  #answered = null;
  #rowsMax = ROWS_AT_FIRST;
  #trouble;
  #feed;

  constructor(id) {
    this.panel = byId(id);
    this.button = byId(`${id}-tab`);
    this.#trouble = troubleIn(this.panel);
    this.#feed = new Feed({
      everyMs: 1000,
      ask: (signal) => this.#askIfChanged(signal),
      show: ({ answer, stamp }) => {
        this.#answer = answer;
        this.redraw();
        // One that was given while the desk was behind is asked for again.
        this.#answered = answer.as_of.current ? stamp : null;
      },
      trouble: (error) => {
        if (error) this.#answered = null;
        this.#trouble(error);
      },
    });
    onChoice(this.panel, "more", () => ((this.#rowsMax += ROWS_MORE), this.redraw()));
  }

  get detail() {
    return this.#detail;
  }

  follow(detail) {
    this.#detail = detail;
    this.#feed.hurry();
  }

  /** Of the account, when it is closed or another is opened. */
  forget() {
    this.#detail = null;
    this.#rowsMax = ROWS_AT_FIRST;
    this.askAfresh();
  }

  askAfresh() {
    this.#answer = this.#answered = null;
    this.#trouble(null);
    this.redraw();
    this.#feed.restart();
  }

  redraw() {
    refresh(this.panel.querySelector(".content"), this.#answer && this.draw(this.#answer));
  }

  longTable(label, columns, rows) {
    const left = rows.length - this.#rowsMax;
    const more = html(
      "button",
      { type: "button", class: "link more", "data-more": "rows" },
      `Show more (${count(left)} left)`,
    );
    return html("div", null, table(label, columns, rows.slice(0, this.#rowsMax)), left > 0 && more);
  }

  async #askIfChanged(signal) {
    if (this.panel.hidden || this.#detail === null) return null;
    const { as_of, ...held } = this.#detail;
    const stamp = JSON.stringify([held, as_of.versions, as_of.current]);
    if (stamp === this.#answered) return null;
    const { house, firm, account, customer } = held.summary;
    const answer = await this.ask({ house, firm, account, customer }, signal);
    return answer && { answer, stamp };
  }
}
