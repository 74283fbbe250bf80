// Joins the parts. The address's fragment names the open account, so a link to it can be kept or passed on.

import { AccountView } from "./account.js";
import { Accounts } from "./accounts.js";
import { byId } from "./dom.js";
import { Feed } from "./feed.js";
import { accountKey } from "./format.js";
import { followLists } from "./lists.js";

const view = new AccountView();
const accounts = new Accounts(open);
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

followLists(open);
open(location.hash.slice(1));
Feed.restartAll();
