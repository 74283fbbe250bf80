// Draws the table of accounts, which may have millions of rows.
// Only the rows in view exist. The table stays where it is, and scrolling changes what its rows show.

import { columnsFor } from "./account-columns.js";
import { byId, html, onChoice, refresh } from "./dom.js";
import { accountKey } from "./format.js";

const ROW_PX = 26;
// Browsers cap an element's height. In a list that would be taller than this, each pixel scrolls further.
const EXTENT_MAX_PX = 8_000_000;
// This many rows are fetched above and below those in view, so that a short scroll needs no request.
const SPARE_ROWS = 50;

const clamped = (value, most) => Math.max(0, Math.min(value, most));

export class Grid {
  #element = byId("grid");
  #loaded = { start: 0, total: 0, accounts: [] };
  #columns = [];
  // These are the rows in view, by their index in the whole list. `#first` and `#cursor` are such indexes too.
  #rows = new Map();
  #first = 0;
  #scrolledTo = 0;
  #cursor = 0;
  #opened = null;
  #load;

  /** `load` is called when rows are needed that the last answer lacks, and `open` with an account's key. */
  constructor(load, open) {
    this.#load = load;
    this.#element.addEventListener("scroll", () => this.#scrolled(), { passive: true });
    this.#element.addEventListener("keydown", (event) => this.#pressed(event, open));
    onChoice(this.#element, "account", (key) => {
      this.#cursor = this.#indexOf(key) ?? this.#cursor;
      open(key);
    });
    new ResizeObserver(() => this.#moveTo(this.#first)).observe(this.#element);
  }

  /** The rows to fetch. */
  get window() {
    return { start: Math.max(0, this.#first - SPARE_ROWS), limit: this.#rowsInView + 2 * SPARE_ROWS };
  }

  /** The cursor keeps to its account while that stays in view, so that Enter opens the one that was chosen. */
  show(list) {
    const chosen = this.#at(this.#cursor);
    this.#loaded = list;
    this.#columns = columnsFor(list);
    const titles = this.#columns.map(([title, , kind]) => html("th", { role: "columnheader", class: kind }, title));
    refresh(byId("titles"), titles);
    const index = chosen && this.#indexOf(accountKey(chosen));
    if (index !== undefined && index >= this.#first && index < this.#first + this.#rowsInView) this.#cursor = index;
    this.#moveTo(this.#first);
  }

  clear() {
    this.#loaded = { ...this.#loaded, accounts: [] };
    this.#first = this.#cursor = 0;
    this.#moveTo(0);
  }

  markOpened(key) {
    this.#opened = key;
    this.#draw();
  }

  focus() {
    this.#element.focus();
  }

  get #rowsInView() {
    return Math.max(1, Math.floor(this.#element.clientHeight / ROW_PX) - 1);
  }

  get #firstMax() {
    return Math.max(0, this.#loaded.total - this.#rowsInView);
  }

  get #rangePx() {
    return Math.min(this.#firstMax * ROW_PX, EXTENT_MAX_PX);
  }

  #at(index) {
    return this.#loaded.accounts[index - this.#loaded.start];
  }

  #indexOf(key) {
    const found = this.#loaded.accounts.findIndex((summary) => accountKey(summary) === key);
    return found < 0 ? undefined : this.#loaded.start + found;
  }

  #firstAt(scrollTop) {
    return clamped(Math.round((scrollTop / (this.#rangePx || 1)) * this.#firstMax), this.#firstMax);
  }

  #scrolled() {
    if (this.#element.scrollTop === this.#scrolledTo) return;
    this.#scrolledTo = this.#element.scrollTop;
    this.#moveTo(this.#firstAt(this.#scrolledTo));
  }

  #moveTo(first) {
    const element = this.#element;
    this.#first = clamped(first, this.#firstMax);
    this.#cursor = clamped(
      this.#first + clamped(this.#cursor - this.#first, this.#rowsInView - 1),
      this.#loaded.total - 1,
    );
    byId("extent").style.height = `${element.clientHeight + this.#rangePx}px`;
    // Setting scrollTop when it already agrees would cut short a scroll that is under way.
    if (this.#firstAt(this.#scrolledTo) !== this.#first) {
      element.scrollTop = (this.#first / (this.#firstMax || 1)) * this.#rangePx;
      this.#scrolledTo = element.scrollTop;
    }
    this.#draw();
    const last = Math.min(this.#first + this.#rowsInView, this.#loaded.total) - 1;
    if (last >= 0 && !(this.#at(this.#first) && this.#at(last))) this.#load();
  }

  #pressed(event, open) {
    const [cursor, page, last] = [this.#cursor, this.#rowsInView, this.#loaded.total - 1];
    const indexes = {
      ArrowDown: cursor + 1,
      ArrowUp: cursor - 1,
      PageDown: cursor + page,
      PageUp: cursor - page,
      Home: 0,
      End: last,
    };
    if (event.key in indexes) {
      this.#cursor = clamped(indexes[event.key], last);
      this.#moveTo(Math.max(Math.min(this.#first, this.#cursor), this.#cursor - page + 1));
    } else if (event.key === "Enter" && this.#at(cursor)) open(accountKey(this.#at(cursor)), { focus: true });
    else return;
    event.preventDefault();
  }

  /** Returns the row's element. One that stays in view is reused, so a scroll builds only the rows that come in. */
  #row(index) {
    const summary = this.#at(index);
    let row = this.#rows.get(index);
    if (!row) {
      const element = html("tr", { role: "row", id: `row-${index}`, "aria-rowindex": index + 2 });
      this.#rows.set(index, (row = { element, summary: null }));
    }
    const { element } = row;
    if (row.summary !== summary) {
      row.summary = summary;
      element.dataset.account = summary ? accountKey(summary) : "";
      const cell = ([, content, kind]) => html("td", { role: "gridcell", class: kind }, content(summary));
      const columns = this.#columns;
      refresh(element, summary ? columns.map(cell) : html("td", { role: "gridcell", colspan: columns.length }, "…"));
    }
    element.classList.toggle("cursor", index === this.#cursor);
    element.ariaSelected = element.dataset.account === this.#opened;
    return element;
  }

  #draw() {
    const { total } = this.#loaded;
    const end = Math.min(this.#first + this.#rowsInView, total);
    for (const [index, { element }] of this.#rows) {
      if (index >= this.#first && index < end) continue;
      element.remove();
      this.#rows.delete(index);
    }
    const body = byId("rows");
    for (let index = this.#first; index < end; index++) {
      const [row, there] = [this.#row(index), body.children[index - this.#first]];
      if (row !== there) body.insertBefore(row, there ?? null);
    }
    this.#element.setAttribute("aria-rowcount", total + 1);
    this.#element.setAttribute("aria-activedescendant", total ? `row-${this.#cursor}` : "");
  }
}
