// Repeats a request at an interval, and never has two on their way at once.

import { RequestError } from "./api.js";
import { t } from "./language.js";

export const LATE_MS = 5_000;

const pollers = [];

export class Poller {
  #ask;
  #show;
  #showError;
  #everyMs;
  #asking = null;
  #wanted = false;
  #timer;

  /**
   * `ask(signal)` makes the request, or returns null if there is nothing to ask. `show` gets each answer.
   * `showError` gets each error, and null after each answer.
   */
  constructor({ ask, show, showError, everyMs }) {
    this.#ask = ask;
    this.#show = show;
    this.#showError = showError;
    this.#everyMs = everyMs;
    pollers.push(this);
  }

  static restartAll() {
    for (const poller of pollers) poller.restart();
  }

  /** Polls at once, because the question has changed. A request on its way is aborted, and its answer never shown. */
  restart() {
    this.#asking?.abort();
    this.#run();
  }

  /** Polls at once, or as soon as the request on its way has been answered. */
  pollSoon() {
    if (this.#asking) this.#wanted = true;
    else this.#run();
  }

  async #run() {
    clearTimeout(this.#timer);
    this.#wanted = false;
    const { signal } = (this.#asking = new AbortController());
    const started = performance.now();
    const late = setTimeout(() => signal.aborted || this.#showError(new RequestError(t`No answer yet`, null)), LATE_MS);
    try {
      const answer = await this.#ask(signal);
      if (answer && !signal.aborted) {
        this.#show(answer);
        this.#showError(null);
      }
    } catch (error) {
      if (!(error instanceof RequestError)) console.error(error);
      if (!signal.aborted) this.#showError(error);
    }
    clearTimeout(late);
    if (signal.aborted) return;
    this.#asking = null;
    // A slow request is repeated less often, to spare a busy desk.
    const pauseMs = this.#everyMs + Math.min(performance.now() - started, this.#everyMs * 2);
    this.#timer = setTimeout(() => this.#run(), this.#wanted ? 0 : pauseMs);
  }
}

/** Returns a `showError` that says in the panel why it is not being refreshed, and marks its content as stale. */
export function errorLineIn(panel) {
  const line = panel.querySelector(":scope > .trouble");
  return (error) => {
    panel.classList.toggle("stale", error !== null);
    const text = error ? t`Not up to date: ${error.message}` : "";
    if (line.textContent !== text) line.textContent = text;
  };
}
