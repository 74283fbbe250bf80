// The form in which a stress question's moves are typed, for the whole book or for one account.

import { follow, go, listIn } from "./address.js";
import { get } from "./api.js";
import { byId, html, refresh } from "./dom.js";
import { plain } from "./format.js";
import { t } from "./language.js";

const PERCENT = /^([+-]?(?:\d+\.?\d*|\.\d+)) ?%?$/;

export class MovesForm {
  #form = byId("moves").content.firstElementChild.cloneNode(true);
  #lines = this.#form.querySelector(".lines");
  #fault = this.#form.querySelector("[role=alert]");

  /**
   * Puts the form first in the panel. `ask` gets the moves when it is sent, and null whenever it is edited.
   * The moves are kept in a `field` of the address. Those that come from there are sent only if `runsByItself`.
   */
  constructor(panel, house, ask, { field, runsByItself }) {
    let sent;
    panel.prepend(this.#form);
    follow([field], (fields) => {
      if (sent && fields[field] === sent) return;
      const moves = listIn(field);
      sent = null;
      this.#lines.replaceChildren();
      for (const move of moves ?? [{}]) this.#addLine(move);
      ask(moves && runsByItself ? this.#read() : null);
    });
    this.#form.addEventListener("submit", (event) => {
      event.preventDefault();
      const moves = this.#read();
      if (moves) go({ [field]: (sent = JSON.stringify(moves)) });
      ask(moves);
    });
    this.#form.addEventListener("input", () => ask(null));
    this.#form.addEventListener("focusin", ({ target }) => target.name === "underlying" && this.#suggest(house()));
    this.#form.addEventListener("click", ({ target }) => {
      if (target.name === "add") this.#addLine().focus();
      if (target.name !== "remove") return;
      target.closest(".leg").remove();
      (this.#lines.lastElementChild?.querySelector("input") ?? this.#addLine()).focus();
      ask(null);
    });
  }

  /** Returns the moves. If a field cannot be read, it shows why and returns null. */
  #read() {
    const refuse = (field, fault) => (refresh(this.#fault, fault), field.focus(), null);
    const moves = [];
    for (const line of this.#lines.children) {
      const [underlying, ...shares] = line.querySelectorAll("input");
      const move = {};
      for (const field of shares.filter((one) => plain(one.value))) {
        const [, number] = PERCENT.exec(plain(field.value)) ?? [];
        if (!number) return refuse(field, t`A move is a percentage, such as -8.`);
        move[field.name] = `${number.replace(/\.$/, "")}%`;
      }
      const name = plain(underlying.value).toWellFormed();
      if (move.price || move.volatility) moves.push({ underlying: name || "*", ...move });
      else if (name || !line.previousElementSibling) return refuse(shares[0], t`Give a move in price or volatility.`);
    }
    refresh(this.#fault);
    return moves;
  }

  async #suggest(house) {
    // The suggestions are only a help. Sending the form reports whatever is wrong with the desk.
    const { underlyings = [] } = await get("underlyings", { house }).catch(() => ({}));
    const option = ({ name, products }) => html("option", { value: name }, products.join(" "));
    refresh(byId("underlyings"), underlyings.map(option));
  }

  #addLine(move = {}) {
    const line = byId("move").content.firstElementChild.cloneNode(true);
    for (const input of line.querySelectorAll("input"))
      input.value = `${move[input.name] ?? ""}`.replace(/^\*$|%$/, "");
    this.#lines.append(line);
    return line.querySelector("input");
  }
}
