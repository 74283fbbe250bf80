// The controls that the screens share: a search box, counts that filter, an export button and a list of tabs.

import { follow, go } from "./address.js";
import { getFile, parseExactly } from "./api.js";
import { html, onChoice, refresh } from "./dom.js";
import { count, name } from "./format.js";
import { t } from "./language.js";

/** Ties a search box to a field of the address. */
export function searchBox(input, field) {
  // While a Japanese input method is composing, the text is unfinished.
  const searched = (event) => event.isComposing || go({ [field]: input.value.toWellFormed() }, { typing: field });
  input.addEventListener("input", searched);
  input.addEventListener("compositionend", searched);
  follow([field], ({ [field]: text = "" }) => input.value === text || (input.value = text));
}

/** Returns the value if it is one of the menu's options, and otherwise an empty text. */
export const optionOf = (menu, value) => ([...menu.options].some((option) => option.value === value) ? value : "");

/** Builds a button for each of `filters`, which is [its `data-filter`, its text, its count, its CSS class]. */
export const tiles = (filters, chosen) =>
  filters.map(([filter, text, size, kind]) =>
    html(
      "button",
      { type: "button", class: size > 0 && kind, "data-filter": filter, "aria-pressed": `${filter === chosen}` },
      html("span", null, text),
      " ",
      html("b", null, count(size)),
    ),
  );

/** Builds the buttons that lead from the page at `start` to its neighbours. Each has a `data-start`. */
export function pager(start, size, total) {
  const button = (text, to, enabled) =>
    html("button", { type: "button", "data-start": `${to}`, disabled: !enabled && "" }, text);
  const end = Math.min(start + size, total);
  return html(
    "div",
    { class: "actions" },
    button(t`Previous`, Math.max(0, start - size), start > 0),
    button(t`Next`, end, end < total),
    html("span", { class: "quiet" }, t`${count(start + 1)} to ${count(end)} of ${count(total)}`),
  );
}

/** Makes each of the panel's export buttons save `route` in its `data-export` form, for the query of `selection`. */
export function exportOnClick(panel, route, selection) {
  onChoice(panel, "export", async (suffix) => {
    const note = panel.querySelector(".export-note");
    refresh(note, t`Exporting…`);
    try {
      const { headers, blob } = await getFile(`${route}.${suffix}`, selection());
      const { time, figures_time, current } = parseExactly(headers.get("Marginstream-As-Of"));
      const stamp = new Date(figures_time ?? time).toISOString().replace(/[-:]|\.\d+/g, "");
      const href = URL.createObjectURL(blob);
      html("a", { href, download: `${route}-${stamp}${current ? "" : "-stale"}.${suffix}` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
      refresh(note, !current && html("span", { class: "bad" }, t`The exported figures are stale`));
    } catch (error) {
      refresh(note, html("span", { class: "bad" }, t`Not exported: ${name(error.message)}`));
    }
  });
}

/**
 * Runs a list of tabs, and returns a function that shows a panel by its id, or the first if there is no such tab.
 * `onShown` gets the id of each panel that is shown, and `choose` that of each that the user asks for.
 */
export function tabList(list, onShown, choose) {
  const buttons = [...list.children];
  const panelId = (button) => button.getAttribute("aria-controls");
  const show = (wanted) => {
    const id = buttons.map(panelId).find((one) => one === wanted) ?? panelId(buttons[0]);
    for (const button of buttons) {
      const isChosen = panelId(button) === id;
      document.getElementById(panelId(button)).hidden = !isChosen;
      button.tabIndex = isChosen ? 0 : -1;
      button.setAttribute("aria-selected", isChosen);
    }
    onShown(id);
  };
  for (const button of buttons) button.addEventListener("click", () => choose(panelId(button)));
  list.addEventListener("keydown", (event) => {
    const shown = buttons.filter((button) => !button.hidden);
    const [index, { length }] = [shown.indexOf(event.target), shown];
    const next = { ArrowRight: index + 1, ArrowLeft: index + length - 1, Home: 0, End: length - 1 }[event.key];
    if (next === undefined) return;
    event.preventDefault();
    choose(panelId(shown[next % length]));
    shown[next % length].focus();
  });
  return show;
}
