// Numbers and times as people read them.

export const MISSING = "–";
const CAUTIONS = ["tolerance_not_met", "ambiguous_bounds", "unused_parameter", "not_vectorized", "model_errors"];

const minus = (text) => text.replace("-", "−");
const superscript = (power) => [...String(power)].map((digit) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[digit] ?? "⁻").join("");
const powerOf = (value, digits) => Number(value.toExponential(digits - 1).split("e")[1]);
export const tenTo = (power) => `10${superscript(power)}`;

/** To `digits` significant digits, with a power of ten when it is very large or small. */
export function number(value, digits = 3) {
  if (value == null) return MISSING;
  const [mantissa, power] = value
    .toExponential(digits - 1)
    .split("e")
    .map(Number);
  if (power < -4 || power > 5) return `${minus(String(mantissa))} × ${tenTo(power)}`;
  return minus(value.toLocaleString("en", { maximumSignificantDigits: digits }));
}

/** The values, rounded at the second digit of `error`, and the power of ten that they share. */
function rounded(values, error, shift) {
  const power = powerOf(Math.max(error, ...values.map(Math.abs)), 15);
  const last = Math.max(powerOf(error, 2) - 1, power - 15);
  const plain = !shift && power >= -3 && power <= 5;
  const scaled = (value) => {
    const [mantissa, own] = value.toExponential().split("e");
    return Number(`${mantissa}e${Number(own) - power}`);
  };
  const fixed = (value) => {
    if (!plain) return scaled(value).toFixed(Math.max(power - last, 0));
    return last > 0 ? String(Math.round(value / 10 ** last) * 10 ** last) : value.toFixed(-last);
  };
  const texts = values.map((value) => minus(fixed(value).replace(/^-(?=[0.]+$)/, "")));
  return [texts, plain ? "" : ` × ${tenTo(power + shift)}`];
}

/** Whether the estimate over- or underflowed, so that only its logarithm holds it. */
export function beyondDoubles({ estimate, log_estimate }) {
  return log_estimate != null && (estimate == null || estimate < 1e-290);
}

/** Whether any of the warnings puts the error bar in doubt. The others only ask for the job to be checked. */
export const isDoubted = (warnings = []) => warnings.some(({ code }) => !CAUTIONS.includes(code));

/** "1.00012 ± 0.00040", from anything with an estimate and a standard error. A doubted one gets few digits. */
export function measurement(figures) {
  let { estimate, standard_error: error } = figures;
  let shift = 0;
  if (beyondDoubles(figures)) {
    const decades = figures.log_estimate / Math.LN10;
    shift = Math.floor(decades);
    estimate = 10 ** (decades - shift);
    error = figures.relative_error == null ? null : estimate * figures.relative_error;
  }
  if (estimate == null) return MISSING;
  if (isDoubted(figures.warnings) && !(error > Math.abs(estimate) / 100)) {
    return `about ${number(estimate)}${shift ? ` × ${tenTo(shift)}` : ""}`;
  }
  if (!error) {
    const alone = shift ? `${number(estimate, 10)} × ${tenTo(shift)}` : number(estimate, 15);
    return error === 0 ? `${alone} ± 0` : alone;
  }
  // An error below the last digit of a double is shown as that digit, never as 0.
  const shown = Math.max(error, 10 ** (powerOf(estimate || error, 15) - 15));
  const [[value, spread], scale] = rounded([estimate, shown], shown, shift);
  return scale ? `(${value} ± ${spread})${scale}` : `${value} ± ${spread}`;
}

/** A job's estimate. A running job's 0 ± 0 only means that it has found nothing yet, and is not shown. */
export function standing({ result, progress }) {
  const hasFigure = progress.estimate || progress.standard_error || progress.log_estimate != null;
  return result || hasFigure ? measurement(result ?? soFar(progress)) : MISSING;
}

/** An estimate that does not count yet has had no checks, so it is shown as a doubted one is. */
export const soFar = (progress) => (progress.is_counted ? progress : { ...progress, warnings: [{ code: "" }] });

/** A figure that is known by its logarithm, such as a ratio. A doubted one has no error at all. */
export function exponential({ log_estimate, relative_error, warnings }) {
  const value = Math.exp(log_estimate);
  const error = isDoubted(warnings) ? null : relative_error;
  const figures = { estimate: value < Infinity ? value : null, standard_error: value * error, relative_error: error };
  return measurement({ ...figures, log_estimate, warnings });
}

/** The logarithm of an estimate, whose standard error is the relative one. */
export function logarithm({ log_estimate: estimate, relative_error: error, warnings }) {
  if (estimate != null && isDoubted(warnings)) return `about ${minus(estimate.toFixed(1))}`;
  return measurement({ estimate, standard_error: error });
}

export function interval(figures) {
  const [low, high] = figures.interval;
  if (low == null || high == null || beyondDoubles(figures) || isDoubted(figures.warnings)) return MISSING;
  if (!figures.standard_error) return `[${number(low, 15)}, ${number(high, 15)}]`;
  const [ends, scale] = rounded([low, high], figures.standard_error, 0);
  return `[${ends.join(", ")}]${scale}`;
}

export const count = (value) => value?.toLocaleString("en") ?? MISSING;
export const shortCount = (value) => value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
export const percent = (share, digits = 3) => (share == null ? MISSING : `${number(100 * share, digits)}%`);
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;

export function duration(seconds) {
  if (seconds == null) return MISSING;
  if (seconds < 0.9995) return `${Math.round(seconds * 1000)} ms`;
  if (seconds < 120) return `${number(seconds)} s`;
  return seconds < 7200 ? `${number(seconds / 60)} min` : `${number(seconds / 3600)} h`;
}

export function age(time) {
  const minutes = Math.floor((Date.now() - new Date(time)) / 60_000);
  if (minutes < 1) return "just now";
  if (minutes < 60) return `${minutes} min ago`;
  if (minutes < 24 * 60) return `${Math.floor(minutes / 60)} h ago`;
  return new Date(time).toLocaleDateString("en", { dateStyle: "medium" });
}
