// Chosen jobs, side by side.

import { ACCENT, chart, linearScale, marginFor, titled } from "../charts/chart.js";
import { placed } from "../charts/logarithms.js";
import { get, hasEnded, poll } from "../lib/api.js";
import { isEvidence, logarithmOf, quantityOf } from "../lib/domain.js";
import { h, setTitle, show } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { abridger } from "../lib/names.js";
import { jobTitle } from "../lib/requests.js";
import { settingRows } from "../lib/settings.js";
import { setTicked } from "../lib/ticks.js";
import { card, pageHeading, table } from "../parts/blocks.js";
import { modelsCard, ratio } from "../parts/models.js";
import { errorTag, statusBadge, warningTags } from "../parts/notices.js";

const LONGEST_TEXT = 160;
const LONGEST_HEADING = 60;
const LONGEST_LABEL = 26;

const isTrusted = (result) => !format.isDoubted(result.warnings);
const areEvidences = (jobs) => jobs.every(({ request }) => isEvidence(request));

async function jobIfKept(id) {
  try {
    return await get(`v1/jobs/${encodeURIComponent(id)}`);
  } catch (error) {
    if (error.status !== 404) throw error;
    setTicked([id], false);
    return null;
  }
}

export async function comparisonPage({ root, query, signal }) {
  const ids = [...new Set((query.get("ids") ?? "").split(",").filter(Boolean))];
  if (!ids.length) throw new Error("Tick some jobs in the list, and choose Side by side.");
  setTitle("Side by side");
  const [heading, figures, plot] = [h("header.heading"), h("div.stack"), h("div")];
  root.append(heading, figures, plot);
  let drawn;
  await poll(signal, async () => {
    const jobs = (await Promise.all(ids.map(jobIfKept))).filter(Boolean);
    if (!jobs.length) throw new Error("These jobs have been deleted.");
    const gone = ids.length - jobs.length;
    const missing = gone > 0 && `${format.plural(gone, "job")} of these ${gone > 1 ? "have" : "has"} been deleted.`;
    show(heading, pageHeading("Side by side", missing));
    show(figures, modelsCard(jobs), card("Jobs", "Every setting that differs is shown, in bold.", sideBySide(jobs)));
    const state = jobs.map(({ id, status }) => id + status).join();
    if (state !== drawn) plot.replaceChildren(estimatesCard(jobs) ?? "");
    drawn = state;
    return jobs.every(hasEnded);
  });
}

function sideBySide(jobs) {
  const outcome = (title, cell) => ({ title, cell: (job) => (job.result ? cell(job.result) : format.MISSING) });
  const setting = ({ title, texts, differs }) => {
    const cut = abridger(texts, LONGEST_TEXT);
    return { title, cell: (job) => h("pre", h(differs ? "strong" : "span", cut(texts[jobs.indexOf(job)]))) };
  };
  const means = new Set(jobs.flatMap(({ result }) => Object.keys(result?.expectations ?? {})));
  const inLogarithms = jobs.some(({ request, result }) => request.log_integrand || format.beyondDoubles(result ?? {}));
  const ratioName = areEvidences(jobs) ? "Bayes factor" : "ratio";
  const rows = [
    {
      title: "Status",
      cell: (job) => [statusBadge(job.status), warningTags((job.result ?? job.progress).warnings), errorTag(job.error)],
    },
    jobs.some(({ owner }) => owner) && { title: "Owner", cell: ({ owner }) => owner ?? format.MISSING },
    { title: "Quantity", cell: (job) => quantityOf(job.request, job.result) },
    { title: "Estimate ± error", cell: format.standing },
    inLogarithms && outcome(logarithmOf(...jobs.map(({ request }) => request)), format.logarithm),
    outcome("Interval", format.interval),
    outcome("Relative error", (result) => format.number(isTrusted(result) ? result.relative_error : null, 2)),
    { title: "Against the first", cell: (job) => difference(job, jobs[0], ratioName) },
    ...[...means].map((name) =>
      outcome(`Mean of ${name}`, ({ expectations, warnings }) =>
        format.measurement({ ...expectations?.[name], warnings }),
      ),
    ),
    outcome("Evaluations", (result) => format.count(result.evaluations)),
    outcome("Time", (result) => format.duration(result.seconds)),
    ...settingRows(jobs.map(({ request }) => request)).map(setting),
  ];
  const cut = abridger(jobs.map(jobTitle), LONGEST_HEADING);
  const columns = jobs.map((job) => ({
    title: h("a", { href: `#/jobs/${job.id}` }, cut(jobTitle(job))),
    kind: "wraps",
    cell: (row) => row.cell(job),
  }));
  return table("Side by side", [{ title: "", cell: (row) => row.title }, ...columns], rows.filter(Boolean));
}

/** The ratio, which for two evidences is the Bayes factor, and the gap if the runs are independent. */
function difference(job, firstJob, ratioName) {
  const [result, first] = [job.result, firstJob.result];
  if (job === firstJob || !result || !first) return format.MISSING;
  const areTrusted = [result, first].every(isTrusted);
  const parts = [];
  let gap = (result.estimate - first.estimate) / Math.hypot(result.standard_error, first.standard_error);
  if (result.log_estimate != null && first.log_estimate != null) {
    const logarithm = result.log_estimate - first.log_estimate;
    parts.push(`${ratioName} ${format.exponential(ratio(job, [firstJob]))}`);
    const [own, other] = [logarithm, -logarithm].map((log) => Math.exp(Math.min(log, 0))); // over the larger
    gap = (own - other) / Math.hypot(own * result.relative_error, other * first.relative_error);
  } else if ([result, first].some(format.beyondDoubles)) gap = NaN;
  if (areTrusted && Number.isFinite(gap)) parts.push(`${format.number(Math.abs(gap), 2)} standard errors apart`);
  return parts.join("; ") || format.MISSING;
}

function estimatesCard(jobs) {
  const cut = abridger(jobs.map(jobTitle), LONGEST_LABEL);
  const results = jobs.map(
    (job, index) => job.result && { ...job.result, label: `${index + 1}. ${cut(jobTitle(job))}` },
  );
  const { points, areLogarithms } = placed(results.filter(Boolean), areEvidences(jobs));
  if (!points.length) return null;
  const logarithm = logarithmOf(...jobs.map(({ request }) => request));
  const labels = points.map(({ label }) => label);
  const trusted = points.filter(isTrusted);
  const reach = [...points.map(({ at }) => at), ...trusted.flatMap(({ ends }) => ends)];
  const fill = (point) => (isTrusted(point) ? ACCENT : "var(--surface)");
  const figure = chart("Each job's estimate and interval", (width) => ({
    height: 70 + 32 * points.length,
    marginLeft: marginFor(labels),
    x: titled(linearScale(reach, width / 170), areLogarithms ? logarithm : "Estimate"),
    y: { domain: labels, tickSize: 0, label: null },
    color: { type: "identity" },
    marks: [
      Plot.ruleY(trusted, { y: "label", x1: ({ ends }) => ends[0], x2: ({ ends }) => ends[1], stroke: ACCENT }),
      Plot.dot(points, { y: "label", x: "at", r: 4, stroke: ACCENT, fill }),
    ],
  }));
  return card("Estimates", "With their intervals. A hollow point is not to be trusted, and has none.", figure);
}
