// An accepted request as something to read, send again, or paste into a shell or a script.

import { serviceUrl } from "./api.js";
import { isObject, pretty, withoutBlanks } from "./json.js";
import { authorization } from "./token.js";

export const TARGETS = ["integrand", "log_integrand", "event", "limit_state"];
const DEFAULTS = {
  replicates: 1,
  device: "cpu",
  control_fit: "one_shot",
  covariance: true,
  samples: 0,
  nonfinite: "fail",
  model_errors: "stop",
  confidence: 0.95,
};
const PYTHON_WORDS = { true: "True", false: "False", null: "None" };

/** The same job without the defaults that the service filled in, and no longer part of an experiment. */
export function tidyJob(request) {
  const { experiment_id: _, ...labels } = request.labels ?? {};
  const job = { ...request, labels };
  for (const [field, value] of Object.entries(DEFAULTS)) if (job[field] === value) delete job[field];
  const variables = Object.entries(job.variables ?? {});
  job.variables = Object.fromEntries(variables.map(([name, variable]) => [name, withoutBlanks(variable)]));
  const histograms = Object.entries(job.histograms ?? {});
  job.histograms = Object.fromEntries(histograms.map(([name, histogram]) => [name, withoutBlanks(histogram)]));
  for (const field of TARGETS) if (isObject(job[field])) job[field] = withoutBlanks(job[field]);
  return { ...withoutBlanks(job), ...(job.sensitivity && { sensitivity: job.sensitivity }) }; // `{}` asks for it
}

export function tidyExperiment(request) {
  const job = tidyJob(request.job);
  if (request.methods.length) delete job.method;
  return withoutBlanks({ ...request, job });
}

const nameOf = ({ umbridge, model, function: name }) => (umbridge ? `UM-Bridge: ${model}` : `Python: ${name}`);

export const targetOf = (request) => request[TARGETS.find((field) => request[field] != null)];

export function formulaOf(request) {
  if (request.chain) return "Markov chain";
  const target = targetOf(request);
  const text = isObject(target) ? nameOf(target) : (target ?? "");
  return request.limit_state == null ? text : `${text} < 0`;
}

export const jobTitle = ({ id, request }) => request.name || formulaOf(request) || `Job ${id.slice(0, 8)}`;

const shellQuoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** The token is named, never written out. The body goes by standard input, since an argument's length is limited. */
export function asCurl(path, body) {
  return [
    `curl ${shellQuoted(`${serviceUrl()}/${path}`)}`,
    "-H 'Content-Type: application/json'",
    ...(authorization().Authorization ? ['-H "Authorization: Bearer $INTEGRAY_TOKEN"'] : []),
    `--data-binary @- <<'END_OF_JSON'\n${pretty(body)}\nEND_OF_JSON\n`,
  ].join(" \\\n  ");
}

export function asPython(job) {
  const client = `integray.Client(${JSON.stringify(serviceUrl())})`;
  return `import integray\n\njob = ${pretty(job, PYTHON_WORDS)}\nprint(${client}.submit(job).result())\n`;
}
