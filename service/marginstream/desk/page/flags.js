// Shows what needs attention besides a standing: breaks, accounts that may be mistyped, and expiries.

import { breaksTable } from "./breaks.js";
import { heading, html } from "./dom.js";
import { clock, count, name } from "./format.js";
import { t } from "./language.js";

export const FLAGS = ["expired", "expiring", "breaks", "no_snapshot_or_collateral"];
const MONTHS_MAX = 4;

function months(names) {
  return name(names.slice(0, MONTHS_MAX).join(", ") + (names.length > MONTHS_MAX ? ", …" : ""));
}

/** Builds a button for each flag that some account has. The chosen one stays, so that it can be turned off. */
export function flagButtons({ flags, expiring }, chosen) {
  const texts = {
    expired: t`with an expired contract that has no final price`,
    expiring: t`with contracts that expire by the next business day: ${months(expiring)}`,
    breaks: t`with breaks`,
    no_snapshot_or_collateral: t`with no snapshot or collateral`,
  };
  return FLAGS.map(
    (flag) =>
      (flags[flag] > 0 || flag === chosen) &&
      html(
        "button",
        { type: "button", "data-flag": flag, "aria-pressed": `${flag === chosen}`, title: t`Show only these accounts` },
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
    expiring.length > 0 && note(t`Expiring by the next business day: ${name(expiring.join(", "))}`),
    flags.includes("no_snapshot_or_collateral") &&
      note(t`This account has had no snapshot, collateral or cash. Check that its name is not mistyped.`),
    breaks.length > 0 && [
      heading(t`Breaks`, t`against the snapshot of ${clock(breaks[0].cutoff)}`),
      html("div", { class: "short-list" }, breaksTable(t`The account's breaks`, breaks, { withAccount: false })),
    ],
  ];
}
