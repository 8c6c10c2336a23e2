// The form for an experiment: a job's, with several methods and a grid.

import { h } from "../lib/dom.js";
import { isObject, withoutBlanks } from "../lib/json.js";
import { below, byName, checkField, elementsOf, listField, namedRow, readAll, rowsField } from "./fields.js";
import { carriedNote, jobFits, jobForm } from "./job.js";
import { methodField, methodFits } from "./method.js";

export function experimentFits(experiment, catalogue) {
  if (!isObject(experiment)) return false;
  const { job, methods = [], grid = {}, exact = [] } = withoutBlanks(experiment);
  const lists = isObject(grid) && [methods, exact, ...Object.values(grid)].every(Array.isArray);
  return lists && jobFits(job, catalogue) && methods.every((method) => methodFits(method, catalogue));
}

export function experimentForm(experiment, catalogue) {
  const { job, methods, grid = {}, exact = [], common_random_numbers, ...carried } = withoutBlanks(experiment);
  const parts = {
    methods: rowsField({
      title: "Methods, the baseline first",
      noun: "method",
      items: methods ?? [job.method],
      blank: "auto",
      makeRow: (method) => methodField(method, catalogue),
      collect: (rows, pointer) => rows.map((row, index) => row.read(below(pointer, index))),
    }),
    grid: rowsField({
      title: "Grid",
      noun: "parameter to scan",
      items: Object.entries(grid),
      blank: ["", []],
      makeRow: ([name, values]) => namedRow(name, listField("Values", values, "0.1, 0.2, 0.5")),
      collect: byName,
    }),
    exact: listField("Exact answer at each grid point", exact, "unknown", { "data-exact": true }),
    common_random_numbers: checkField("Common random numbers: every run gets the same seed", common_random_numbers),
  };
  const shared = jobForm(job, catalogue, h("div.form", elementsOf(parts), carriedNote(carried)));
  return { element: shared.element, read: () => ({ job: shared.read("/job"), ...readAll(parts, ""), ...carried }) };
}
