// Shows what needs attention besides a standing: breaks, accounts that may be mistyped, and expiries.

import { breaksTable } from "./breaks.js";
import { heading, html } from "./dom.js";
import { clock, count, name } from "./format.js";

export const FLAGS = ["expired", "expiring", "breaks", "no_snapshot_or_collateral"];
const MONTHS_MAX = 4;

function months(names) {
  return name(names.slice(0, MONTHS_MAX).join(", ") + (names.length > MONTHS_MAX ? ", …" : ""));
}

/** Builds a button for each flag that some account has. The chosen one stays, so that it can be turned off. */
export function flagButtons({ flags, expiring }, chosen) {
  const texts = {
    expired: "with an expired contract that has no final price",
    expiring: ["with contracts that expire by the next business day: ", months(expiring)],
    breaks: "with breaks",
    no_snapshot_or_collateral: "with no snapshot or collateral",
  };
  return FLAGS.map(
    (flag) =>
      (flags[flag] > 0 || flag === chosen) &&
      html(
        "button",
        { type: "button", "data-flag": flag, "aria-pressed": `${flag === chosen}`, title: "Show only these accounts" },
        html("b", null, count(flags[flag])),
        " ",
        texts[flag],
      ),
  );
}

/** Takes an answer of /v1/account. An expired contract needs no note, since the account's reason names it. */
export function flagNotes({ flags, expiring, breaks }) {
  const note = (...text) => html("p", { class: "reason note" }, text);
  return [
    expiring.length > 0 && note("Expiring by the next business day: ", name(expiring.join(", "))),
    flags.includes("no_snapshot_or_collateral") &&
      note("This account has had no snapshot, collateral or cash. Check that its name is not mistyped."),
    breaks.length > 0 && [
      heading("Breaks", `against the snapshot of ${clock(breaks[0].cutoff)}`),
      html("div", { class: "short-list" }, breaksTable("The account's breaks", breaks, { withAccount: false })),
    ],
  ];
}
