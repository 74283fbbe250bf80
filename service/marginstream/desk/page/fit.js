// Keeps every table within its panel, so that no amount is ever cut short.
// A table that is too wide gets `data-fit`, which lists the steps taken to narrow it. The style sheets define the steps.

// The table of accounts leaves out columns, from the one that matters least. Others leave out only those marked `wide-only`.
const GRID_STEPS = ["tight", "gauge", "age", "firm", "pnl", "use", "equity", "owed"];
const STEPS = ["tight", "essential", "stacked"];

// This has what each table was last fitted to. While that stays the same a table only narrows, and so does not flicker.
const fitted = new WeakMap();

/** Returns how wide the table may be, which is the least room inside any box around it. */
function roomFor(table) {
  let room = Infinity;
  for (let box = table.parentElement; box !== document.body; box = box.parentElement) {
    const { paddingLeft, paddingRight } = getComputedStyle(box);
    if (box.clientWidth) room = Math.min(room, box.clientWidth - parseFloat(paddingLeft) - parseFloat(paddingRight));
  }
  return room;
}

function fit(table) {
  const steps = table.closest("#grid") ? GRID_STEPS : STEPS;
  const to = `${table.closest(".panel").offsetWidth} ${table.ariaLabel} ${table.tHead?.textContent}`;
  if (fitted.get(table) !== to) table.dataset.fit = "";
  fitted.set(table, to);
  const taken = steps.filter((step) => table.dataset.fit.split(" ").includes(step));
  while (taken.length < steps.length && table.offsetWidth > roomFor(table) + 1) {
    taken.push(steps[taken.length]);
    table.dataset.fit = taken.join(" ");
  }
}

export function keepTablesFitted(main) {
  let isDue = false;
  const fitSoon = () => {
    if (isDue) return;
    isDue = true;
    requestAnimationFrame(() => {
      isDue = false;
      for (const table of main.querySelectorAll(".panel table")) if (table.checkVisibility()) fit(table);
    });
  };
  const changes = { subtree: true, childList: true, characterData: true, attributeFilter: ["hidden", "open"] };
  new MutationObserver(fitSoon).observe(main, changes);
  window.addEventListener("resize", fitSoon);
}
