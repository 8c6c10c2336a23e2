// How a job converged, stage by stage.

import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { card, table } from "../parts/blocks.js";
import { ACCENT, MUTED, chart, exactLine, legend, linearScale, logScale, titled, vertical } from "./chart.js";
import {
  inUnits,
  intervalFactor,
  ownEstimates,
  powerOfUnit,
  runningEstimates,
  thinned,
  withInterval,
} from "./stages.js";

const MOST_DOTS = 60;
const MOST_STAGES = 200;

const ends = (points) => points.flatMap(({ low, high }) => [low, high]);
const colour = ({ weight }) => (weight ? ACCENT : MUTED);
const describe = (point) => `${format.measurement(point)}\nafter ${format.count(point.spent)} evaluations`;
const key = (training) =>
  training.length > 0 &&
  legend([
    ["Counted", ACCENT],
    ["Training", MUTED],
  ]);

export function stageCards(job, stages) {
  if (!stages.length) return [];
  const factor = intervalFactor(job);
  const power = powerOfUnit(stages);
  const own = ownEstimates(stages.map((row) => inUnits(row, power))).map((point) => withInterval(point, factor));
  const unit = power ? ` In units of ${format.tenTo(power)}.` : "";
  const request = power ? { ...job.request, exact: null } : job.request;
  const listing = stageTable(stages);
  if (stages.length === 1)
    return [card("Stages", "Charts need more than one stage, or more than one replicate.", listing)];
  if (!own.some((point) => point.variance > 0))
    return [card("Stages", "There is nothing to chart: no stage has an error to show.", listing)];
  const running = thinned(runningEstimates(own)).map((point) => withInterval(point, factor));
  const training = own.filter((point) => !point.weight && point.spent < (running[0]?.spent ?? Infinity));
  return [
    convergence(running, training, request, unit),
    errorAgainstCost(running, training, unit),
    stageByStage(own.slice(0, MOST_STAGES), request, unit),
    card("Stages", training.length > 0 && "Those that count come first.", listing),
  ];
}

function convergence(running, training, { exact, confidence }, unit) {
  // Training is often wide of the mark by orders of magnitude, and would flatten the part that matters.
  const lead = running.length < 2 ? training.slice(-3) : [];
  const points = [...lead, ...running];
  const what = lead.length ? "The latest stages' estimates, each with" : "The counted run: its estimate so far, and";
  const note = `${what} its ${format.percent(confidence, 8)} interval.${unit}`;
  const at = { x: "spent", y: "estimate" };
  const band = { x: "spent", y1: "low", y2: "high" };
  const figure = chart(note, (width) => ({
    x: titled({ ticks: width / 110, tickFormat: format.shortCount, inset: 10 }, "Evaluations"),
    ...vertical(linearScale([...ends(points), exact])),
    marks: [
      Plot.areaY(points, { ...band, fill: ACCENT, fillOpacity: 0.14 }),
      exactLine(Plot.ruleY, exact),
      Plot.line(points, { ...at, stroke: ACCENT, strokeWidth: 2 }),
      running.length < 3 && Plot.ruleX(points, { ...band, stroke: colour, strokeWidth: 1.5 }),
      Plot.dot(points.length > MOST_DOTS ? points.slice(-1) : points, { ...at, fill: colour, r: 3.5 }),
      Plot.tip(points, Plot.pointerX({ ...at, title: describe })),
    ],
  }));
  return card("Convergence", exact == null ? note : `${note} Dashed: exact.`, figure, key(lead));
}

function errorAgainstCost(running, training, unit) {
  const points = [...training, ...running].filter((point) => point.standard_error > 0);
  if (!points.length) return null;
  const [first, last] = [points[0], points.at(-1)];
  const plainRate = [first, { ...last, standard_error: first.standard_error * Math.sqrt(first.spent / last.spent) }];
  const at = { x: "spent", y: "standard_error" };
  const figure = chart("Standard error against evaluations, on logarithmic axes", () => ({
    x: titled(logScale(points.map((point) => point.spent)), "Evaluations"),
    ...vertical(logScale([...points, ...plainRate].map((point) => point.standard_error))),
    marks: [
      Plot.line(plainRate, { ...at, stroke: MUTED, strokeDasharray: "4 4", strokeWidth: 1 }),
      Plot.line(points, { ...at, stroke: ACCENT, strokeWidth: 2 }),
      Plot.dot(points.length > MOST_DOTS ? [last] : points, { ...at, fill: colour, r: 3.5 }),
      Plot.tip(points, Plot.pointerX({ ...at, title: describe })),
    ],
  }));
  const note = `Standard error. Dashed: 1/√n from the first stage.${unit}`;
  return card("Error against evaluations", note, figure, key(training));
}

function stageByStage(own, { exact, replicates }, unit) {
  const points = own.filter((point) => point.replicate === own[0].replicate);
  if (points.length === 1) {
    const figure = errorBars(own, "replicate", exact, { x: titled(bands(own, "replicate"), "Replicate") });
    return card("Replicate by replicate", `Each replicate's own estimate and interval.${unit}`, figure);
  }
  const x = bands(points, "stage");
  const above = errorBars(points, "stage", exact, { x: { ...x, axis: null }, height: 170, marginBottom: 6 });
  const heaviest = d3.max(points, (point) => point.weight) || 1;
  const below = chart("The weight of each stage", () => ({
    height: 100,
    marginLeft: barScale(points, exact).marginLeft,
    x: titled(x, "Stage"),
    y: { domain: [0, heaviest], ticks: [0, heaviest], tickFormat: ".2~f", tickSize: 0, grid: true, label: null },
    marks: [Plot.barY(points, { x: "stage", y: "weight", fill: ACCENT, fillOpacity: 0.35 })],
  }));
  const note = `Each stage's own estimate and, below, its weight${replicates > 1 ? ", in one replicate" : ""}.${unit}`;
  return card("Stage by stage", note, above, below, key(points.filter((point) => !point.weight)));
}

const barScale = (points, exact) => vertical(linearScale([...ends(points), exact], 4));

function bands(points, field) {
  const domain = points.map((point) => point[field]);
  const ticks = domain.filter((_, index) => index % Math.ceil(domain.length / 12) === 0);
  return { type: "band", domain, ticks, tickSize: 0 };
}

function errorBars(points, x, exact, frame) {
  const title = (point) => `${format.measurement(point)}\n${x} ${point[x]}, weight ${format.number(point.weight)}`;
  return chart(`The estimate of each ${x}`, () => ({
    ...barScale(points, exact),
    ...frame,
    marks: [
      exactLine(Plot.ruleY, exact),
      Plot.ruleX(points, { x, y1: "low", y2: "high", stroke: colour, strokeWidth: 1.5 }),
      Plot.dot(points, { x, y: "estimate", fill: colour, r: points.length > MOST_DOTS ? 1.5 : 3.5 }),
      Plot.tip(points, Plot.pointerX({ x, y: "estimate", title })),
    ],
  }));
}

function stageTable(stages) {
  // Without a logarithm a 0 may be an underflow, and must not read as an exact answer.
  const figures = ({ estimate, variance, log_estimate, relative_error }) => ({
    estimate: estimate || variance ? estimate : null,
    standard_error: Math.sqrt(variance) || Math.abs(estimate) * relative_error || null,
    log_estimate,
    relative_error,
  });
  const columns = [
    stages.some((row) => row.replicate) && { title: "Replicate", cell: (row) => row.replicate },
    { title: "Stage", cell: (row) => row.stage },
    { title: "Phase", kind: "wide", cell: (row) => (row.weight ? "counted" : h("span.provisional", "training")) },
    { title: "Estimate ± error", kind: "number", cell: (row) => format.measurement(figures(row)) },
    { title: "Weight", kind: "number", cell: (row) => format.number(row.weight) },
    { title: "Evaluations", kind: "number wide", cell: (row) => format.count(row.evaluations) },
  ];
  const countedFirst = d3.sort(stages, (row) => !row.weight);
  const more =
    stages.length > MOST_STAGES && h("p.note", `The first ${MOST_STAGES} of ${format.count(stages.length)}.`);
  return h("div.stages", table("Stages", columns, countedFirst.slice(0, MOST_STAGES)), more);
}
