// The Positions tab, which lists what the account holds.

import { empty, html } from "./dom.js";
import { count, instrumentName, name, signed } from "./format.js";
import { t } from "./language.js";
import { Tab } from "./tab.js";

const UNRESOLVED = "UNRESOLVED";

export class Positions extends Tab {
  constructor() {
    super("positions");
  }

  draw({ positions }) {
    if (!positions.length) return empty(t`No positions.`);
    const has = (...fields) => positions.some(({ position }) => fields.some((field) => position[field]));
    const gross = (title, field) => has("long", "short") && [title, ({ position }) => count(position[field]), "number"];
    const code = ({ position, description }) =>
      description && typeof position.instrument === "string" && name(position.instrument);
    const columns = [
      [t`Silo`, ({ silo }) => (silo === UNRESOLVED ? html("span", { class: "doubt" }, t`unpriced`) : name(silo))],
      [t`Instrument`, ({ position, description }) => name(instrumentName(description ?? position.instrument)), "wraps"],
      [t`Code`, code, "quiet"],
      [t`Net`, ({ position }) => signed(position.net), "number"],
      gross(t`Long`, "long"),
      gross(t`Short|lots`, "short"),
    ];
    const unpricedFirst = positions.toSorted((a, b) => (b.silo === UNRESOLVED) - (a.silo === UNRESOLVED));
    return this.longTable(t`Positions`, columns, unpricedFirst);
  }
}
