// One job, followed until it ends.

import { cornerCard } from "../charts/corner.js";
import { densityCards } from "../charts/densities.js";
import { stageCards } from "../charts/job.js";
import { Refusal, downloadCsv, get, getText, hasEnded, poll, withQuery } from "../lib/api.js";
import { caller } from "../lib/caller.js";
import { h, setTitle, show } from "../lib/dom.js";
import { pretty } from "../lib/json.js";
import { asCurl, asPython, jobTitle, targetOf, tidyJob } from "../lib/requests.js";
import { action, pageHeading } from "../parts/blocks.js";
import { choiceCard } from "../parts/choice.js";
import { cancelOrDelete, submit } from "../parts/lifecycle.js";
import { logCard } from "../parts/log.js";
import { ownerTag, statusBadge, timeAgo } from "../parts/notices.js";
import { posteriorCard } from "../parts/posterior.js";
import { reliabilityCards } from "../parts/reliability.js";
import { requestCard } from "../parts/request.js";
import { diagnosticsCard, furtherOutputs, headline, troubles } from "../parts/result.js";

const REST_MS_PER_STAGE = 0.5;

export async function jobPage({ root, id, signal }) {
  const [heading, answer, charts, details] = [h("header.heading"), h("div.stack"), h("div.grid"), h("div.stack")];
  const [log, request] = [h("div"), h("div")];
  root.append(heading, answer, log, charts, details, request);
  const showLog = logCard(log, id);
  const chartStages = stageCharts(charts);
  await poll(signal, async () => {
    const [job, user] = await Promise.all([get(`v1/jobs/${id}`), caller()]);
    if (signal.aborted) return;
    setTitle(jobTitle(job));
    show(heading, headingOf(job, user));
    const figures = job.result && [reliabilityCards, posteriorCard, furtherOutputs].map((part) => part(job.result));
    show(answer, troubles(job), headline(job), figures);
    if (job.result) {
      const { diagnostics, distribution } = job.result;
      const densities = densityCards(diagnostics.marginals, distribution?.histogram);
      details.replaceChildren(...[choiceCard(job.result), ...densities, diagnosticsCard(diagnostics)].filter(Boolean));
    }
    if (!request.firstChild) {
      const body = tidyJob(job.request);
      request.append(requestCard({ JSON: pretty(body), curl: asCurl("v1/jobs", body), Python: asPython(body) }));
    }
    if (targetOf(job.request)?.function) await showLog();
    await chartStages(job);
    if (job.result && job.request.samples > 0) answer.append((await samplesCard(job)) ?? "");
    return hasEnded(job);
  });
}

async function samplesCard({ id, request }) {
  try {
    return cornerCard(await getText(`v1/jobs/${id}/samples`), request);
  } catch (error) {
    if (error instanceof Refusal) return null; // the run ended before it kept any
    throw error;
  }
}

/** Gives what brings the charts in `parent` up to date. A long list of stages is fetched less often. */
function stageCharts(parent) {
  let [drawn, dueAt] = ["", 0];
  return async (job) => {
    if (Date.now() < dueAt && !hasEnded(job)) return;
    const { stages } = await get(`v1/jobs/${job.id}/stages`);
    const state = JSON.stringify([job.status, stages.length, stages.at(-1)]);
    if (state !== drawn) parent.replaceChildren(...stageCards(job, stages).filter(Boolean));
    [drawn, dueAt] = [state, Date.now() + stages.length * REST_MS_PER_STAGE];
  };
}

function headingOf(job, user) {
  const { experiment_id: experiment, ...labels } = job.request.labels;
  const labelLink = (label) => h("a.tag", { href: withQuery("#/jobs", { label }) }, label);
  const downloadSamples = () => downloadCsv(`v1/jobs/${job.id}/samples`, `samples-${job.id}.csv`);
  const downloadCalls = () => downloadCsv(`v1/jobs/${job.id}/calls`, `calls-${job.id}.csv`);
  return pageHeading(
    jobTitle(job),
    [
      statusBadge(job.status),
      ownerTag(job.owner),
      timeAgo(job.created_at),
      h("code", job.id),
      experiment && h("a", { href: `#/experiments/${encodeURIComponent(experiment)}` }, "Part of an experiment"),
      Object.entries(labels).map(([key, value]) => labelLink(`${key}=${value}`)),
    ],
    action("Run again", () => submit("jobs", tidyJob(job.request))),
    h("a.button", { href: `#/jobs/new?job=${job.id}` }, "Edit a copy"),
    h("a.button", { href: `#/experiments/new?job=${job.id}` }, "Compare methods"),
    job.result && job.request.samples > 0 && action("Download samples", downloadSamples),
    job.progress.has_calls && action("Download calls", downloadCalls),
    cancelOrDelete("jobs", job, user, "Delete this job and its result for good?"),
  );
}
