// The fields that most jobs leave alone, in sections that fold away.

import { h } from "../lib/dom.js";
import { isObject } from "../lib/json.js";
import {
  below,
  byName,
  checkField,
  choiceField,
  groupField,
  listField,
  namedRow,
  part,
  refuse,
  rowsField,
  textField,
  valueField,
} from "./fields.js";
import { hasOnly } from "./target.js";
import { argumentsFromText, argumentsToText } from "./text.js";

const CORRELATIONS = [
  [undefined, "choose…"],
  ["pearson", "the variables (Pearson)"],
  ["spearman", "their ranks (Spearman)"],
  ["copula", "their normal scores"],
];
const KEEPING = [
  [undefined, "if a function makes few"],
  [true, "yes"],
  [false, "no"],
];

const isText = (value) => typeof value === "string" && !value.includes("\n");
const isNumber = (value) => typeof value === "number";
const isList = (value) => value === undefined || Array.isArray(value);
const listOf = (fits) => (value) => Array.isArray(value) && value.every(fits);
const isName = (name) => name && name === name.trim();
const isTextByName = (value) =>
  isObject(value) && Object.entries(value).every(([name, text]) => isName(name) && isText(text));

function inOrder(rows, pointer) {
  return rows.length ? rows.map((row, index) => row.read(below(pointer, index))) : undefined;
}

function oneOf(label, usual, others) {
  const choices = [[undefined, usual], ...others.map((other) => [other, other])];
  return {
    fits: (value) => value === usual || others.includes(value),
    make: (value) => choiceField(label, choices, value),
  };
}

function namedTexts(title, noun, label, options) {
  const makeRow = ([name, text]) => namedRow(name, textField(label, text, options));
  return {
    fits: isTextByName,
    make: (texts = {}) =>
      rowsField({ title, noun, items: Object.entries(texts), blank: ["", ""], makeRow, collect: byName }),
  };
}

/** A box to tick, and the fields of the object that ticking it asks for. */
function askedFor(label, given, parts) {
  const box = checkField(label, given !== undefined);
  const group = groupField("div.fields", parts);
  const reveal = () => (group.element.hidden = !box.element.control.checked);
  box.element.onchange = reveal;
  reveal();
  return part(h("div.asked", box.element, group.element), (pointer) => box.read(pointer) && group.read(pointer));
}

const controlRow = ({ expression, integral, form }) =>
  groupField("div.fields", {
    expression: textField("Expression", expression, { placeholder: "x^2" }),
    integral: valueField("Its integral", integral),
    form: oneOf("Used by", "regression", ["difference", "ratio"]).make(form),
  });

const histogramRow = ([name, { of, edges, bins, range }]) =>
  namedRow(
    name,
    groupField("div.fields", {
      of: textField("Split by", of, { placeholder: "sqrt(s)" }),
      edges: listField("Edges", edges, "80, 90, 100"),
      bins: valueField("Or equal bins", bins),
      range: listField("Over the range", range, ""),
    }),
  );

function hintRow(point) {
  const decode = (text, pointer) => argumentsFromText(text) ?? refuse(pointer, "Write a point as x=0.3, z=[1, 2].");
  return textField("Point", argumentsToText(point), { decode, placeholder: "x=0.3, z=[1, 2]" });
}

/** For each field, whether the form can hold a value of it, and the part that does. */
const SECTIONS = {
  Correlation: {
    correlation: {
      fits: (value) =>
        hasOnly(value, ["variables", "matrix", "kind"]) &&
        listOf((name) => isText(name) && /^[^\s,]+$/.test(name))(value.variables) &&
        CORRELATIONS.some(([kind]) => kind === value.kind),
      make: (value) =>
        askedFor("Join distributions by a Gaussian copula", value, {
          variables: textField("Correlated variables", value?.variables.join(", "), {
            placeholder: "R, S",
            decode: (text) => text.split(/[\s,]+/).filter(Boolean),
          }),
          matrix: valueField("Matrix", value?.matrix, { placeholder: "[[1, 0.3], [0.3, 1]]" }),
          kind: choiceField("Correlations of", CORRELATIONS, value?.kind),
        }),
    },
  },
  "Further results": {
    expectations: namedTexts("Expectations under the integrand", "expectation", "Mean of", { placeholder: "x^2" }),
    posterior: {
      fits: (value) => hasOnly(value, ["quantiles"]) && isList(value.quantiles) && value.quantiles?.length !== 0,
      make: (value) =>
        askedFor("Summarise the posterior", value, {
          quantiles: listField("Posterior quantiles", value?.quantiles, "0.05, 0.5, 0.95"),
        }),
    },
    distribution: {
      fits: (value) =>
        hasOnly(value, ["quantiles", "shortfalls", "cdf", "histogram"]) &&
        [value.quantiles, value.shortfalls, value.cdf].every(isList),
      make: (value) =>
        askedFor("Describe the distribution of the integrand's value", value, {
          quantiles: listField("Quantiles", value?.quantiles, "0.05, 0.5, 0.95"),
          shortfalls: listField("Expected shortfalls", value?.shortfalls, "none"),
          cdf: listField("Distribution function at", value?.cdf, "nowhere"),
          histogram: valueField("Histogram bins or edges", value?.histogram, { placeholder: "20" }),
        }),
    },
    sensitivity: {
      fits: (value) => hasOnly(value, []),
      make: (value) => askedFor("Give the variables' Sobol' indices", value, {}),
    },
    histograms: {
      fits: (value) =>
        isObject(value) &&
        Object.entries(value).every(
          ([name, own]) => isName(name) && hasOnly(own, ["of", "edges", "bins", "range"]) && isText(own.of),
        ),
      make: (value = {}) =>
        rowsField({
          title: "Histograms of the integral",
          noun: "histogram",
          items: Object.entries(value),
          blank: ["", {}],
          makeRow: histogramRow,
          collect: byName,
        }),
    },
    derivatives: {
      fits: listOf((name) => isText(name) && /^[^\s,]+$/.test(name)),
      make: (names = []) =>
        textField("Derivatives with respect to", names.join(", "), {
          placeholder: "parameters, such as S, sigma",
          decode: (text) => (text.trim() ? text.split(/[\s,]+/).filter(Boolean) : undefined),
        }),
    },
    refine: {
      fits: isText,
      make: (name) => textField("Refine", name, { placeholder: "a parameter to double without end" }),
    },
    samples: {
      fits: isNumber,
      make: (value) =>
        valueField("Samples to keep", value, { placeholder: "none", hint: "For a corner plot and CSV." }),
    },
    confidence: { fits: isNumber, make: (value) => valueField("Confidence", value, { placeholder: "0.95" }) },
    covariance: {
      fits: (value) => typeof value === "boolean",
      make: (value = true) => checkField("Covariance of several outputs", value, true),
    },
  },
  "A costly model": {
    model_errors: oneOf("On an error at a point", "stop", ["failure", "safe"]),
    max_call_seconds: {
      fits: isNumber,
      make: (value) => valueField("Seconds for one call", value, { placeholder: "no limit" }),
    },
    trace: {
      fits: (value) => typeof value === "boolean",
      make: (value = true) => checkField("Read a Python function as a graph", value, true),
    },
    keep_calls: {
      fits: (value) => typeof value === "boolean",
      make: (value) => choiceField("Keep every call", KEEPING, value),
    },
  },
  "Help for the method, and labels": {
    hints: {
      fits: listOf((point) => isObject(point) && argumentsFromText(argumentsToText(point))),
      make: (items = []) =>
        rowsField({
          title: "Points near the mass",
          noun: "hint",
          items,
          blank: {},
          makeRow: hintRow,
          collect: inOrder,
        }),
    },
    controls: {
      fits: listOf(
        (control) =>
          hasOnly(control, ["expression", "integral", "form"]) &&
          isText(control.expression) &&
          [undefined, "regression", "difference", "ratio"].includes(control.form),
      ),
      make: (items = []) =>
        rowsField({
          title: "Control variates",
          noun: "control",
          items,
          blank: {},
          makeRow: controlRow,
          collect: inOrder,
        }),
    },
    control_fit: oneOf("Fit the controls", "one_shot", ["pilot", "cross_fitted"]),
    warm_start: { fits: isText, make: (id) => textField("Warm start", id, { placeholder: "an earlier job's id" }) },
    nonfinite: oneOf("On a NaN or an infinity", "fail", ["zero"]),
    labels: namedTexts("Labels", "label", "Text", { decode: (typed) => typed }),
  },
};

/** The sections' elements and their parts by field. A value that its part cannot hold gets none. */
export function extraFields(job) {
  const parts = {};
  const elements = Object.entries(SECTIONS).map(([title, fields]) => {
    const held = Object.entries(fields).filter(([name, { fits }]) => !(name in job) || fits(job[name]));
    for (const [name, { make }] of held) parts[name] = make(job[name]);
    const content = h("div.form.extras", ...held.map(([name]) => parts[name].element));
    return h("details.section", { open: held.some(([name]) => name in job) }, h("summary", title), content);
  });
  return { elements, parts };
}
