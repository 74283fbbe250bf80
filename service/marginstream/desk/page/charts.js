/* global uPlot */
// The account view's charts. Marks are placed by floating-point numbers, but every amount that is written out is exact.

import { causeName } from "./codes.js";
import { empty, html } from "./dom.js";
import { amount, clock, visible } from "./format.js";
import { t } from "./language.js";
import { Plot } from "./plot.js";

// With more bars than this, each is a hairline, and a marked one gets a dot so that it can be found.
const WIDE_BARS_MAX = 100;

/**
 * Puts a chart under its title and its legend, each of whose `keys` is [CSS class, text] or false.
 * A canvas means nothing to a screen reader, so `spoken` gives the chart's main points as text.
 */
function figure(chart, keys, spoken) {
  const legend = keys.filter(Boolean).map(([kind, text]) => html("span", { class: `key ${kind}` }, text));
  const items = spoken.map((text) => html("li", null, text));
  return html(
    "figure",
    null,
    html("figcaption", null, html("b", null, chart.title), legend),
    new Plot(chart),
    html("ul", { class: "screen-reader-only", "aria-label": chart.title }, items),
  );
}

/** A dotted horizontal line at an amount. */
const level = (x, value) => ({ values: x.map(() => Number(value)), colour: "ink", dash: [2, 3] });

export function marginOverTime(history, { currency, collateral, marked }, now) {
  const points = history.filter((point) => point.currency === currency);
  if (!points.length) return empty(t`No margin to chart yet.`);
  const seconds = points.map((point) => Date.parse(point.time) / 1000);
  const owed = points.map((point) => Number(point.requirement));
  // The last total still holds, so its step runs on to the present.
  const x = [...seconds, Math.max(Date.parse(now) / 1000, seconds.at(-1), seconds[0] + 1)];
  const steps = { values: [...owed, owed.at(-1)], colour: "accent", width: 1.5, paths: uPlot.paths.stepped({}) };
  const incomplete = points.flatMap((point, index) => (point.complete ? [] : [[x[index], x[index + 1]]]));
  const texts = points.map(
    ({ time, complete, requirement, cause }) =>
      `${clock(time)}  ${complete ? "" : "? "}${amount(requirement, currency)} (${causeName(cause)})`,
  );
  // A tick has its date, if that is not today's, on a line of its own. Ticks within a second would all read the same.
  const tickText = (tick) => (Number.isInteger(tick) ? clock(tick * 1000).replace(" ", "\n") : null);
  const chart = {
    title: t`Margin over time`,
    height: 130,
    x,
    xScale: { time: true },
    xAxis: { space: 80, size: 32, lineGap: 1.2, values: (_, ticks) => ticks.map(tickText) },
    series: collateral === null ? [steps] : [steps, level(x, collateral)],
    shading: { colour: "doubt", spans: incomplete },
    textAt: (time) => texts.findLast((_, index) => x[index] <= time) ?? texts[0],
  };
  const keys = [
    ["line", t`owed`],
    collateral !== null && ["limit", marked ? t`equity now` : t`collateral now`],
    incomplete.length > 0 && ["doubtful", t`incomplete`],
  ];
  return figure(chart, keys, texts);
}

/** A bar for each scenario's loss, with those at the indexes in `marked` in red. `names` has the scenarios' names. */
function lossChart(losses, names, marked, currency) {
  const x = losses.map((_, index) => index);
  const bars = { filled: true, width: 0, paths: uPlot.paths.bars({ size: [0.7, 24, 1] }) };
  const dots = { show: losses.length > WIDE_BARS_MAX, size: 4, width: 2 };
  const markedLosses = x.map((index) => (marked.includes(index) ? Number(losses[index]) : null));
  // Several hairlines share a pixel, so the pointer is drawn to a marked bar that is within a few pixels of it.
  const indexAt = (at) => {
    const [nearest] = marked.toSorted((a, b) => Math.abs(a - at) - Math.abs(b - at));
    return Math.abs(nearest - at) < x.length / 200 ? nearest : Math.max(0, Math.min(Math.round(at), x.length - 1));
  };
  const textOf = (index) => `${visible(names[index])}  ${amount(losses[index], currency)}`;
  return {
    title: t`Scenario losses`,
    height: 140,
    x,
    xScale: { time: false, range: [-0.5, x.length - 0.5] },
    series: [
      // The line at 0 also keeps 0 within the axis.
      { values: x.map(() => 0), colour: "edge" },
      { ...bars, values: losses.map(Number), colour: "accent", alpha: 0.7 },
      { ...bars, values: markedLosses, colour: "bad", points: dots },
    ],
    textAt: (at) => textOf(indexAt(at)),
  };
}

/** An axis that names as many scenarios as fit at `space` pixels apart. */
const scenarioAxis = (names, space) => ({ space, values: (_, ticks) => ticks.map((index) => names[index] ?? null) });

/** The loss of a VaR group in each historical and stress scenario, with the tail marked. */
export function scenarioLosses({ losses, scenarios, tail, loss, stress_from }, currency) {
  if (!losses.length) return null;
  const marked = tail.map((one) => one.index);
  const hasStress = stress_from < losses.length;
  const chart = lossChart(losses, scenarios, marked, currency);
  chart.xAxis = scenarioAxis(scenarios.slice(0, stress_from || losses.length), 70);
  chart.series.push(level(chart.x, loss));
  chart.shading = hasStress && { colour: "caution", spans: [[stress_from - 0.5, losses.length - 0.5]] };
  const keys = [
    ["tail", t`tail of ${tail.length}`],
    ["limit", t`tail loss ${amount(loss, currency)}`],
    hasStress && ["stress", t`stress`],
  ];
  return figure(chart, keys, marked.map(chart.textAt));
}

/** The loss of a SPAN combined commodity in each scenario, with the active one marked. Scenarios count from 1. */
export function scanLosses({ losses, scenario, currency }) {
  if (!losses.length) return null;
  const numbers = losses.map((_, index) => String(index + 1));
  const marked = scenario === null ? [] : [scenario - 1];
  const names = numbers.map((number) => t`scenario ${number}`);
  const chart = { ...lossChart(losses, names, marked, currency), xAxis: scenarioAxis(numbers, 18) };
  const keys = marked.map((index) => ["tail", t`active scenario ${scenario}: ${amount(losses[index], currency)}`]);
  return figure(chart, keys, chart.x.map(chart.textAt));
}
