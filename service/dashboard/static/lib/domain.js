// What a job asked for, in words: the kind of quantity, and the domain as it was read.

const MOST_VARIABLES = 12;
const MOST_ENTRIES = 4;

export const VOLUME_ADVICE =
  "This is a volume, not a probability, since intervals are integrated over. For the probability, give each " +
  "interval a uniform distribution, with loc = low and scale = high − low.";

const isRandom = (variable) => "distribution" in variable || "process" in variable;

/** "Estimate", "Probability" or "Volume". A listed job may have lost its variables, and then its result knows. */
export function quantityOf(request, result) {
  if (result?.diagnostics?.quantity) return result.diagnostics.quantity === "volume" ? "Volume" : "Probability";
  if (request.event == null && request.limit_state == null) return "Estimate";
  const variables = Object.values(request.variables ?? { unknown: {} });
  return variables.every(isRandom) ? "Probability" : "Volume";
}

/** Whether the job is a likelihood under priors, as its logarithm. */
export const isEvidence = ({ log_integrand: logarithm, posterior, variables = {} }) =>
  logarithm != null && (posterior != null || Object.values(variables).some(isRandom));

export const logarithmOf = (...requests) => (requests.every(isEvidence) ? "Log evidence" : "Log estimate");

export function domainLines({ variables = {}, correlation }) {
  const entries = Object.entries(variables);
  const lines = entries.slice(0, MOST_VARIABLES).map(([name, variable]) => described(name, variable));
  if (entries.length > MOST_VARIABLES) lines.push(`… ${entries.length} variables in all`);
  if (correlation) lines.push(`${written(correlation.variables)} correlated (${correlation.kind})`);
  return lines;
}

function described(name, { size, distribution, process, ...given }) {
  if (process) return `${name} ~ ${process}(time=${given.time}, steps=${given.steps}${size ? `, size=${size}` : ""})`;
  const subject = size ? `${name}[0..${size - 1}]` : name;
  if (distribution) {
    const values = Object.entries(given).map(([key, value]) => `${key}=${written(value)}`);
    return `${subject} ~ ${distribution}(${values.join(", ")})`;
  }
  const ranges = given.ranges ?? byCoordinate(given.bounds);
  if (!ranges) return `${subject} in ${written(given.bounds)}`;
  const areAlike = ranges.length > 1 && new Set(ranges.map(String)).size === 1;
  if (areAlike) return `${name}[0..${ranges.length - 1}] in ${written(ranges[0])}`;
  return firstFew(ranges, (ends, index) => `${name}[${index}] in ${written(ends)}`);
}

function byCoordinate(bounds) {
  const entry = (index) => bounds.map((bound) => (Array.isArray(bound) ? bound[index] : bound));
  return bounds.find(Array.isArray)?.map((_, index) => entry(index));
}

const firstFew = (items, write) =>
  items.slice(0, MOST_ENTRIES).map(write).join(", ") + (items.length > MOST_ENTRIES ? ", …" : "");

function written(value) {
  if (Array.isArray(value)) return `[${firstFew(value, written)}]`;
  return typeof value === "number" ? String(value).replace(/^-/, "−") : value;
}
