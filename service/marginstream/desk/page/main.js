// Starts the page, and handles the keys that work anywhere on it.
// The address's fragment names the open account, so that a link to the account can be kept or passed on.

import { AccountList } from "./account-list.js";
import { AccountView } from "./account-view.js";
import { byId } from "./dom.js";
import { accountKey } from "./format.js";
import { startPanels } from "./panels.js";
import { Poller } from "./poller.js";

const view = new AccountView();
const accounts = new AccountList(open);
let opened;

function open(key, { focus = false } = {}) {
  const given = Object.fromEntries(new URLSearchParams(key));
  const { house = "JSCC", firm, account, customer = "" } = given;
  const names = firm && account ? { house, firm, account, customer } : null;
  const chosen = names && accountKey(names);
  if (chosen !== opened) {
    opened = chosen;
    history.replaceState(null, "", chosen ? `#${chosen}` : location.pathname);
    accounts.grid.markOpened(chosen);
    view.open(names);
  }
  if (focus) view.focus();
}

function close() {
  open("");
  accounts.grid.focus();
}

document.addEventListener("keydown", (event) => {
  if (event.isComposing || event.ctrlKey || event.metaKey || event.altKey || event.target.closest("dialog")) return;
  if (event.key === "/" && !event.target.matches("input")) {
    event.preventDefault();
    byId("search").focus();
    byId("search").select();
  } else if (event.key === "Escape" && event.target !== byId("search")) {
    // The first press only leaves the account, so that a half-typed what-if is not lost.
    if (event.target === byId("grid")) close();
    else accounts.grid.focus();
  }
});
byId("account-close").addEventListener("click", close);
window.addEventListener("hashchange", () => open(location.hash.slice(1)));

startPanels(open);
open(location.hash.slice(1));
Poller.restartAll();
