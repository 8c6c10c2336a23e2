// Charts of a result's histograms and Sobol' indices.

import { ACCENT, chart, legend, linearScale, logScale, marginFor, seriesColour, titled, vertical } from "./chart.js";

const MOST_BARS = 20;
const WIDEST_PLAIN_RANGE = 1000;
const KINDS = [
  ["first_order", "first-order", -5],
  ["total", "total", 5],
];

/** The integral for a unit of the quantity, with each bin's interval. */
export function histogramChart(name, bins) {
  const points = bins.flatMap(({ low, high, estimate, interval }) => {
    const [height, from, to] = [estimate, ...interval].map((value) => value / (high - low));
    return estimate == null ? [] : { low, high, middle: (low + high) / 2, height, from, to };
  });
  if (!points.length) return null;
  const heights = points.map((each) => each.height);
  const isWide = d3.min(heights) > 0 && d3.max(heights) > WIDEST_PLAIN_RANGE * d3.min(heights);
  const ends = points.flatMap((each) => [each.from, each.to]);
  const y = isWide ? logScale([...heights, ...ends]) : linearScale([0, ...ends]);
  return chart(`Histogram of ${name}`, () => ({
    x: titled(linearScale([points[0].low, points.at(-1).high]), name),
    ...vertical(y),
    marks: [
      Plot.ruleY(points, { y: "height", x1: "low", x2: "high", stroke: ACCENT, strokeWidth: 2 }),
      Plot.ruleX(points, { x: "middle", y1: (each) => Math.max(each.from, y.domain[0]), y2: "to", stroke: ACCENT }),
    ],
  }));
}

/** Both indices of each coordinate with their intervals, the most important on top. */
export function indicesChart(entries) {
  const known = entries.filter((each) => each.total.estimate != null);
  const ranked = d3.sort(known, (each) => -each.total.estimate).slice(0, MOST_BARS);
  if (!ranked.length) return null;
  const names = ranked.map((each) => each.name);
  const marks = () =>
    KINDS.flatMap(([kind, , dy], index) => {
      const style = { y: "name", dy, stroke: seriesColour(index) };
      const end = (side) => (each) => each[kind].interval[side];
      return [
        Plot.ruleY(ranked, { ...style, x1: 0, x2: (each) => each[kind].estimate, strokeWidth: 8 }),
        Plot.ruleY(ranked, { ...style, x1: end(0), x2: end(1), stroke: "currentColor" }),
      ];
    });
  const ends = ranked.flatMap((each) => [...each.first_order.interval, ...each.total.interval]);
  const figure = chart("Sobol' indices", () => ({
    height: 70 + 30 * ranked.length,
    marginLeft: marginFor(names),
    x: titled(linearScale([0, ...ends]), "share of the variance"),
    y: { domain: names, label: null, tickSize: 0 },
    marks: marks(),
  }));
  return [figure, legend(KINDS.map(([, text], index) => [text, seriesColour(index)]))];
}
