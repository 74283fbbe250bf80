// Builds and refreshes elements. Text only ever becomes a text node, so no name can turn into markup.

export const byId = (id) => document.getElementById(id);

const isShown = (value) => value !== null && value !== undefined && value !== false;
const nodes = (children) =>
  children
    .flat(Infinity)
    .filter(isShown)
    .map((child) => (child instanceof Node ? child : new Text(child)));

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) if (isShown(value)) element.setAttribute(name, value);
  for (const node of nodes(children)) element.append(node);
  return element;
}

/** Builds an element. An attribute or a child that is null, undefined or false is left out. */
export const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Gives `parent` these children, changing only what differs, so that focus, selection and scrolling survive. */
export function refresh(parent, ...children) {
  const [wanted, present] = [nodes(children), [...parent.childNodes]];
  wanted.forEach((node, index) => {
    const old = present[index];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (node instanceof Text) {
      if (old.data !== node.data) old.data = node.data;
    } else if (old.refreshFrom) old.refreshFrom(node);
    else if (!old.isEqualNode(node)) {
      // `data-fit` belongs to fit.js.
      for (const name of old.getAttributeNames())
        if (!node.hasAttribute(name) && name !== "data-fit") old.removeAttribute(name);
      for (const { name, value } of node.attributes)
        if (old.getAttribute(name) !== value) old.setAttribute(name, value);
      refresh(old, [...node.childNodes]);
    }
  });
  for (const old of present.slice(wanted.length)) old.remove();
}

/**
 * Calls `act` with the value of `data-<name>` when an element that has it is clicked.
 * A live list may move between press and release, so a click counts for the element that was pressed.
 */
export function onChoice(parent, name, act) {
  const chosen = (event) => event.target.closest(`[data-${name}]`)?.getAttribute(`data-${name}`);
  let pressed;
  parent.addEventListener("pointerdown", (event) => (pressed = chosen(event)));
  parent.addEventListener("click", (event) => {
    const value = event.detail ? pressed : chosen(event);
    if (value) act(value);
  });
}

/** Builds a table. A column is [title, function from a row to its cell, CSS class], or false to leave it out. */
export function table(label, columns, rows) {
  const shown = columns.filter(Boolean);
  const titles = shown.map(([title, , kind]) => html("th", { class: kind, scope: "col" }, title));
  const line = (row) =>
    html(
      "tr",
      null,
      shown.map(([title, cell, kind]) =>
        html("td", { class: kind, "data-title": typeof title === "string" && title }, cell(row)),
      ),
    );
  return html(
    "table",
    { "aria-label": label },
    html("thead", null, html("tr", null, titles)),
    html("tbody", null, rows.map(line)),
  );
}

/** Builds the entries of a description list. A pair is [term, value], or false to leave it out. */
export const terms = (pairs) =>
  pairs.filter(Boolean).map(([term, value]) => html("div", null, html("dt", null, term), html("dd", null, value)));

export const heading = (text, aside) => html("h3", null, text, aside && html("span", { class: "quiet" }, aside));
export const empty = (text) => html("p", { class: "empty" }, text);
