// A question that is asked again and again, one request at a time.

import { Refusal } from "./api.js";

export const LATE_MS = 5_000;

const feeds = [];

export class Feed {
  #ask;
  #show;
  #trouble;
  #everyMs;
  #asking = null;
  #wanted = false;
  #timer;

  /** `ask(signal)` gives null when it has nothing to ask. `trouble` gets an error, or null once all is well. */
  constructor({ ask, show, trouble, everyMs }) {
    this.#ask = ask;
    this.#show = show;
    this.#trouble = trouble;
    this.#everyMs = everyMs;
    feeds.push(this);
  }

  static restartAll() {
    for (const feed of feeds) feed.restart();
  }

  /** For a new question: an answer to the old one, if on its way, is never shown. */
  restart() {
    this.#asking?.abort();
    this.#run();
  }

  /** Asks as soon as the request on its way is answered. */
  hurry() {
    if (this.#asking) this.#wanted = true;
    else this.#run();
  }

  async #run() {
    clearTimeout(this.#timer);
    this.#wanted = false;
    const { signal } = (this.#asking = new AbortController());
    const started = performance.now();
    const late = setTimeout(() => signal.aborted || this.#trouble(new Refusal("No answer yet", null)), LATE_MS);
    try {
      const answer = await this.#ask(signal);
      if (answer && !signal.aborted) {
        this.#show(answer);
        this.#trouble(null);
      }
    } catch (error) {
      if (!(error instanceof Refusal)) console.error(error);
      if (!signal.aborted) this.#trouble(error);
    }
    clearTimeout(late);
    if (signal.aborted) return;
    this.#asking = null;
    // A question that takes long is asked less often.
    const pauseMs = this.#everyMs + Math.min(performance.now() - started, this.#everyMs * 2);
    this.#timer = setTimeout(() => this.#run(), this.#wanted ? 0 : pauseMs);
  }
}

/** Says in a panel why it is not being refreshed, and marks what it still shows as stale. */
export function troubleIn(panel) {
  const line = panel.querySelector(":scope > .trouble");
  return (error) => {
    panel.classList.toggle("stale", error !== null);
    const text = error ? `Not up to date: ${error.message}` : "";
    if (line.textContent !== text) line.textContent = text;
  };
}
