// The form for a job. A value that it has no place for is carried along, and edited in the JSON view.

import { h } from "../lib/dom.js";
import { isObject, withoutBlanks, withoutNulls } from "../lib/json.js";
import { extraFields } from "./extras.js";
import {
  below,
  byName,
  choiceField,
  elementsOf,
  namedRow,
  readAll,
  rowsField,
  textField,
  valueField,
} from "./fields.js";
import { methodField, methodFits } from "./method.js";
import { targetField, targetFits, targetsOf } from "./target.js";
import { toText } from "./text.js";
import { variableFits, variablesField } from "./variables.js";

const DEVICES = [
  [undefined, "CPU"],
  ["gpu", "GPU"],
];

export function carriedNote(carried) {
  const names = Object.keys(carried);
  return names.length > 0 && h("p.note", "Also set, and editable in the JSON view: ", h("code", names.join(", ")));
}

/** Whether the form can hold this job without changing it. */
export function jobFits(job, catalogue) {
  if (!isObject(job)) return false;
  const given = withoutNulls(job);
  const { variables = {}, parameters = {}, tolerance = {} } = given;
  const targets = targetsOf(given);
  return (
    targets.length === 1 &&
    targetFits(targets[0], given[targets[0]]) &&
    !("chain" in given && Object.keys({ ...variables, ...parameters }).length) &&
    [variables, parameters, tolerance].every(isObject) &&
    Object.keys(tolerance).every((key) => key === "relative" || key === "absolute") &&
    Object.values(variables).every(variableFits) &&
    [undefined, "cpu", "gpu"].includes(given.device) &&
    methodFits(given.method, catalogue)
  );
}

/** `methods` is an element that takes the place of the job's one method, in an experiment. */
export function jobForm(job, catalogue, methods) {
  const given = withoutNulls(job);
  const name = textField("Name", toText(given.name), { placeholder: "optional" });
  const domain = { variables: variablesField(given.variables), parameters: parametersField(given.parameters) };
  const domainElement = h("div.form", elementsOf(domain));
  const target = targetField(given, (takesVariables) => (domainElement.hidden = !takesVariables));
  const extras = extraFields(given);
  const method = methods ? {} : { method: methodField(given.method, catalogue) };
  const effort = {
    evaluations: valueField("Evaluations", given.evaluations, { placeholder: "default" }),
    replicates: valueField("Replicates", given.replicates, { placeholder: "1" }),
    max_seconds: valueField("Time limit in seconds", given.max_seconds, { placeholder: "none" }),
    device: choiceField("Device", DEVICES, given.device === "cpu" ? undefined : given.device),
    seed: textField("Seed", toText(given.seed), { placeholder: "random", decode: seedFromText }),
    exact: valueField("Exact answer", given.exact, { placeholder: "unknown", "data-exact": true }),
  };
  const tolerance = {
    relative: valueField("Relative tolerance", given.tolerance?.relative || undefined, { placeholder: "none" }),
    absolute: valueField("Absolute tolerance", given.tolerance?.absolute || undefined, { placeholder: "none" }),
  };
  const placed = [
    "name",
    "method",
    "tolerance",
    ...targetsOf(given),
    ...Object.keys({ ...domain, ...effort, ...extras.parts }),
  ];
  const carried = Object.fromEntries(Object.entries(given).filter(([field]) => !placed.includes(field)));

  const element = h(
    "div.form",
    h("div.fields", name.element, target.choices),
    target.element,
    domainElement,
    methods ?? method.method.element,
    h("div.fields.wrapping", elementsOf({ ...effort, ...tolerance })),
    extras.elements,
    carriedNote(carried),
  );
  const read = (pointer) => ({
    ...readAll({ name }, pointer),
    ...target.read(pointer),
    ...readAll({ ...(domainElement.hidden ? {} : domain), ...method, ...effort, ...extras.parts }, pointer),
    ...withoutBlanks({ tolerance: readAll(tolerance, below(pointer, "tolerance")) }),
    ...carried,
  });
  return { element, read };
}

/** As text when a JavaScript number would round it. */
function seedFromText(typed) {
  const text = typed.trim();
  return /^\d{1,15}$/.test(text) ? Number(text) : text || undefined;
}

function parametersField(parameters = {}) {
  return rowsField({
    title: "Parameters",
    noun: "parameter",
    items: Object.entries(parameters),
    blank: [""],
    makeRow: ([name, value]) => namedRow(name, valueField("Value", value, { placeholder: "0.5, or [1, 2, 3]" })),
    collect: byName,
  });
}
