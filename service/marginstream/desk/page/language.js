// Puts the page in the user's language, which is English or Japanese.
// Every text in a script is written as t`…`, in English. Those of index.html are found and translated at the start.

import JAPANESE from "./japanese.js";

const STORAGE_KEY = "marginstream-language";
const LANGUAGES = ["en", "ja"];
const ATTRIBUTES = ["aria-label", "placeholder", "title"];

function chosen() {
  const inAddress = new URLSearchParams(location.search).get("lang");
  try {
    return inAddress ?? localStorage.getItem(STORAGE_KEY);
  } catch {
    return null;
  }
}

export const language =
  [chosen(), ...navigator.languages].map((tag) => tag?.split("-")[0]).find((one) => LANGUAGES.includes(one)) ?? "en";

export const isEnglish = language === "en";

/** A text may end in "|" and a hint, which tells it from another that is written the same in English. */
const translated = (text) => (isEnglish ? undefined : JAPANESE[text]) ?? text.split("|")[0];

/**
 * Translates a template, whose values stand as {0}, {1} and so on in the catalogue.
 * Returns a string, or a list of children if any value is an element or a list.
 */
export function t(parts, ...values) {
  const text = parts.reduce((before, part, index) => `${before}{${index - 1}}${part}`);
  const pieces = translated(text)
    .split(/\{(\d)\}/)
    .map((piece, index) => (index % 2 ? values[piece] : piece));
  return values.some((value) => value instanceof Object) ? pieces : pieces.join("");
}

function translateTree(root) {
  for (const element of root.querySelectorAll(":not([translate=no], code, kbd, script, noscript)")) {
    for (const name of ATTRIBUTES.filter((one) => element.hasAttribute(one)))
      element.setAttribute(name, translated(element.getAttribute(name)));
    for (const node of element.childNodes)
      if (node instanceof Text && node.data.trim())
        node.data = node.data.replace(/\S(.*\S)?/s, (text) => translated(text.replace(/\s+/g, " ")));
    if (element.content instanceof DocumentFragment) translateTree(element.content);
  }
}

/** The address holds all that is on the screen, so the page is simply loaded again. */
export function switchLanguage() {
  const [other, url] = [isEnglish ? "ja" : "en", new URL(location)];
  try {
    localStorage.setItem(STORAGE_KEY, other);
    url.searchParams.delete("lang");
  } catch {
    url.searchParams.set("lang", other);
  }
  history.replaceState(null, "", url);
  location.reload();
}

document.documentElement.lang = language;
translateTree(document);
