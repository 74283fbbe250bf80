// The table of accounts. Only the rows in view exist: the table stays in place, and scrolling changes its rows.

import { byId, html, onChoice, refresh } from "./dom.js";
import {
  accountKey,
  accountName,
  amount,
  badge,
  fullName,
  gauge,
  headroom,
  name,
  NONE,
  owed,
  percent,
} from "./format.js";

const ROW_PX = 26;
// Browsers cap an element's height. Past this, a pixel of scrolling moves further.
const EXTENT_MAX_PX = 8_000_000;
const SPARE_ROWS = 50;
const COLUMNS = 8;

const clamped = (value, most) => Math.max(0, Math.min(value, most));

function cells(summary) {
  const { currency, standing, use } = summary;
  const certain = summary.status === "complete";
  const cell = (kind, content, title) => html("td", { role: "gridcell", class: kind, title }, content);
  const money = (content) => cell("number", content);
  return [
    cell(null, badge(summary)),
    cell("name", accountName(summary), fullName(summary)),
    cell("name quiet", name(summary.firm)),
    cell("quiet", currency ?? NONE),
    money(owed(summary.house_requirement ?? summary.requirement, currency, certain)),
    money(amount(summary.collateral, currency)),
    money(headroom(summary.headroom, currency)),
    cell("number use", [
      html("span", { class: !certain && "doubt" }, !certain && use !== null && "? ", percent(use)),
      gauge(use, certain || standing === "short" ? standing : "unknown"),
    ]),
  ];
}

export class Grid {
  #element = byId("grid");
  #loaded = { start: 0, total: 0, accounts: [] };
  // Those in view, by their place.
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
      this.#cursor = this.#placeOf(key) ?? this.#cursor;
      open(key);
    });
    new ResizeObserver(() => this.#moveTo(this.#first)).observe(this.#element);
  }

  get window() {
    return { start: Math.max(0, this.#first - SPARE_ROWS), limit: this.#fitting + 2 * SPARE_ROWS };
  }

  /** The cursor keeps to its account while that stays in view, so that Enter opens the one that was chosen. */
  show(list) {
    const chosen = this.#at(this.#cursor);
    this.#loaded = list;
    const place = chosen && this.#placeOf(accountKey(chosen));
    if (place !== undefined && place >= this.#first && place < this.#first + this.#fitting) this.#cursor = place;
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

  get #fitting() {
    return Math.max(1, Math.floor(this.#element.clientHeight / ROW_PX) - 1);
  }

  get #lastFirst() {
    return Math.max(0, this.#loaded.total - this.#fitting);
  }

  get #rangePx() {
    return Math.min(this.#lastFirst * ROW_PX, EXTENT_MAX_PX);
  }

  #at(place) {
    return this.#loaded.accounts[place - this.#loaded.start];
  }

  #placeOf(key) {
    const found = this.#loaded.accounts.findIndex((summary) => accountKey(summary) === key);
    return found < 0 ? undefined : this.#loaded.start + found;
  }

  #firstAt(scrollTop) {
    return clamped(Math.round((scrollTop / (this.#rangePx || 1)) * this.#lastFirst), this.#lastFirst);
  }

  #scrolled() {
    if (this.#element.scrollTop === this.#scrolledTo) return;
    this.#scrolledTo = this.#element.scrollTop;
    this.#moveTo(this.#firstAt(this.#scrolledTo));
  }

  #moveTo(first) {
    const element = this.#element;
    this.#first = clamped(first, this.#lastFirst);
    this.#cursor = clamped(
      this.#first + clamped(this.#cursor - this.#first, this.#fitting - 1),
      this.#loaded.total - 1,
    );
    byId("extent").style.height = `${element.clientHeight + this.#rangePx}px`;
    // Setting it when it already agrees would cut short a scroll that is under way.
    if (this.#firstAt(this.#scrolledTo) !== this.#first) {
      element.scrollTop = (this.#first / (this.#lastFirst || 1)) * this.#rangePx;
      this.#scrolledTo = element.scrollTop;
    }
    this.#draw();
    const last = Math.min(this.#first + this.#fitting, this.#loaded.total) - 1;
    if (last >= 0 && !(this.#at(this.#first) && this.#at(last))) this.#load();
  }

  #pressed(event, open) {
    const [cursor, page, last] = [this.#cursor, this.#fitting, this.#loaded.total - 1];
    const places = {
      ArrowDown: cursor + 1,
      ArrowUp: cursor - 1,
      PageDown: cursor + page,
      PageUp: cursor - page,
      Home: 0,
      End: last,
    };
    if (event.key in places) {
      this.#cursor = clamped(places[event.key], last);
      this.#moveTo(Math.max(Math.min(this.#first, this.#cursor), this.#cursor - page + 1));
    } else if (event.key === "Enter" && this.#at(cursor)) open(accountKey(this.#at(cursor)), { focus: true });
    else return;
    event.preventDefault();
  }

  /** A row that stays in view is kept, so a scroll builds only those that come in. */
  #row(place) {
    const summary = this.#at(place);
    let row = this.#rows.get(place);
    if (!row) {
      const element = html("tr", { role: "row", id: `row-${place}`, "aria-rowindex": place + 2 });
      this.#rows.set(place, (row = { element, summary: null }));
    }
    const { element } = row;
    if (row.summary !== summary) {
      row.summary = summary;
      element.dataset.account = summary ? accountKey(summary) : "";
      refresh(element, summary ? cells(summary) : html("td", { role: "gridcell", colspan: COLUMNS }, "…"));
    }
    element.classList.toggle("cursor", place === this.#cursor);
    element.ariaSelected = element.dataset.account === this.#opened;
    return element;
  }

  #draw() {
    const { total } = this.#loaded;
    const end = Math.min(this.#first + this.#fitting, total);
    for (const [place, { element }] of this.#rows) {
      if (place >= this.#first && place < end) continue;
      element.remove();
      this.#rows.delete(place);
    }
    const body = byId("rows");
    for (let place = this.#first; place < end; place++) {
      const [row, there] = [this.#row(place), body.children[place - this.#first]];
      if (row !== there) body.insertBefore(row, there ?? null);
    }
    this.#element.setAttribute("aria-rowcount", total + 1);
    this.#element.setAttribute("aria-activedescendant", total ? `row-${this.#cursor}` : "");
  }
}
