// An exact answer that came with an example, a copy or a file holds only for the problem that it came with.

import { isObject, withoutBlanks } from "../lib/json.js";
import { TARGETS } from "../lib/requests.js";

const PROBLEM = [...TARGETS, "chain", "correlation", "parameters"];

const jobOf = (request) => (isObject(request?.job) ? request.job : (request ?? {}));

/** The form puts fields in its own order, leaves defaults out, and spells [0, 1] as {bounds: [0, 1]}. */
function canonical(_, value) {
  if (!isObject(value)) return value;
  const entries = Object.entries(withoutBlanks(value)).filter(([key]) => key !== "vectorized");
  if (!entries.length) return null;
  return entries.length === 1 && value.bounds ? value.bounds : d3.sort(entries, ([key]) => key);
}

/** A text that changes whenever the answer may. */
function problemOf(request) {
  const { variables, ...job } = jobOf(request);
  const inOrder = Object.entries(variables ?? {});
  return JSON.stringify([inOrder, PROBLEM.map((field) => job[field]), Object.entries(request?.grid ?? {})], canonical);
}

const exactOf = (request) => JSON.stringify([request?.exact, jobOf(request).exact]);

/** What `isStale` needs to know of a request as it was loaded, or null if it has no exact answer. */
export const inherited = (request) =>
  exactOf(request) === exactOf({}) ? null : { problem: problemOf(request), exact: exactOf(request) };

export const isStale = (request, origin) => origin?.exact === exactOf(request) && origin.problem !== problemOf(request);

export function dropExact(request) {
  delete request.exact;
  delete jobOf(request).exact;
}
