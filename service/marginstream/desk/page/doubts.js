// Says what will end a doubt about an account's figures. Workers give their reasons as English text with no code, so
// each is known by a few of its words.

import { html } from "./dom.js";
import { inEnglish, name } from "./format.js";
import { isEnglish, t } from "./language.js";

// These reasons do not say what to do.
const REMEDIES = {
  "an instrument that the parameters lack": t`To end this, publish a set that lists the instrument, or send a snapshot that names it rightly.`,
  "an instrument that the closing parameters lack": t`To end this, publish a set that lists the instrument, or send a snapshot that names it rightly.`,
  "covers nothing owed in": t`To end this, keep each currency in an account of its own.`,
  "there are no parameters for": t`To end this, publish a parameter set for the clearing house.`,
  "gives no price or size for a contract": t`To end this, publish a set that prices the contract, or send a snapshot with cash and without it.`,
  "prices have stopped": t`This ends when the next price arrives.`,
  "are not valued, since the account is in another currency": t`To end this, keep each currency in an account of its own.`,
  "the account also owes": t`To end this, keep each currency in an account of its own.`,
  "the desk has read no": t`This ends when the desk has read what the worker publishes. If it lasts, look at the top bar.`,
  "the desk has not read": t`This ends when the desk has read what the worker publishes. If it lasts, look at the top bar.`,
  "but not yet its positions": t`This ends when the desk has read what the worker publishes. If it lasts, look at the top bar.`,
  "waiting for the closing parameter set": t`To end this, publish that day's closing parameter set.`,
  "no longer remembers all its changes": t`This ends at the next close.`,
  "a fault in marginstream": t`The margin is tried again at the account's next change. Report the fault, with the worker's log.`,
};
// These say it themselves, so they are needed only in another language.
const REMEDIES_GIVEN = {
  "was rejected as": t`A message was rejected. Send it again corrected, or send a new snapshot.`,
  "a rejected change that named no account": t`A rejected message may have been this account's. Send a later snapshot.`,
  "has a revision, but not the original": t`A revision has come without its original. Send that, or a later snapshot.`,
  "but the snapshot does not hold it": t`The snapshot lacks a trade that came late. Send a later snapshot.`,
  "which has expired: send the final price": t`The account holds an expired contract. Send its final price, or a snapshot without it.`,
  "was taken for a contract that has expired": t`An instrument's code has been used again. Send a new snapshot.`,
  "this name is read without stray spaces": t`The account's name is in an old form. Send a snapshot with its old key.`,
  "a future in the snapshot has no entry": t`A future has no entry price. Send a snapshot that has it.`,
  "the latest snapshot has no": t`The account's cash is not known. Send a snapshot with cash.`,
  "that no later snapshot with": t`The account's cash is not known. Send a snapshot with cash.`,
  "some of its trades had been forgotten": t`The account's cash is not known. Send a snapshot with cash.`,
  "that is unreadable or was sent in two versions": t`A trade's price or fee is missing or unreadable. Send a revision, or a later snapshot.`,
  "cannot be in the parameter set's units": t`A price is in other units than the parameter set's. Send a corrected snapshot or trade.`,
};

/** Shows a reason together with what will end it. */
export function doubt(reason) {
  const known = Object.entries({ ...REMEDIES, ...(!isEnglish && REMEDIES_GIVEN) });
  const remedies = [...new Set(known.filter(([words]) => reason.includes(words)).map(([, remedy]) => remedy))];
  // Anything else is the margin method's own account of why it failed.
  if (!remedies.length && !Object.keys(REMEDIES_GIVEN).some((words) => reason.includes(words)))
    remedies.push(t`This is judged again when the account's positions or the parameter set change.`);
  const lines = remedies.map((remedy) => html("span", { class: "remedy" }, remedy));
  return isEnglish ? [name(reason), lines] : [lines, inEnglish(reason)];
}

/** Shows why a figure is not complete, if there is a reason. */
export const doubtBox = (reason, lead) => reason && html("p", { class: "reason" }, lead && [lead, " "], doubt(reason));
