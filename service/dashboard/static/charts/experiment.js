// An experiment's methods side by side, and its curves over a scanned parameter.

import * as format from "../lib/format.js";
import { abridger } from "../lib/names.js";
import { card } from "../parts/blocks.js";
import { chart, exactLine, legend, linearScale, logScale, marginFor, seriesColour, titled, vertical } from "./chart.js";
import { placed } from "./logarithms.js";

const LONGEST_LABEL = 22;
const WIDE_RANGE = 50;

const [low, high] = [(row) => row.ends[0], (row) => row.ends[1]];
const spansDecades = (values) => d3.min(values) > 0 && d3.max(values) / d3.min(values) >= WIDE_RANGE;
const times = (row) => `${format.number(row.efficiency)}${row.warnings.length ? " ⚠" : ""}`;
const describe = (row) =>
  [row.label, format.measurement(row), `efficiency ${times(row)}`, ...row.warnings.map(({ code }) => code)].join("\n");
const withWarnings = (note, rows) =>
  rows.some((row) => row.warnings.length) ? `${note} Hollow: rests on a run with a warning.` : note;

/** A row with a warning is hollow, since its error bar and efficiency cannot be trusted. */
function dots(rows, at, colour) {
  const fill = (row) => (row.warnings.length ? "var(--surface)" : colour(row));
  return [
    Plot.dot(rows, { ...at, fill, stroke: colour, r: 3.5 }),
    Plot.tip(rows, Plot.pointer({ ...at, title: describe })),
  ];
}

/** The rows that have an efficiency. It rests on the baseline's error bar too, so they take on its warnings. */
function withEfficiency(rows) {
  const baselines = d3.index(
    rows.filter((row) => row.baseline),
    (row) => row.point,
  );
  return rows
    .filter((row) => row.efficiency > 0)
    .map((row) => (row.warnings.length ? row : { ...row, warnings: baselines.get(row.point).warnings }));
}

const colourAmong = (labels) => (row) => seriesColour(labels.indexOf(row.label));

/** `rows` are those of one grid point. `labels` are all the methods, and `logarithm` is what an estimate's is called. */
export function sideBySide(rows, { labels, baseline, logarithm }) {
  const colour = colourAmong(labels);
  const clipped = abridger(labels, LONGEST_LABEL);
  const frame = {
    height: 64 + 34 * labels.length,
    marginLeft: marginFor(labels.map(clipped)),
    y: { type: "band", domain: labels, tickFormat: clipped, tickSize: 0, label: null },
    color: { type: "identity" },
  };
  const [{ points: estimated, areLogarithms }, rated] = [placed(rows), withEfficiency(rows)];
  const exact = areLogarithms ? null : rows[0].exact;
  const reach = [...estimated.flatMap((row) => row.ends), exact];
  const estimates = (width) => ({
    ...frame,
    x: titled(linearScale(reach, width / 150), areLogarithms ? logarithm : "Estimate"),
    marks: [
      exactLine(Plot.ruleX, exact),
      Plot.ruleY(estimated, { y: "label", x1: low, x2: high, stroke: colour, strokeWidth: 2 }),
      dots(estimated, { y: "label", x: "at" }, colour),
    ],
  });
  const efficiencies = (width) => ({
    ...frame,
    marginRight: 84,
    x: titled(logScale([1, ...rated.map((row) => row.efficiency)], Math.max(width / 90, 3)), "Efficiency"),
    marks: [
      Plot.ruleY(rated, { y: "label", x1: 1, x2: "efficiency", stroke: colour, strokeWidth: 8, strokeOpacity: 0.3 }),
      dots(rated, { y: "label", x: "efficiency" }, colour),
      Plot.text(rated, {
        y: "label",
        x: (row) => Math.max(row.efficiency, 1),
        text: times,
        dx: 10,
        textAnchor: "start",
      }),
    ],
  });
  const intervals = withWarnings(`With their intervals.${exact == null ? "" : " Dashed: exact."}`, estimated);
  const against = `Variance per evaluation of ${baseline} over each method's. Higher is better.`;
  return [
    estimated.length > 0 && card("Estimates", intervals, chart("Each method's estimate and interval", estimates)),
    rated.length > 1 && card("Efficiency", against, chart("Each method's efficiency", efficiencies)),
  ];
}

/** `rows` differ only in their method and in the parameter `name`. */
export function curves(rows, { labels, baseline, logarithm }, name) {
  const colour = colourAmong(labels);
  const x = (row) => row.parameters[name];
  const sorted = d3.sort(rows, x);
  const along = (width) => {
    const scale = spansDecades(rows.map(x)) ? logScale(rows.map(x)) : linearScale(rows.map(x), width / 110);
    return { x: titled(scale, name), color: { type: "identity" } };
  };
  const key = () => legend(labels.map((label, index) => [label, seriesColour(index)]));
  const line = (shown, y) => [Plot.line(shown, { x, y, z: "label", stroke: colour }), dots(shown, { x, y }, colour)];

  const [{ points: estimated, areLogarithms }, rated] = [placed(sorted), withEfficiency(sorted)];
  const positive = estimated.filter((row) => row.at > 0);
  const logarithmic =
    !areLogarithms && estimated.every((row) => row.at >= 0) && spansDecades(positive.map((row) => row.at));
  const drawn = logarithmic ? positive : estimated;
  const estimates = (width) => {
    const reach = drawn.flatMap((row) => [row.at, ...row.ends]);
    return {
      ...along(width),
      ...vertical(logarithmic ? { ...logScale(reach), clamp: true } : linearScale(reach)),
      marks: [
        Plot.ruleX(drawn, {
          x,
          y1: (row) => (logarithmic ? Math.max(low(row), Number.MIN_VALUE) : low(row)),
          y2: high,
          stroke: colour,
          strokeWidth: 2,
        }),
        line(drawn, "at"),
      ],
    };
  };
  const efficiencies = (width) => ({
    ...along(width),
    ...vertical(logScale(rated.map((row) => row.efficiency))),
    marks: line(rated, "efficiency"),
  });
  const curve = (title, note, shown, options) =>
    shown.length > 0 && card(title, withWarnings(note, shown), chart(title, options), key());
  const zeros = drawn.length < estimated.length ? " Estimates of 0 are left out." : "";
  return [
    curve(`${areLogarithms ? logarithm : "Estimate"} against ${name}`, `With intervals.${zeros}`, drawn, estimates),
    labels.length > 1 && curve(`Efficiency against ${name}`, `Relative to ${baseline}.`, rated, efficiencies),
  ];
}
