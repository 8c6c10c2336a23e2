// Every setting of some accepted jobs, one a row, so that none can differ unseen.

import { domainLines } from "./domain.js";
import { MISSING, count } from "./format.js";
import { isObject } from "./json.js";
import { TARGETS, formulaOf } from "./requests.js";

const ALWAYS_SHOWN = ["Formula", "Domain", "Method", "Budget", "Seed"];
const TITLES = { evaluations: "Budget", seed: "Seed", "method.name": "Method" };

function written(value) {
  if (Array.isArray(value)) return `[${value.map(written).join(", ")}]`;
  if (!isObject(value)) return String(value);
  const entries = Object.entries(value).map(([key, part]) => `${key}: ${written(part)}`);
  return `{${entries.join(", ")}}`;
}

function flattened(value, path) {
  if (value == null) return [];
  if (!isObject(value)) return [[path, written(value)]];
  return Object.entries(value).flatMap(([key, part]) => flattened(part, path ? `${path}.${key}` : key));
}

function settingsOf({ name: _, variables = {}, parameters, ...request }) {
  const role = [...TARGETS, "chain"].find((field) => request[field] != null);
  const { [role]: target, ...others } = request;
  const entries = [
    ["Formula", formulaOf(request)],
    ["Given as", role],
    ...(isObject(target) ? flattened(target, role === "chain" ? role : "model") : []),
    ["Domain", domainLines({ ...request, variables }).join("\n") || MISSING],
    ...flattened(variables, "variables"),
    ...flattened(parameters, "parameters"),
    ...flattened({ ...others, evaluations: count(request.evaluations) }, "").map(([path, text]) => [
      TITLES[path] ?? path,
      text,
    ]),
  ];
  return new Map(entries);
}

/** Rows of {title, texts, differs}: the main settings, the parameters, and all else that differs. */
export function settingRows(requests) {
  const settings = requests.map(settingsOf);
  const rows = [...new Set(settings.flatMap((own) => [...own.keys()]))].map((path) => {
    const texts = settings.map((own) => own.get(path) ?? MISSING);
    return { path, title: path.replace(/^parameters\./, ""), texts, differs: new Set(texts).size > 1 };
  });
  return rows.filter(({ path, differs }) => differs || ALWAYS_SHOWN.includes(path) || path.startsWith("parameters."));
}
