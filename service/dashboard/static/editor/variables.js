// The form's variables: each an interval, a box or a distribution.

import { h } from "../lib/dom.js";
import { isObject } from "../lib/json.js";
import {
  below,
  byName,
  choiceField,
  namedRow,
  part,
  readAll,
  refuse,
  rowsField,
  textField,
  valueField,
} from "./fields.js";
import { argumentsFromText, argumentsToText } from "./text.js";

const KINDS = [
  ["interval", "Interval"],
  ["distribution", "Distribution"],
  ["ranges", "A range for each coordinate"],
];

const spelledOut = (variable) => (Array.isArray(variable) ? { bounds: variable } : variable);

export function variableFits(given) {
  if (!isObject(spelledOut(given))) return false;
  const { bounds, size: _, ...rest } = spelledOut(given);
  if ("ranges" in rest) return Array.isArray(rest.ranges) && Object.keys(given).length === 1;
  if (bounds === undefined) return typeof rest.distribution === "string";
  return Array.isArray(bounds) && bounds.length === 2 && !Object.keys(rest).length;
}

export function variablesField(variables = {}) {
  return rowsField({
    title: "Variables",
    noun: "variable",
    items: Object.entries(variables),
    blank: ["", [0, 1]],
    makeRow: ([name, variable]) => namedRow(name, variableField(spelledOut(variable))),
    collect: byName,
  });
}

function variableField({ bounds, ranges, distribution, size, ...given }) {
  const decode = (text, pointer) => argumentsFromText(text) ?? refuse(pointer, "Write the arguments as a=3, scale=2.");
  const ends = [valueField("From", bounds?.[0] ?? 0), valueField("To", bounds?.[1] ?? 1)];
  const family = textField("SciPy name", distribution ?? "norm");
  const familyArguments = textField("Arguments", argumentsToText(given), { decode, placeholder: "loc=0, scale=1" });
  const sizeField = valueField("Size", size, { placeholder: "scalar" });
  const box = valueField("Ranges", ranges, { placeholder: "[[0, 1], [2, 3]]" });
  const kind = choiceField("Kind", KINDS, (bounds && "interval") ?? (ranges && "ranges") ?? "distribution", reveal);

  ends[0].element.dataset.mention = "first bound";
  ends[1].element.dataset.mention = "second bound";
  box.element.dataset.mention = " bound";

  function reveal(chosen) {
    for (const { element } of ends) element.hidden = chosen !== "interval";
    for (const { element } of [family, familyArguments]) element.hidden = chosen !== "distribution";
    box.element.hidden = chosen !== "ranges";
    sizeField.element.hidden = chosen === "ranges";
  }

  function read(pointer) {
    if (kind.value() === "ranges") return { ranges: [], ...readAll({ ranges: box }, pointer) };
    if (kind.value() === "distribution") {
      const values = familyArguments.read(pointer);
      return { distribution: "", ...readAll({ distribution: family, size: sizeField }, pointer), ...values };
    }
    const end = (field, at) => field.read(at) ?? refuse(at, "Give a number, inf, -inf or a formula.");
    const bounds = ends.map((field, index) => end(field, below(`${pointer}/bounds`, index)));
    return { bounds, ...readAll({ size: sizeField }, pointer) };
  }

  reveal(kind.value());
  return part(
    h(
      "div.inline",
      [kind, ...ends, family, familyArguments, box, sizeField].map(({ element }) => element),
    ),
    read,
  );
}
