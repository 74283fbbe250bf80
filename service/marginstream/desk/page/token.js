// The dialog that takes the bearer token.

import { useToken } from "./api.js";
import { byId } from "./dom.js";
import { Poller } from "./poller.js";

const dialog = byId("token");
const form = dialog.querySelector("form");
let asked = false;

/** Opens the dialog, but only once for each token tried, so that it stays closed after Cancel. */
export function askForToken() {
  if (!asked && !dialog.open) dialog.showModal();
  asked = true;
}

byId("token-open").addEventListener("click", () => dialog.showModal());
byId("token-cancel").addEventListener("click", () => dialog.close());
form.addEventListener("submit", () => {
  useToken(form.elements.token.value.trim());
  form.reset();
  asked = false;
  Poller.restartAll();
});
