// Shows who is using the page, and asks for a sign-in or a bearer token when the desk needs one.
// When the user changes or loses access, the page is loaded again, which is the sure way to leave no figure behind.

import { get, hasToken, signInUrl, tryToken, useToken } from "./api.js";
import { byId, html, refresh } from "./dom.js";
import { clock, name } from "./format.js";
import { t } from "./language.js";
import { Poller } from "./poller.js";

const FIRMS_SHOWN_MAX = 3;
const dialog = byId("token");
const form = dialog.querySelector("form");
const who = html("span", { id: "user" });
const signOut = html("button", { type: "button", hidden: "" }, t`Sign out`);
const signIn = html("button", { type: "button", class: "primary", hidden: "" }, t`Sign in with your firm's account`);
const refusal = html("p", { class: "refusal", role: "alert" });
let asked = false;
// This is the user whose figures are on the page, and the firms that they may see.
let shown = null;

byId("token-open").before(who, signOut);
form.prepend(signIn);
form.elements.token.after(refusal);

function openDialog() {
  signIn.hidden = !signInUrl();
  form.querySelector(".actions button").classList.toggle("primary", !signInUrl());
  dialog.showModal();
}

/** Opens the dialog, but only once, so that it stays closed after Cancel. */
export function askForToken() {
  if (shown !== null) return location.reload();
  if (asked || dialog.open) return;
  asked = true;
  if (signInUrl()) refresh(byId("token-open"), t`Sign in`);
  refresh(refusal, hasToken() && t`The desk refuses this token.`);
  openDialog();
}

function firmsOf({ firms }) {
  if (firms === null) return t`all firms`;
  if (firms.length > FIRMS_SHOWN_MAX) return t`${firms.length} firms`;
  if (!firms.length) return html("span", { class: "bad" }, t`no firm`);
  return firms.length > 1 ? t`firms ${name(firms.join(", "))}` : t`firm ${name(firms[0])}`;
}

function showUser(user) {
  const now = JSON.stringify([user.name, user.firms]);
  if (shown !== null && shown !== now) return location.reload();
  shown = now;
  signOut.hidden = user.credential === "none";
  byId("token-open").hidden = user.credential === "oidc";
  refresh(who, user.credential !== "none" && [html("b", null, name(user.name)), " · ", firmsOf(user)]);
  const until = user.expires && t`Signed in until ${clock(user.expires)}`;
  who.title = [user.firms?.join(", "), until].filter(Boolean).join("\n");
}

new Poller({
  everyMs: 2000,
  ask: (signal) => get("user", {}, signal),
  show: showUser,
  showError: (error) => error?.status === 401 && askForToken(),
});

byId("token-open").addEventListener("click", openDialog);
byId("token-cancel").addEventListener("click", () => dialog.close());
signIn.addEventListener("click", () => {
  useToken("");
  location.assign(`${signInUrl()}?${new URLSearchParams({ return: location.search + location.hash })}`);
});
signOut.addEventListener("click", async () => {
  if (hasToken()) useToken("");
  else if (!(await fetch("sign-out", { method: "POST" }).catch(() => null))?.ok) {
    return alert(t`The desk could not sign you out, so you are still signed in. Try again.`);
  }
  location.reload();
});
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const token = form.elements.token.value.trim();
  try {
    if (token) await tryToken(token);
  } catch (error) {
    refresh(refusal, error.status === 401 ? t`The desk refuses this token.` : `${error.message}.`);
    return form.elements.token.select();
  }
  useToken(token);
  if (shown !== null) return location.reload();
  form.reset();
  refresh(refusal);
  dialog.close();
  Poller.restartAll();
});
