// Shows the kill switch: a banner for a whole clearing house or firm, and a note on each account that it covers.

import { get } from "./api.js";
import { byId, html, refresh } from "./dom.js";
import { clock, count, fullName, inEnglish, name, reasonBox } from "./format.js";
import { t } from "./language.js";
import { Poller } from "./poller.js";

const IN_BANNER_MAX = 3;
const ASKED_MAX = 100;
const LEVELS = { blocked: t`Orders blocked`, close_only: t`Closing orders only` };

/** Takes a restriction, or null. Its message leaves out the clearing house if that is the default one. */
export function restrictionBox(restriction) {
  if (!restriction) return null;
  const { level, time, note } = restriction;
  return html(
    "p",
    { class: "refusal" },
    html("b", null, LEVELS[level] ?? level),
    [" ", t`for ${name(fullName({ house: "JSCC", ...restriction }))}, since ${clock(time)}`],
    note && [" – ", name(note)],
  );
}

export const unknownRestrictions = (why) => reasonBox(why && t`The desk cannot see restrictions: ${inEnglish(why)}`);

function banner({ restrictions }) {
  const wide = restrictions.filter((one) => !one.account);
  const more = wide.length - IN_BANNER_MAX;
  const others =
    wide.length === ASKED_MAX ? t`At least ${count(more)} more restricted.` : t`${count(more)} more restricted.`;
  return [wide.slice(0, IN_BANNER_MAX).map(restrictionBox), more > 0 && html("p", { class: "refusal" }, others)];
}

export function startBanner() {
  return new Poller({
    everyMs: 1500,
    ask: (signal) => get("restrictions", { limit: ASKED_MAX }, signal),
    show: (answer) => refresh(byId("restrictions"), banner(answer)),
    // The top bar says when the desk does not answer, and the last restrictions that it gave stay in view.
    showError: () => {},
  });
}
