// What a job is to find: a formula, a Python function or a UM-Bridge model in one of four roles, or a Markov chain.

import { h } from "../lib/dom.js";
import { isObject, withoutNulls } from "../lib/json.js";
import { TARGETS } from "../lib/requests.js";
import { areaField, checkField, choiceField, groupField, readAll, textField, valueField } from "./fields.js";

const KINDS = [
  ["integrand", "The integral of a function"],
  ["log_integrand", "The integral of exp(formula)"],
  ["event", "The probability of an event"],
  ["limit_state", "The probability of failure, g < 0"],
  ["chain", "The expected scores of a Markov chain"],
];
const LANGUAGES = [
  ["formula", "A formula"],
  ["python", "A Python function"],
  ["umbridge", "A UM-Bridge model"],
];
const MODEL_FIELDS = "umbridge model config output retry_seconds input_sizes concurrent_calls null_means".split(" ");
const SERVER_HINT = "It must be in the service's --model-servers.";
const FORMULA_HINT = "Python syntax over one sample; ^ is a power. Assignments and for loops may come first.";
const SOURCE_HINT = "Needs a service with --allow-code. Leave it empty to name a module in its --integrands folder.";

export const targetsOf = (job) => [...TARGETS, "chain"].filter((field) => field in job);

export function targetFits(field, value) {
  if (field === "chain") return hasOnly(value, ["transitions", "scores", "absorption_scores"]);
  if (typeof value === "string") return true;
  if (isModel(value)) return hasOnly(value, MODEL_FIELDS);
  return hasOnly(value, ["function", "source", "vectorized"]) && [undefined, true, false].includes(value.vectorized);
}

const isModel = (value) => isObject(value) && "umbridge" in value;

export const hasOnly = (value, names) => isObject(value) && Object.keys(value).every((key) => names.includes(key));

/** `onchange` hears whether the job takes variables. `read` gives an object with the one field. */
export function targetField(job, onchange) {
  const [field] = targetsOf(job);
  const given = job[field];
  const model = isModel(given) ? given : null;
  const python = field !== "chain" && isObject(given) && !model ? withoutNulls(given) : null;
  const writtenAs = (model && "umbridge") || (python && "python") || "formula";
  const kind = choiceField("What to find", KINDS, field, reveal);
  const language = choiceField("Written as", LANGUAGES, writtenAs, reveal);
  const parts = {
    formula: areaField("Formula", isObject(given) ? "" : given, { hint: FORMULA_HINT, placeholder: "exp(-x^2)" }),
    python: groupField("div.form", {
      function: textField("Function", python?.function, { placeholder: "model:payoff" }),
      source: areaField("Source", python?.source, { hint: SOURCE_HINT, decode: (text) => text || undefined }),
      vectorized: checkField("Offer it many points in one call", python?.vectorized ?? true, true),
    }),
    umbridge: groupField("div.fields.wrapping", {
      umbridge: textField("Server", model?.umbridge, { hint: SERVER_HINT, placeholder: "http://127.0.0.1:4242" }),
      model: textField("Model", model?.model, { placeholder: "forward" }),
      config: valueField("Config", model?.config, { placeholder: '{"level": 2}' }),
      output: valueField("Output", model?.output, { placeholder: "0" }),
      retry_seconds: valueField("Seconds to retry", model?.retry_seconds, { placeholder: "60" }),
      input_sizes: valueField("Input sizes", model?.input_sizes, { placeholder: "ask the server" }),
      concurrent_calls: valueField("Calls at once", model?.concurrent_calls, { placeholder: "not known" }),
      null_means: textField("A null means", model?.null_means, { placeholder: "nan, inf or -inf" }),
    }),
    chain: groupField("div.fields", {
      transitions: valueField("Transitions", job.chain?.transitions, { placeholder: "[[0.5, 0.2], [0.1, 0.6]]" }),
      scores: valueField("Scores", job.chain?.scores, { placeholder: "0" }),
      absorption_scores: valueField("Absorption scores", job.chain?.absorption_scores, { placeholder: "0" }),
    }),
  };
  const chosen = () => parts[kind.value() === "chain" ? "chain" : language.value()];

  function reveal() {
    for (const part of Object.values(parts)) part.element.hidden = part !== chosen();
    language.element.hidden = kind.value() === "chain";
    onchange(kind.value() !== "chain");
  }

  reveal();
  return {
    choices: [kind.element, language.element],
    element: h("div", ...Object.values(parts).map(({ element }) => element)),
    read: (pointer) => readAll({ [kind.value()]: chosen() }, pointer),
  };
}
