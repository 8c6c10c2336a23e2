// Charting estimates by their logarithms, where doubles cannot hold them.

import { beyondDoubles } from "../lib/format.js";
import { normalFactor } from "./stages.js";

/** The standard error of the logarithm is the relative one. */
function inLogarithms(result) {
  const reach = normalFactor(result.confidence) * result.relative_error;
  return { ...result, at: result.log_estimate, ends: [result.log_estimate - reach, result.log_estimate + reach] };
}

/** The results that can be drawn, each with its place `at` and its interval's `ends`, and whether those are logs. */
export function placed(results, areLogarithms = false) {
  areLogarithms ||= results.some(beyondDoubles);
  const points = areLogarithms
    ? results.filter((result) => result.log_estimate != null).map(inLogarithms)
    : results.map((result) => ({ ...result, at: result.estimate, ends: result.interval }));
  return { areLogarithms, points: points.filter(({ at, ends }) => [at, ...ends].every(Number.isFinite)) };
}
