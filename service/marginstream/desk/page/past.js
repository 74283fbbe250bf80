// The Past tab, which says what the account owed at a time that the user gives, and why.

import { follow, go } from "./address.js";
import { get } from "./api.js";
import { byId, empty, heading, html, refresh, table, terms } from "./dom.js";
import { amount, clock, count, headroom, inEnglish, instrumentName, name, owed, reasonBox, signed } from "./format.js";
import { t } from "./language.js";
import { Why } from "./why.js";

const VERDICTS = {
  confirmed: ["", t`Confirmed`],
  not_confirmed: ["unknown", t`Not confirmed`],
  differs: ["short", t`Differs from what was published`],
};

function figures({ explanation: { margin }, marked, collateral, excess, verdict }) {
  const certain = margin.status === "complete" && verdict === "confirmed";
  const totals = margin.totals.map(({ currency, owed: sum }) => [t`Owed ${currency}`, owed(sum, currency, certain)]);
  const rounding = marked ? "floor" : undefined;
  const pairs = [
    ...(totals.length ? totals : [[t`Owed`, owed(0, null, certain)]]),
    [marked ? t`Equity` : t`Collateral`, amount(collateral?.amount, collateral?.currency, rounding)],
    [marked ? t`Excess` : t`Headroom`, headroom(excess, collateral?.currency, rounding)],
  ];
  return html("dl", { class: "figures" }, terms(pairs));
}

function published(results) {
  const figure = (field) => (one) => owed(one[field], one.currency, one.status === "complete");
  const columns = [
    [t`Silo`, (one) => [name(one.silo), " ", html("span", { class: "quiet" }, one.currency)]],
    [t`Requirement`, figure("requirement"), "number"],
    results.some((one) => one.house_requirement !== undefined) && [t`House`, figure("house_requirement"), "number"],
    [t`Published`, (one) => clock(one.time), "number quiet"],
  ];
  return results.length ? table(t`Results then`, columns, results) : empty(t`No results.`);
}

export class Past extends Why {
  #form = byId("past-form");
  #status = this.#form.querySelector("[role=status]");
  #asking = null;
  #past = null;

  constructor() {
    super("past");
    const field = this.#form.elements.at;
    this.#form.addEventListener("submit", (event) => {
      event.preventDefault();
      go({ at: field.value });
      this.#lookUp(new Date(field.value));
    });
    // Rebuilding an account is heavy work for the desk, so a link only fills in the time.
    follow(["at"], ({ at = "" }) => {
      field.value = at;
      this.#forget();
    });
    this.#form.addEventListener("input", () => this.#forget());
  }

  /** The past does not change with the account, so only the form makes a request. */
  ask() {
    return this.#past;
  }

  clear() {
    super.clear();
    this.#forget();
  }

  draw({ account_at: past }) {
    const [kind, verdict] = VERDICTS[past.verdict] ?? ["unknown", past.verdict];
    const version = past.parameters && [" ", html("code", null, past.parameters), " ", name(past.business_date)];
    return [
      html(
        "div",
        { class: "verdict" },
        html("span", { class: `badge ${kind}` }, verdict),
        html("span", null, clock(past.at), version),
      ),
      past.reasons.map((reason) => reasonBox(inEnglish(reason))),
      past.notes.map((note) => html("p", { class: "quiet" }, inEnglish(note))),
      past.explanation && figures(past),
      past.positions && [heading(t`Positions`), this.#positions(past.positions)],
      heading(t`Results`),
      published(past.results.filter((one) => one.silo !== "UNRESOLVED" || one.status !== "complete")),
      past.explanation && [heading(t`Why`), super.draw(past)],
    ];
  }

  #positions(positions) {
    const hasGross = positions.some((one) => one.long || one.short);
    const columns = [
      [t`Silo`, (one) => name(one.silo)],
      [t`Instrument`, (one) => name(instrumentName(one.instrument)), "wraps"],
      [t`Net`, (one) => signed(one.net), "number"],
      hasGross && [t`Long`, (one) => count(one.long), "number"],
      hasGross && [t`Short|lots`, (one) => count(one.short), "number"],
      positions.some((one) => one.mark !== null) && [t`Mark`, (one) => amount(one.mark), "number"],
    ];
    return positions.length ? this.longTable(t`Positions then`, columns, positions) : empty(t`No positions.`);
  }

  #forget() {
    this.#asking?.abort();
    this.#past = null;
    refresh(this.#status);
    this.reload();
  }

  async #lookUp(time) {
    const fail = (text) => refresh(this.#status, html("span", { class: "bad" }, name(text)));
    this.#forget();
    if (this.detail === null) return;
    if (Number.isNaN(time.getTime())) return fail(t`Give a date and a time.`);
    const { house, firm, account, customer } = this.detail.summary;
    const { signal } = (this.#asking = new AbortController());
    refresh(this.#status, t`Rebuilding the account…`);
    try {
      const query = { house, firm, account, customer, at: time.toISOString() };
      const past = await get("account-at", query, signal, { patient: true });
      if (signal.aborted) return;
      this.#past = past;
      refresh(this.#status);
      this.reload();
    } catch (error) {
      if (!signal.aborted) fail(error.message);
    }
  }
}
