// Densities: of the proposal along each coordinate, and of the integrand's values.

import { h } from "../lib/dom.js";
import { measurement, number } from "../lib/format.js";
import { card } from "../parts/blocks.js";
import { ACCENT, chart, linearScale, titled, vertical } from "./chart.js";

const BARS = { fill: ACCENT, fillOpacity: 0.7, shapeRendering: "crispEdges" };

export function densityCards(marginals, histogram) {
  return [histogram?.length && histogramCard(histogram), marginals?.length && marginalsCard(marginals)].filter(Boolean);
}

function histogramCard(bins) {
  const density = ({ estimate, low, high }) => estimate / (high - low);
  const sharpest = d3.max(bins, ({ low, high }) => Math.max(-low, high) / (high - low));
  const edge = (value) => number(value, Math.min(Math.ceil(Math.log10(sharpest)) + 3, 17));
  const title = (bin) => `${measurement(bin)}\nfrom ${edge(bin.low)} to ${edge(bin.high)}`;
  const figure = chart("The density of the integrand's values", (width) => ({
    x: titled({ ...linearScale([bins[0].low, bins.at(-1).high], width / 110), grid: false }, "Value"),
    ...vertical(linearScale([0, ...bins.map(density)], 4)),
    marks: [Plot.rectY(bins, { x1: "low", x2: "high", y: density, ...BARS, title, tip: true })],
  }));
  return card("Histogram", "The density of the integrand's values at random variables.", figure);
}

function marginalsCard(marginals) {
  const note = "Its density along each coordinate: the method samples most where this is high.";
  return card("What the proposal has learned", note, h("div.multiples", marginals.map(marginal)));
}

/** The bins hold equal probability, so a bin's density goes as one over its width. */
function marginal({ variable, edges }) {
  const bins = d3.pairs(edges, (from, to) => ({ from, to }));
  // A discrete variable repeats its edges. Its values are drawn as spikes, as tall as they are frequent.
  const atoms = d3.rollups(
    bins.filter(({ from, to }) => from === to),
    (same) => same.length,
    ({ from }) => from,
  );
  const mark =
    d3.sum(atoms, ([, bins]) => bins) > bins.length / 4
      ? Plot.ruleX(atoms, { x: "0", y: "1", stroke: ACCENT, strokeWidth: 3 })
      : Plot.rectY(
          bins.filter(({ from, to }) => to > from),
          {
            x1: "from",
            x2: "to",
            y: ({ from, to }) => 1 / (to - from),
            ...BARS,
          },
        );
  const figure = chart(`The proposal's density along ${variable}`, () => ({
    height: 104,
    marginTop: 4,
    marginBottom: 24,
    marginLeft: 12,
    marginRight: 12,
    x: { ...linearScale(edges, 3), grid: false, tickSize: 4 },
    y: { axis: null },
    marks: [mark, Plot.ruleY([0], { strokeOpacity: 0.3 })],
  }));
  return h("figure", h("figcaption", h("code", variable)), figure);
}
