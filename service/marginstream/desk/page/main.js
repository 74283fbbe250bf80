// Starts the page, and handles the keys that work anywhere on it.

import { AccountList } from "./account-list.js";
import { AccountView } from "./account-view.js";
import { follow, followAccount, go, goToAccount } from "./address.js";
import { Breaks } from "./breaks.js";
import { Calls } from "./calls.js";
import { tabList } from "./controls.js";
import { byId, onChoice } from "./dom.js";
import { keepTablesFitted } from "./fit.js";
import { accountKey } from "./format.js";
import { isEnglish, switchLanguage } from "./language.js";
import { startPanels } from "./panels.js";
import { Poller } from "./poller.js";
import { Preview } from "./preview.js";
import { startBanner } from "./restrictions.js";
import { BookStress } from "./stress.js";

const view = new AccountView();
const lists = { calls: new Calls(), breaks: new Breaks() };
const preview = new Preview();
const stress = new BookStress();
const accounts = new AccountList(open, (list) => stress.offerHouses(list.as_of.versions));
const showScreen = tabList(byId("screens"), (id) => ({ ...lists, preview })[id]?.reload(), goToScreen);

function goToScreen(id) {
  const screen = id === "accounts" ? "" : id;
  // In a narrow window an open account takes the place of the screens.
  if (document.querySelector(".screen:not([hidden])").checkVisibility()) go({ screen });
  else goToAccount("", { screen });
}

function open(key, { focus = false } = {}) {
  goToAccount(key);
  if (focus) view.focus();
}

follow(["screen"], ({ screen }) => showScreen(screen));
followAccount([], (names) => {
  accounts.grid.markOpened(names && accountKey(names));
  if (names) scrollTo(0, 0);
});

const backToList = () => (byId("accounts").hidden ? byId("screens").querySelector("[tabindex='0']") : byId("grid"));

function close() {
  open("");
  backToList().focus();
}

document.addEventListener("keydown", (event) => {
  if (event.isComposing || event.ctrlKey || event.metaKey || event.altKey || event.target.closest("dialog")) return;
  if (event.key === "/" && !event.target.matches("input")) {
    event.preventDefault();
    const list = Object.keys(lists).find((id) => !byId(id).hidden);
    goToScreen(list ?? "accounts");
    const search = byId(list ? `${list}-search` : "search");
    search.focus();
    search.select();
  } else if (event.key === "Escape" && event.target.type !== "search") {
    // The first press only leaves the account, so that a half-typed what-if is not lost.
    if (event.target === backToList() || !backToList().checkVisibility()) close();
    else backToList().focus();
  }
});
byId("language").textContent = isEnglish ? "日本語" : "English";
byId("language").addEventListener("click", switchLanguage);
byId("account-close").addEventListener("click", close);

for (const id of ["alerts", "calls", "rejects", "breaks", "stress", "preview"])
  onChoice(byId(id), "account", (key) => open(key, { focus: true }));

keepTablesFitted(document.querySelector("main"));
startPanels();
startBanner();
queueMicrotask(Poller.restartAll);
