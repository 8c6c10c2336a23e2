// A job's answer: the headline, what is wrong with it, and the further figures.

import { histogramChart, indicesChart } from "../charts/figures.js";
import { intervalFactor, withInterval } from "../charts/stages.js";
import { VOLUME_ADVICE, domainLines, logarithmOf, quantityOf } from "../lib/domain.js";
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { formulaOf } from "../lib/requests.js";
import { card, facts, table } from "./blocks.js";
import { EXPLAINED } from "./choice.js";
import { placeInQueue, progressBar } from "./notices.js";

const MOST_OUTPUTS = 200;
const PHASES = {
  pilot: "Pilot runs: finding out how many evaluations are needed",
  training: "Training: finding the mass and fitting a proposal",
  counting: "Counting: these points make the result",
};

function caption(job, quantity) {
  const { status, progress } = job;
  if (status === "pending") return ["Waiting for a worker", placeInQueue(job)].filter(Boolean).join(": ");
  if (status === "succeeded") return `${quantity} ± standard error`;
  if (status !== "running") return `Unfinished ${quantity.toLowerCase()}`;
  return progress.is_counted ? `${quantity} so far` : `Preliminary ${quantity.toLowerCase()}, which will not count`;
}

function underWay({ phase, fraction, seconds_left: left }) {
  const timeLeft = left == null ? "" : ` · about ${format.duration(Math.ceil(Number(left.toPrecision(2))) || 1)} left`;
  return [h("p.phase", PHASES[phase] ?? "Starting", timeLeft), progressBar(fraction)];
}

export function headline(job) {
  const { status, request, progress, result } = job;
  const figures = result ?? format.soFar(progress);
  const distance = result?.diagnostics.error_in_standard_errors;
  const estimate = format.standing({ result, progress });
  const quantity = quantityOf(request, result);
  const interval = status === "running" ? intervalSoFar(job) : result && format.interval(result);
  const hasLogarithm = figures.log_estimate != null && (request.log_integrand != null || format.beyondDoubles(figures));
  return h(
    "section.card.headline",
    h(
      "p.caption",
      caption(job, quantity),
      format.isDoubted((result ?? progress).warnings) && h("span.tag.warning", "do not trust as it stands"),
    ),
    estimate === format.MISSING ? h("p.estimate.none", "None to show") : h("p.estimate", estimate),
    status === "running" && underWay(progress),
    quantity === "Volume" && h("p.note", VOLUME_ADVICE),
    h("pre.formula", formulaOf(request)),
    !request.chain && h("pre.domain", domainLines(request).join("\n")),
    facts("dl.facts", [
      interval && interval !== format.MISSING && [`${format.percent(request.confidence, 8)} interval`, interval],
      result && !format.isDoubted(result.warnings) && ["Relative error", format.number(result.relative_error, 2)],
      hasLogarithm && [logarithmOf(request), format.logarithm(figures)],
      request.exact != null && ["Exact", format.number(request.exact, 12)],
      distance != null && ["Off by", `${format.number(Math.abs(distance), 2)} standard errors`],
      ["Method", request.method.name],
      result?.diagnostics.engine && ["Evaluated by", engineOf(result)],
      !result && request.device === "gpu" && ["Device", "GPU"],
      ["Evaluations", format.count(figures.evaluations)],
      result?.diagnostics.vectorized === false && ["Function called", "point by point"],
      request.replicates > 1 && ["Replicates", format.count(request.replicates)],
      result && ["Time", format.duration(result.seconds)],
      ["Seed", String(request.seed)],
    ]),
  );
}

function engineOf({ diagnostics: { engine, compiled_evaluations: compiled, fused_evaluations: fused }, evaluations }) {
  if (!compiled) return engine === "numpy" ? "NumPy" : engine;
  const share = (some) => (some === evaluations ? "all" : format.percent(Math.min(some / evaluations, 0.999)));
  return `a ${engine.replace(/^\w+/, (device) => device.toUpperCase())}: ${share(compiled)} compiled, ${fused ? share(fused) : "none"} fused`;
}

function intervalSoFar(job) {
  if (!job.progress.is_counted || !job.progress.standard_error) return null;
  const { low, high } = withInterval(job.progress, intervalFactor(job));
  return format.interval({ ...job.progress, interval: [low, high] });
}

export function troubles({ result, progress, error }) {
  return [
    error && h("section.trouble.error", h("h2", "Failed: ", h("code", error.code)), h("pre", error.message)),
    (result ?? progress).warnings.map(({ code, message }) =>
      h("section.trouble.warning", h("h2", h("code", code)), h("p", message)),
    ),
  ];
}

export function furtherOutputs(result) {
  const { outputs, expectations, derivatives, distribution, sensitivity, histograms, warnings } = result;
  const underflows = result.estimate === 0 && result.log_estimate != null;
  const listed = (title, heading, entries, figure) => {
    if (!entries?.length) return null;
    const columns = [
      { title: heading, cell: ([name]) => name },
      { title: "Estimate ± error", kind: "number", cell: ([, output]) => format.measurement({ ...output, warnings }) },
      { title: "Interval", kind: "number wide", cell: ([, output]) => format.interval({ ...output, warnings }) },
    ];
    const note = entries.length > MOST_OUTPUTS && `The first ${MOST_OUTPUTS} of ${format.count(entries.length)}.`;
    return card(title, note, figure, table(title, columns, entries.slice(0, MOST_OUTPUTS)));
  };
  return [
    listed(
      "Outputs",
      "Index",
      outputs?.map((output, index) => [index, output]),
    ),
    listed("Expectations", "Name", Object.entries(expectations ?? {})),
    listed("Derivatives", "With respect to", Object.entries(underflows ? {} : (derivatives ?? {}))),
    listed("Derivatives of the logarithm", "With respect to", Object.entries(result.log_derivatives ?? {})),
    listed(
      "Levels of refinement: the base, then each correction",
      "Value",
      result.diagnostics?.refinement?.map((each) => [format.number(each.value, 6), each]),
    ),
    listed(
      "Quantiles",
      "Level",
      distribution?.quantiles.map((each) => [format.percent(each.level, 12), each]),
    ),
    listed(
      "Expected shortfalls",
      "Level",
      distribution?.shortfalls?.map((each) => [format.percent(each.level, 12), each]),
    ),
    listed(
      "First-order Sobol' indices",
      "Variable",
      sensitivity?.map((each) => [each.name, each.first_order]),
      sensitivity && indicesChart(sensitivity),
    ),
    listed(
      "Total Sobol' indices",
      "Variable",
      sensitivity?.map((each) => [each.name, each.total]),
    ),
    ...Object.entries(histograms ?? {}).map(([name, bins]) =>
      listed(
        `Histogram of ${name}`,
        "Bin",
        bins.map((each) => [`${format.number(each.low, 6)} to ${format.number(each.high, 6)}`, each]),
        histogramChart(name, bins),
      ),
    ),
    listed(
      "Distribution function",
      "At",
      distribution?.cdf.map((each) => [format.number(each.value, 12), each]),
    ),
  ];
}

export function diagnosticsCard(values) {
  const explained = "chosen" in values ? EXPLAINED : [];
  const shownElsewhere = ["marginals", "refinement", "quantity", "vectorized", "engine", ...explained];
  const given = Object.entries(values).filter(([name, value]) => value != null && !shownElsewhere.includes(name));
  const listing = (selector, nested) => {
    const entries = given.filter(([, value]) => (typeof value === "object") === nested);
    const pairs = entries.map(([name, value]) => [inWords(name), asText(value)]);
    return pairs.length > 0 && facts(selector, pairs);
  };
  return card("Diagnostics", null, listing("dl.listing", false), listing("dl.listing.nested", true));
}

const inWords = (name) => h("span", { title: name }, name[0].toUpperCase() + name.slice(1).replaceAll("_", " "));

function asText(value, depth = 0) {
  if (value == null) return format.MISSING;
  if (Number.isInteger(value) && Math.abs(value) < 1e15) return format.count(value);
  if (typeof value !== "object") return typeof value === "number" ? format.number(value, 4) : String(value);
  const named = !Array.isArray(value);
  const parts = Object.entries(value).map(([name, part]) => (named ? `${name}: ` : "") + asText(part, depth + 1));
  return depth ? `(${parts.join("; ")})` : parts.join("; ");
}
