/* global uPlot */
// A custom element that draws one chart with uPlot, which index.html loads from vendor/.

import { html } from "./dom.js";
import { language } from "./language.js";

const COMPACT = new Intl.NumberFormat(language, { notation: "compact", maximumSignificantDigits: 5 });
const DARK = matchMedia("(prefers-color-scheme: dark)");

/** Pads the range of the values. The least padding is such that a nearly flat line's ticks still read differently. */
function paddedRange(_, least, most) {
  const padding = Math.max((most - least) / 12, Math.abs(most) / 250) || 1;
  return [least - padding, most + padding];
}

/**
 * `chart` describes what to draw:
 * - `title` names it for screen readers, and `height` is in pixels.
 * - `x` and `xScale` are uPlot's x values and their scale, and `xAxis` has the options of that axis.
 * - Each of `series` is a uPlot series, with its `values` and the name of its `colour` in theme.css.
 * - `shading` has a `colour`, and the `spans` of x to shade with it, each as [from, to].
 * - `textAt(x)` gives the text to show while the pointer is at x.
 */
export class Plot extends HTMLElement {
  #chart;
  #plot;
  #readout = html("span", { class: "readout" });
  #resizes = new ResizeObserver(() => this.#draw());

  constructor(chart) {
    super();
    this.role = "img";
    this.#use(chart);
  }

  connectedCallback() {
    this.#resizes.observe(this);
    DARK.addEventListener("change", this.#draw);
  }

  disconnectedCallback() {
    this.#resizes.disconnect();
    DARK.removeEventListener("change", this.#draw);
    this.#plot?.destroy();
  }

  /** `refresh` in dom.js calls this, since it cannot compare what two canvases show. */
  refreshFrom(newer) {
    this.#use(newer.#chart);
    this.#draw();
  }

  #use(chart) {
    this.#chart = chart;
    this.ariaLabel = chart.title;
    this.style.height = `${chart.height}px`;
  }

  /** A canvas cannot use CSS variables, so the browser is made to work out the colour in the present theme. */
  #colour(name) {
    this.style.color = `var(--${name})`;
    return getComputedStyle(this).color;
  }

  /** A plot takes only milliseconds to make, so it is made afresh for new data, a new size or a new theme. */
  #draw = () => {
    const { height, x, xScale, xAxis, series } = this.#chart;
    const { left = -10, top = -10 } = this.#plot?.cursor ?? {};
    this.#plot?.destroy();
    this.#plot = null;
    if (this.clientWidth === 0) return;
    const axis = {
      // uPlot misreads a font size that is not a whole number.
      font: `11px ${getComputedStyle(this).fontFamily}`,
      stroke: this.#colour("quiet"),
      ticks: { show: false },
      grid: { stroke: this.#colour("rule"), width: 1 },
    };
    const amounts = (_, ticks) => ticks.map((tick) => COMPACT.format(tick).replace("-", "−"));
    const styled = ({ colour, values, filled, ...options }) => {
      const stroke = this.#colour(colour);
      return { stroke, fill: filled ? stroke : null, points: { show: false }, ...options };
    };
    const options = {
      width: this.clientWidth,
      height,
      padding: [8, 34, 0, 0],
      legend: { show: false },
      cursor: { left, top, y: false, points: { show: false }, drag: { x: false, y: false } },
      scales: { x: xScale, y: { range: paddedRange } },
      axes: [
        { ...axis, size: 22, grid: { show: false }, ...xAxis },
        { ...axis, size: 52, space: 20, values: amounts },
      ],
      series: [{}, ...series.map(styled)],
      hooks: { drawClear: [(plot) => this.#shade(plot)], setCursor: [(plot) => this.#showReadout(plot)] },
    };
    this.#plot = new uPlot(options, [x, ...series.map((one) => one.values)], this);
    this.#plot.over.append(this.#readout);
  };

  #shade(plot) {
    const [{ ctx, bbox }, { shading }] = [plot, this.#chart];
    if (!shading) return;
    ctx.save();
    ctx.fillStyle = this.#colour(shading.colour);
    ctx.globalAlpha = 0.2;
    for (const span of shading.spans) {
      const [left, right] = span.map((x) => Math.round(plot.valToPos(x, "x", true)));
      ctx.fillRect(left, bbox.top, Math.max(right - left, 1), bbox.height);
    }
    ctx.restore();
  }

  #showReadout(plot) {
    const { left } = plot.cursor;
    this.#readout.textContent = left < 0 ? "" : this.#chart.textAt(plot.posToVal(left, "x"));
  }
}

customElements.define("desk-plot", Plot);
