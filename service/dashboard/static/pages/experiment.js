// One experiment: its methods side by side, its curves and its table.

import { curves, sideBySide } from "../charts/experiment.js";
import { downloadCsv, get, hasEnded, poll } from "../lib/api.js";
import { caller } from "../lib/caller.js";
import { VOLUME_ADVICE, logarithmOf, quantityOf } from "../lib/domain.js";
import { h, setTitle, show } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { pretty } from "../lib/json.js";
import { abridger } from "../lib/names.js";
import { asCurl, formulaOf, tidyExperiment } from "../lib/requests.js";
import { action, card, pageHeading, table } from "../parts/blocks.js";
import { cancelOrDelete } from "../parts/lifecycle.js";
import { errorTag, ownerTag, statusBadge, timeAgo, warningTags } from "../parts/notices.js";
import { requestCard } from "../parts/request.js";
import { experimentProgress, experimentTitle, jobCounts } from "./experiments.js";

const LONGEST_VALUE = 30;
const NO_BASELINE = "Where the first method's job has been deleted, there is no efficiency.";

const distinct = (values) => [...new Set(values)];

function valueWriter(values) {
  const cut = abridger(
    values.map((value) => JSON.stringify(value)),
    LONGEST_VALUE,
  );
  return (value) => cut(JSON.stringify(value));
}

const baselineOf = (rows) => rows.find((row) => row.baseline)?.label;

export async function experimentPage({ root, id, signal }) {
  const [heading, charts, results, request] = [h("header.heading"), h("div.stack"), h("div"), h("div")];
  root.append(heading, charts, results, request);
  let compare, drawn;
  await poll(signal, async () => {
    const [experiment, user] = await Promise.all([get(`v1/experiments/${id}`), caller()]);
    if (signal.aborted) return;
    setTitle(experimentTitle(experiment));
    show(heading, headingOf(experiment, user));
    if (!compare) {
      compare = comparison(charts, experiment);
      const body = tidyExperiment(experiment.request);
      request.append(requestCard({ JSON: pretty(body), curl: asCurl("v1/experiments", body) }));
    }
    if (drawn !== jobCounts(experiment)) {
      drawn = jobCounts(experiment);
      compare(experiment.rows);
      show(results, resultsCard(experiment));
    }
    return hasEnded(experiment);
  });
}

function headingOf(experiment, user) {
  const { id, request } = experiment;
  return pageHeading(
    experimentTitle(experiment),
    [
      statusBadge(experiment.status),
      experimentProgress(experiment),
      ownerTag(experiment.owner),
      timeAgo(experiment.created_at),
      h("a", { href: `#/jobs?label=experiment_id%3D${id}` }, `Jobs: ${jobCounts(experiment)}`),
      h("code", formulaOf(request.job).replace(/^(.{60}).+/s, "$1…")),
      request.common_random_numbers && h("span.tag", "common random numbers"),
    ],
    action("Download CSV", () => downloadCsv(`v1/experiments/${id}?format=csv`, `experiment-${id}.csv`)),
    h("a.button", { href: `#/experiments/new?experiment=${id}` }, "Edit a copy"),
    cancelOrDelete("experiments", experiment, user, "Delete this experiment and all its jobs for good?"),
  );
}

/** Fills `parent` with the choice of a grid point and the charts through it. Returns what redraws them for new rows. */
function comparison(parent, { request, rows }) {
  const grid = Object.entries(request.grid).filter(([, values]) => values.length > 1);
  const chosen = Object.fromEntries(grid.map(([name, values]) => [name, values[0]]));
  const scanned = grid.filter(([, values]) => values.every(Number.isFinite)).map(([name]) => name);
  const [overGrid, atPoint] = [h("div.grid"), h("div.grid")];

  const picker = ([name, values]) => {
    const onchange = ({ target }) => {
      chosen[name] = values[target.selectedIndex];
      draw(rows);
    };
    return h(
      "label",
      h("code", name),
      h(
        "select",
        { onchange },
        values.map(valueWriter(values)).map((text) => h("option", text)),
      ),
    );
  };

  function draw(latest) {
    rows = latest.map((row) => ({ ...row, confidence: request.job.confidence }));
    const labels = distinct(d3.sort(rows, (row) => !row.baseline).map((row) => row.label));
    const names = { labels, baseline: baselineOf(rows), logarithm: logarithmOf(request.job) };
    const same = (row, name) => JSON.stringify(row.parameters[name]) === JSON.stringify(chosen[name]);
    const through = (free) => rows.filter((row) => grid.every(([name]) => name === free || same(row, name)));
    const here = through(null);
    atPoint.replaceChildren(...(here.length ? sideBySide(here, names) : []).filter(Boolean));
    overGrid.replaceChildren(...scanned.flatMap((name) => curves(through(name), names, name)).filter(Boolean));
  }

  const pickers = grid.length ? [h("div.pickers", h("h2", "Side by side at"), grid.map(picker))] : [];
  parent.append(overGrid, ...pickers, atPoint);
  return draw;
}

const MOST_FIGURES = 12; // the CSV has them all

function resultsCard({ rows, request }) {
  const [quantity, baseline] = [quantityOf(request.job), baselineOf(rows)];
  const lacksBaseline = d3.groups(rows, (row) => row.point).some(([, atPoint]) => !baselineOf(atPoint));
  const scanned = (name) => {
    const write = valueWriter(rows.map((row) => row.parameters[name]));
    return { title: name, cell: (row) => write(row.parameters[name]) };
  };
  const figure = (title, hint, cell) => ({ title, hint, cell, kind: "number" });
  const further = [...new Set(rows.flatMap((row) => Object.keys(row.figures)))].slice(0, MOST_FIGURES);
  const againstExact = rows.some((row) => row.exact != null);
  const outcome = (row) => [
    row.status === "succeeded" ? format.measurement(row) : statusBadge(row.status),
    h("div.tags", warningTags(row.warnings), errorTag(row.error)),
  ];
  const columns = [
    ...Object.keys(rows[0].parameters).map(scanned),
    { title: "Method", cell: (row) => h("a", { href: `#/jobs/${row.job_id}` }, row.label) },
    figure(`${quantity} ± error`, null, outcome),
    request.job.log_integrand != null && figure(logarithmOf(request.job), null, format.logarithm),
    ...further.map((name) =>
      figure(name, null, ({ figures, warnings }) => figures[name] && format.measurement({ ...figures[name], warnings })),
    ),
    figure("Variance per evaluation", null, (row) => format.number(row.variance_per_evaluation)),
    baseline && figure("Efficiency", `Per evaluation, against ${baseline}`, (row) => format.number(row.efficiency)),
    figure("Time", "Wall time, on shared workers", (row) => format.duration(row.seconds)),
    againstExact && figure("RMSE", "Of one replicate, against the exact answer", (row) => format.number(row.rmse, 2)),
    againstExact && figure("Coverage", "Replicates whose interval holds it", (row) => format.percent(row.coverage)),
  ];
  return card(
    "Results",
    [quantity === "Volume" && VOLUME_ADVICE, lacksBaseline && NO_BASELINE].filter(Boolean).join(" "),
    table("Results", columns, rows, (row) => row.job_id),
  );
}
