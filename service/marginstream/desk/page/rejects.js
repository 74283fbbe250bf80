// Lists rejects, each with its account and its trade.

import { html } from "./dom.js";
import { accountKey, accountLink, clock, inEnglish, name, visible } from "./format.js";
import { t } from "./language.js";

const REASONS = {
  malformed: t`malformed`,
  invalid: t`invalid`,
  conflict: t`conflict`,
  too_old: t`too old`,
  too_large: t`too large`,
  parameters: t`parameters`,
};
const CHANGES = { trade: t`trade`, transfer: t`transfer`, order: t`order`, collateral: t`collateral` };

/** The change leads to the account's Results tab, which has its message. */
const subject = ({ names, change, id }) =>
  html(
    "button",
    { type: "button", class: "link", "data-account": `${accountKey(names)}&tab=results` },
    CHANGES[change] ?? change,
    id && [" ", name(id)],
  );

/** With `inFull`, which is for one account's own rejects, each shows the start of its message. */
export function rejectList(rejects, { inFull }) {
  const item = (reject) => {
    const { time, reason, detail, topic, partition, offset, excerpt, names, change } = reject;
    return html(
      "li",
      { title: visible(excerpt) },
      html("span", { class: "quiet" }, clock(time), " "),
      html("b", { class: "bad" }, REASONS[reason] ?? reason, " "),
      names && !inFull && [accountLink(names), " "],
      change && subject(reject),
      html("div", null, inEnglish(detail)),
      inFull && excerpt && html("code", null, name(excerpt)),
      html("div", { class: "quiet" }, t`${name(topic)} partition ${partition}, offset ${offset}`),
    );
  };
  return html("ul", { class: "rejects" }, rejects.map(item));
}
