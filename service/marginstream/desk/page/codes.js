// Puts the API's codes into words. A code that a later desk adds is shown as it is.

import { inEnglish, name } from "./format.js";
import { isEnglish, t } from "./language.js";

const NOTICES = {
  starting: t`The desk is starting.`,
  topics_missing: t`Kafka answers, but lacks a topic.`,
  kafka_silent: t`Kafka does not answer.`,
  desk_behind: t`The desk is behind the workers.`,
  worker_behind: t`Changes are waiting for a worker.`,
  worker_silent: t`A partition has no worker.`,
  parameters_behind: t`Workers use a parameter set that the desk has not loaded.`,
  parameters_waiting: t`The latest parameter set is not in force.`,
  parameters_overdue: t`The latest parameter set is not in force, and is overdue.`,
  parameters_held: t`A parameter set is held. Check it under Preview, and release it if it is right.`,
  parameters_late: t`The next parameter set is due.`,
  remargining: t`Some figures are still those of the set before.`,
  change_lost: t`A rejected message named no account. Send every account a later snapshot.`,
  prices_stale: t`Prices have stopped.`,
  not_valued: t`The desk cannot read prices or valuations.`,
  close_waiting: t`The close is waiting for its parameter set.`,
  close_running: t`The close has not made all its calls yet.`,
};
// In English these stay as they are in the messages, where an operator will look for them.
const ORDER_REASONS = {
  margin: t`margin|reason`,
  no_collateral: t`no_collateral`,
  in_doubt: t`in_doubt`,
  stale: t`stale`,
  call_overdue: t`call_overdue`,
  unpriced: t`unpriced`,
  order_size: t`order_size`,
  position_limit: t`position_limit`,
  price_band: t`price_band`,
  close_only: t`close_only`,
  blocked: t`blocked`,
  too_many_orders: t`too_many_orders`,
  contract_expired: t`contract_expired`,
  expired: t`expired`,
  ended: t`ended`,
  conflict: t`conflict`,
};
const CAUSES = {
  trade: t`trade`,
  snapshot: t`snapshot`,
  parameters: t`parameters`,
  expiry: t`expiry`,
  reject: t`reject`,
  collateral: t`collateral`,
  transfer: t`transfer`,
  audit: t`audit`,
};
const GROSS = { long: t`gross long`, short: t`gross short` };

/** In English the desk's own text says it all. In another language it follows the code's, since it has the facts. */
const coded = (words, text) => (isEnglish ? name(text) : [words && [words, " "], inEnglish(text)]);

// The text of a hold lists every product that fell, and is on the Preview screen.
export const noticeText = ({ kind, text }) => (kind === "parameters_held" ? NOTICES[kind] : coded(NOTICES[kind], text));
export const noticeTexts = (notices) => notices.map((notice, index) => [index > 0 && " · ", noticeText(notice)]);
export const orderReasonName = (code) => ORDER_REASONS[code] ?? code;
export const orderReason = ({ reason_code, reason }) => coded(orderReasonName(reason_code), reason);
export const causeName = (cause) => CAUSES[cause] ?? cause;
export const grossName = (gross) => GROSS[gross];
