// Charts in SVG. Doubles are good enough to place a mark; every figure that is written out is exact.

import { empty, html, svg } from "./dom.js";
import { amount, clock } from "./format.js";

const [WIDTH, LEFT, RIGHT, TOP, BOTTOM] = [560, 48, 554, 8, 18];
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });

/** Round ticks that take in all the values, and the height at which a value is drawn. */
function axis(values, height) {
  const least = values.reduce((a, b) => Math.min(a, b));
  const most = values.reduce((a, b) => Math.max(a, b));
  // A floor, so that the ticks of a flat line still differ in the digits that are written.
  const rough = Math.max((most - least) / 4, Math.abs(most) / 500) || 1;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((times) => unit * times >= rough);
  const low = Math.floor(least / step);
  const high = Math.max(Math.ceil(most / step), low + 1);
  const y = (value) => +(height - BOTTOM - ((value / step - low) / (high - low)) * (height - BOTTOM - TOP)).toFixed(1);
  const ticks = Array.from({ length: high - low + 1 }, (_, place) => (low + place) * step).map((tick) => [
    svg("path", { class: tick ? "rule" : "zero", d: `M${LEFT} ${y(tick)}H${RIGHT}` }),
    svg("text", { x: LEFT - 6, y: y(tick) + 3.5, "text-anchor": "end" }, COMPACT.format(tick).replace("-", "−")),
  ]);
  return { y, ticks };
}

const label = (x, height, anchor, text) => svg("text", { x, y: height - 4, "text-anchor": anchor }, text);
const level = (kind, y) => svg("path", { class: kind, d: `M${LEFT} ${y}H${RIGHT}` });

function figure(title, height, keys, ...marks) {
  const legend = keys.filter(Boolean).map(([kind, text]) => html("span", { class: `key ${kind}` }, text));
  return html(
    "figure",
    null,
    html("figcaption", null, html("b", null, title), legend),
    svg("svg", { class: "chart", viewBox: `0 0 ${WIDTH} ${height}`, role: "img", "aria-label": title }, marks),
  );
}

export function marginOverTime(history, { currency, collateral }, now) {
  const points = history.filter((point) => point.currency === currency);
  if (!points.length) return empty("No margin to chart yet.");
  const height = 120;
  const { y, ticks } = axis([...points.map((point) => point.requirement), collateral ?? points[0].requirement], height);
  const start = Date.parse(points[0].time);
  const end = Math.max(Date.parse(now), Date.parse(points.at(-1).time), start + 1);
  const x = (point) =>
    point ? +(LEFT + ((Date.parse(point.time) - start) / (end - start)) * (RIGHT - LEFT)).toFixed(1) : RIGHT;
  const steps = points.map((point, place) => `V${y(point.requirement)}H${x(points[place + 1])}`).join("");
  const spell = (point, place) =>
    svg(
      "rect",
      {
        class: point.complete ? "spell" : "spell doubtful",
        x: x(point),
        y: TOP,
        width: Math.max(x(points[place + 1]) - x(point), 1),
        height: height - TOP - BOTTOM,
      },
      svg(
        "title",
        null,
        `${clock(point.time)}  ${point.complete ? "" : "? "}${amount(point.requirement, currency)} (${point.cause})`,
      ),
    );
  return figure(
    "Margin over time",
    height,
    [
      ["line", "owed"],
      collateral !== null && ["limit", "collateral now"],
      points.some((one) => !one.complete) && ["doubtful", "incomplete"],
    ],
    ticks,
    svg("path", { class: "line", d: `M${LEFT} ${y(points[0].requirement)}${steps}` }),
    collateral !== null && level("limit", y(collateral)),
    points.map(spell),
    label(LEFT, height, "start", clock(start)),
    label(RIGHT, height, "end", clock(end)),
  );
}

/** A bar for each loss. Those at the places in `marked` stand out, each with its text. */
function lossBars(losses, marked, height) {
  const { y, ticks } = axis([0, ...losses], height);
  const pitch = (RIGHT - LEFT) / losses.length;
  const width = Math.min(Math.max(pitch * 0.7, 0.6), 24);
  const x = (place) => +(LEFT + (place + 0.5) * pitch).toFixed(2);
  const bar = (place) => `M${x(place)} ${y(0)}V${y(losses[place])}`;
  const mark = ([place, text]) =>
    svg(
      "g",
      { class: "tail" },
      svg("title", null, text),
      svg("path", { d: bar(place), "stroke-width": Math.max(width, 1) }),
      width < 4 && svg("circle", { cx: x(place), cy: y(losses[place]), r: 2 }),
    );
  const all = svg("path", { class: "bars", d: losses.map((_, place) => bar(place)).join(""), "stroke-width": width });
  return { x, y, pitch, marks: [ticks, all, marked.map(mark)] };
}

export function scenarioLosses({ losses, scenarios, tail, loss, stress_from }, currency) {
  if (!losses.length) return null;
  const height = 140;
  const marked = tail.map((one) => [one.index, `${one.scenario}  ${amount(one.loss, currency)}`]);
  const { x, y, pitch, marks } = lossBars(losses, marked, height);
  const stressed = stress_from < losses.length;
  const edge = x(stress_from) - pitch / 2;
  const dated = stress_from || losses.length;
  return figure(
    "Scenario losses",
    height,
    [
      ["tail", `tail of ${tail.length}`],
      ["limit", `tail loss ${amount(loss, currency)}`],
      stressed && ["stress", "stress"],
    ],
    stressed && svg("rect", { class: "stress", x: edge, y: TOP, width: RIGHT - edge, height: height - TOP - BOTTOM }),
    marks,
    level("limit", y(loss)),
    label(LEFT, height, "start", scenarios[0]),
    x(dated - 1) > LEFT + 140 && label(x(dated - 1) + pitch / 2, height, "end", scenarios[dated - 1]),
  );
}

export function scanLosses({ losses, scenario, currency }) {
  if (!losses.length) return null;
  const height = 140;
  const active = scenario === null ? [] : [[scenario - 1, amount(losses[scenario - 1], currency)]];
  const { x, marks } = lossBars(losses, active, height);
  const keys = active.map(([, loss]) => ["tail", `active scenario ${scenario}: ${loss}`]);
  return figure(
    "Scenario losses",
    height,
    keys,
    marks,
    losses.map((_, place) => label(x(place), height, "middle", place + 1)),
  );
}
