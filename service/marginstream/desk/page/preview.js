// The Preview screen, which margins every account under a parameter set that is not in force.

import { get, post, RequestError } from "./api.js";
import { byId, empty, heading, html, onChoice, refresh, table, terms } from "./dom.js";
import {
  accountLink,
  badge,
  count,
  headroom,
  inEnglish,
  name,
  NONE,
  owed,
  setName,
  signed,
  standingName,
} from "./format.js";
import { t } from "./language.js";
import { Poller, errorLineIn } from "./poller.js";

const ACCOUNTS_MAX = 100;
const EVENT_BYTES_MAX = 4_000_000;

const amountOf = (summary) => summary.house_requirement ?? summary.requirement;
const isComplete = (summary) => summary.status === "complete";

function accountsTable(label, pairs) {
  const figure = (when) => (pair) => owed(amountOf(pair[when]), pair[when].currency, isComplete(pair[when]));
  const columns = [
    [t`Under the set`, ({ then }) => badge(then)],
    [t`Account`, ({ then }) => accountLink(then), "name"],
    [t`Now`, ({ now }) => badge(now)],
    [t`Owed now`, figure("now"), "number"],
    [t`Owed under the set`, figure("then"), "number"],
    [t`Excess under the set`, ({ then }) => headroom(then.headroom, then.currency, "floor"), "number"],
  ];
  return table(label, columns, pairs);
}

function totalOf({ currency, now, then, doubtful }) {
  const change = Number(now) ? `${signed(((then / now - 1) * 100).toFixed(1))}%` : NONE;
  const pairs = [
    [t`Owed now, ${currency}`, owed(now, currency, !doubtful)],
    [t`Owed under the set`, owed(then, currency, !doubtful)],
    [t`Change`, [doubtful > 0 && html("span", { class: "doubt" }, "? "), change]],
  ];
  return html("dl", { class: "figures" }, terms(pairs));
}

function drawPreview({ as_of, previewed, warnings, counts_now, counts_then, accounts, totals, largest_changes }) {
  const standings = Object.keys(counts_then).filter((one) => counts_now[one] || counts_then[one]);
  const change = (one) => [
    html("span", { class: `badge ${one}` }, standingName(one)),
    `${count(counts_now[one])} → ${count(counts_then[one])}`,
  ];
  const atRisk = counts_then.short + counts_then.unknown;
  return [
    heading(html("span", null, name(previewed.house), " ", setName(previewed)), t`not in force`),
    !as_of.current && html("p", { class: "reason" }, t`The desk was not current when this was worked out.`),
    warnings.map((warning) => html("p", { class: "caution" }, inEnglish(warning))),
    totals.map(totalOf),
    html("dl", { class: "changes", "aria-label": t`Accounts now and after` }, terms(standings.map(change))),
    heading(
      t`Short or unknown under the set`,
      atRisk > accounts.length && t`the first ${count(accounts.length)} of ${count(atRisk)}`,
    ),
    accounts.length
      ? accountsTable(t`Short or unknown under the set`, accounts)
      : empty(t`No account is found to be short.`),
    heading(t`Largest changes in margin`),
    largest_changes.length
      ? accountsTable(t`Largest changes in margin`, largest_changes)
      : empty(t`No margin changes.`),
  ];
}

function heldSet({ house, parameters, reason }) {
  return html(
    "div",
    { class: "verdict" },
    html("span", { class: "badge warning" }, t`Held`),
    html("b", null, name(house), " ", html("code", null, parameters)),
    html("button", { type: "button", class: "primary", "data-held": house }, t`Preview the held set`),
    html("p", null, inEnglish(reason)),
  );
}

async function eventIn(file) {
  try {
    if (file.size <= EVENT_BYTES_MAX) return { ...JSON.parse(await file.text()) };
  } catch {
    // A file that is not JSON gets the same answer as one that is too large.
  }
  throw new RequestError(t`${file.name} is not a parameter event in JSON.`, 400);
}

/** A preview is heavy work for the desk, so it runs only when it is asked for. */
export class Preview {
  #panel = byId("preview");
  #asking = null;
  #poller = new Poller({
    everyMs: 1500,
    ask: (signal) => !this.#panel.hidden && get("status", {}, signal),
    show: ({ held, ready }) =>
      refresh(byId("held-sets"), held.length ? held.map(heldSet) : ready && empty(t`No set is held.`)),
    showError: errorLineIn(this.#panel),
  });

  constructor() {
    const [query, options] = [{ limit: ACCOUNTS_MAX }, { patient: true }];
    onChoice(this.#panel, "held", (house) =>
      this.#ask((signal) => get("preview/held", { house, ...query }, signal, options)),
    );
    byId("event-choose").addEventListener("click", () => byId("event-file").click());
    byId("event-file").addEventListener("change", ({ target }) => {
      const [file] = target.files;
      // Choosing the same file again must count as a change.
      target.value = "";
      if (file) this.#ask(async (signal) => post("preview", await eventIn(file), signal, options));
    });
  }

  reload() {
    this.#poller.restart();
  }

  async #ask(request) {
    const content = this.#panel.querySelector(".content");
    this.#asking?.abort();
    const { signal } = (this.#asking = new AbortController());
    refresh(content, empty(t`Working…`));
    const drawn = await request(signal).then(drawPreview, (error) =>
      html("p", { class: "refusal", role: "alert" }, t`No preview: ${inEnglish(error.message)}`),
    );
    if (!signal.aborted) refresh(content, drawn);
  }
}
