// Keeps what is on the screen in the address's fragment, so that Back, Forward, a reload and a shared link all work.
// A control calls `go`, and whatever it controls is redrawn by `follow`, just as it is after Back.

const NAMES = ["house", "firm", "account", "customer"];

const followers = [];
// The field that was being typed in at the last step. The rest of what is typed there joins that step of the history.
let typingIn = null;

/** Returns the address's fields. Anyone may have written a link, so check each before you use it. */
export const address = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

/** Changes fields of the address, and drops those that are empty. `typing` names a field that is being typed in. */
export function go(changes, { typing = null, replace = false } = {}) {
  const fields = (all) => String(new URLSearchParams(Object.entries(all).filter(([, value]) => value)));
  const fragment = fields({ ...address(), ...changes });
  if (fragment === fields(address())) return;
  const url = location.pathname + location.search + (fragment && `#${fragment}`);
  if (replace || (typing && typing === typingIn)) history.replaceState(null, "", url);
  else history.pushState(null, "", url);
  typingIn = typing;
  for (const follower of followers) follower();
}

/** Calls `apply` with the address's fields now, and whenever one of `keys` has changed. */
export function follow(keys, apply) {
  let applied;
  const follower = () => {
    const fields = address();
    const values = JSON.stringify(keys.map((key) => fields[key] ?? ""));
    if (values === applied) return;
    applied = values;
    apply(fields);
  };
  followers.push(follower);
  // By then the caller has been constructed in full.
  queueMicrotask(follower);
}

/** Calls `apply` with the four names of the open account, or null, and again whenever it or one of `keys` changes. */
export function followAccount(keys, apply) {
  follow([...NAMES, ...keys], ({ house = "JSCC", firm, account, customer = "" }) =>
    apply(firm && account ? { house, firm, account, customer } : null),
  );
}

/** Opens the account whose names `key` has as a query string, or none if it is empty. A what-if stays behind. */
export function goToAccount(key, changes) {
  const given = Object.fromEntries(new URLSearchParams(key));
  const names = Object.fromEntries(NAMES.map((one) => [one, given[one] ?? ""]));
  const isOpen = NAMES.every((one) => names[one] === (address()[one] ?? ""));
  go({
    ...names,
    ...(!isOpen && { trades: "" }),
    ...(!key && { tab: "" }),
    ...(given.tab && { tab: given.tab }),
    ...changes,
  });
}

/** Returns the objects that a field lists in JSON, or null if it holds anything else. */
export function listIn(field) {
  try {
    const list = JSON.parse(address()[field]);
    return list.length > 0 && list.every((one) => one.constructor === Object) ? list : null;
  } catch {
    return null;
  }
}

window.addEventListener("popstate", () => {
  typingIn = null;
  for (const follower of followers) follower();
});
