// The figures that a job's charts draw, from its stage rows.

const MOST_POINTS = 500;
const LARGEST_PLAIN_LOG = 300;

/** The normal quantile for a two-sided level, to 0.0005 (Abramowitz and Stegun 26.2.23). */
export function normalFactor(confidence) {
  const t = Math.sqrt(-2 * Math.log((1 - confidence) / 2));
  return t - (2.515517 + 0.802853 * t + 0.010328 * t ** 2) / (1 + 1.432788 * t + 0.189269 * t ** 2 + 0.001308 * t ** 3);
}

/** The interval's half-width in standard errors: the result's own once there is one. */
export function intervalFactor({ request, result }) {
  const factor = result && (result.interval[1] - result.interval[0]) / (2 * result.standard_error);
  return Number.isFinite(factor) && factor > 0 ? factor : normalFactor(request.confidence);
}

export function withInterval(point, factor) {
  const reach = factor * point.standard_error;
  return { ...point, low: point.estimate - reach, high: point.estimate + reach };
}

/** The power of ten to count in: 0, unless the variances would be beyond double precision. */
export function powerOfUnit(stages) {
  const log = stages.findLast((row) => row.log_estimate != null)?.log_estimate ?? 0;
  return Math.abs(log) < LARGEST_PLAIN_LOG ? 0 : Math.floor(log / Math.LN10);
}

/** The stage with its estimate and variance in units of a power of ten. Those of one too far off are null. */
export function inUnits(row, power) {
  if (!power) return row;
  const log = (row.log_estimate ?? Infinity) - power * Math.LN10;
  if (Math.abs(log) > LARGEST_PLAIN_LOG) return { ...row, estimate: null, variance: null };
  return { ...row, estimate: Math.exp(log), variance: (Math.exp(log) * row.relative_error) ** 2 };
}

/** Each stage by itself. `spent` counts the evaluations up to its end. */
export function ownEstimates(stages) {
  let spent = 0;
  return stages
    .map((row) => ({ ...row, spent: (spent += row.evaluations), standard_error: Math.sqrt(row.variance) }))
    .filter((row) => row.estimate != null && row.variance != null && row.evaluations > 0);
}

/** After each stage that counts, the weighted mean of those so far. The last is the job's result. */
export function runningEstimates(own) {
  let [weights, sum, variance] = [0, 0, 0];
  return own
    .filter((row) => row.weight > 0)
    .map((row) => {
      weights += row.weight;
      sum += row.weight * row.estimate;
      variance += row.weight ** 2 * row.variance;
      return { ...row, estimate: sum / weights, standard_error: Math.sqrt(variance) / weights };
    });
}

/** Evenly fewer points, when there are more than a chart can show. The last is always kept. */
export function thinned(points) {
  const stride = Math.ceil(points.length / MOST_POINTS);
  return points.filter((_, index) => (points.length - 1 - index) % stride === 0);
}
