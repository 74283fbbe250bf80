// Starts the page, and handles the keys that work anywhere on it.
// The address's fragment names the open account, so that a link to the account can be kept or passed on.

import { AccountList } from "./account-list.js";
import { AccountView } from "./account-view.js";
import { Calls } from "./calls.js";
import { tabList } from "./controls.js";
import { byId, onChoice } from "./dom.js";
import { accountKey } from "./format.js";
import { startPanels } from "./panels.js";
import { Poller } from "./poller.js";
import { startBanner } from "./restrictions.js";
import { BookStress } from "./stress.js";

const view = new AccountView();
const calls = new Calls();
const stress = new BookStress();
const accounts = new AccountList(open, (list) => stress.offerHouses(list.as_of.versions));
const showScreen = tabList(byId("screens"), (id) => id === "calls" && calls.reload());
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
    // On a narrow screen the account is below the list, and out of sight.
    if (names) byId("account").scrollIntoView({ block: "nearest" });
  }
  if (focus) view.focus();
}

const backToList = () => (byId("accounts").hidden ? byId("screens").querySelector("[tabindex='0']") : byId("grid"));

function close() {
  open("");
  backToList().focus();
}

document.addEventListener("keydown", (event) => {
  if (event.isComposing || event.ctrlKey || event.metaKey || event.altKey || event.target.closest("dialog")) return;
  if (event.key === "/" && !event.target.matches("input")) {
    event.preventDefault();
    if (!byId("stress").hidden) showScreen("accounts");
    const search = byId(byId("calls").hidden ? "search" : "calls-search");
    search.focus();
    search.select();
  } else if (event.key === "Escape" && event.target.type !== "search") {
    // The first press only leaves the account, so that a half-typed what-if is not lost.
    if (event.target === backToList()) close();
    else backToList().focus();
  }
});
byId("account-close").addEventListener("click", close);
window.addEventListener("hashchange", () => open(location.hash.slice(1)));

for (const id of ["alerts", "calls", "stress"]) onChoice(byId(id), "account", (key) => open(key, { focus: true }));

showScreen("accounts");
startPanels();
startBanner();
open(location.hash.slice(1));
Poller.restartAll();
