// Bayes factors and posterior probabilities of several models. Python has them as `bayes_factors`.

import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { abridger } from "../lib/names.js";
import { jobTitle } from "../lib/requests.js";
import { card, table } from "./blocks.js";
import { warningTags } from "./notices.js";

const NEARLY_CERTAIN = 9; // log odds, from which a probability is shown by what it lacks of 1
const LONGEST_NAME = 60;
const NOTE = "For evidences of the same data. Factors are against the largest, and the models equally likely a priori.";

const logSum = (logs) => d3.max(logs) + Math.log(d3.sum(logs, (log) => Math.exp(log - d3.max(logs))));

/** Of a sum of log evidences, each times a slope. Errors of one seed may be correlated, so they add up whole. */
function errorOf(terms) {
  const whole = (sharing) => d3.sum(sharing, ([slope, { result }]) => slope * result.relative_error);
  return Math.hypot(...d3.rollup(terms, whole, ([, { request }]) => String(request.seed)).values());
}

/** The ratio of a job's estimate to the sum of the others', by its logarithm. */
export function ratio(job, others) {
  const below = logSum(others.map(({ result }) => result.log_estimate));
  const shares = others.map((other) => [Math.exp(other.result.log_estimate - below), other]);
  return {
    log_estimate: job.result.log_estimate - below,
    relative_error: errorOf([[1, job], ...shares]),
    warnings: [job, ...others].flatMap(({ result }) => result.warnings),
  };
}

function probability(odds) {
  const { log_estimate: log, relative_error: error, warnings } = odds;
  if (log > NEARLY_CERTAIN) {
    return format.isDoubted(warnings) ? "about 1" : `1 − ${probability({ ...odds, log_estimate: -log })}`;
  }
  const rest = 1 / (1 + Math.exp(log));
  return format.exponential({ log_estimate: log + Math.log(rest), relative_error: error * rest, warnings });
}

export function modelsCard(jobs) {
  if (!jobs.every(({ request }) => request.log_integrand != null || request.posterior != null)) return null;
  const models = jobs.filter(({ result }) => result?.log_estimate != null);
  if (models.length < 2) return null;
  const best = d3.greatest(models, ({ result }) => result.log_estimate);
  const othersOf = (job) => models.filter((other) => other !== job);
  const cut = abridger(models.map(jobTitle), LONGEST_NAME);
  const name = (job) => [h("a", { href: `#/jobs/${job.id}` }, cut(jobTitle(job))), warningTags(job.result.warnings)];
  const figure = (title, cell) => ({ title, cell, kind: "number" });
  const columns = [
    { title: "Model", kind: "wraps", cell: name },
    figure("Log evidence", ({ result }) => format.logarithm(result)),
    figure("Log Bayes factor", (job) => (job === best ? "0" : format.logarithm(ratio(job, [best])))),
    figure("Bayes factor", (job) => (job === best ? "1" : format.exponential(ratio(job, [best])))),
    figure("Probability", (job) => probability(ratio(job, othersOf(job)))),
  ];
  const lacking = jobs.length - models.length;
  const leftOut = lacking ? ` Left out, with no positive result: ${format.plural(lacking, "job")}.` : "";
  return card("Models", NOTE + leftOut, table("Models", columns, models));
}
