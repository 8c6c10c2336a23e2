// The live list of experiments.

import { get, poll, withQuery } from "../lib/api.js";
import { h, setTitle, show } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { abridger } from "../lib/names.js";
import { pageHeading, pager, table } from "../parts/blocks.js";
import { emptyState, progressBar, statusBadge, timeAgo } from "../parts/notices.js";

const LONGEST_NAME = 110;

export const experimentTitle = ({ id, name }) => name || `Experiment ${id.slice(0, 8)}`;

export const jobCounts = ({ jobs }) =>
  Object.entries(jobs)
    .map(([status, number]) => `${count(number)} ${status}`)
    .join(", ");

export const experimentProgress = ({ status, fraction }) => status === "running" && progressBar(fraction);

function nameColumn(experiments) {
  const cut = abridger(experiments.map(experimentTitle), LONGEST_NAME);
  const cell = (each) => h("a", { href: `#/experiments/${each.id}` }, cut(experimentTitle(each)));
  return { title: "Experiment", kind: "name", cell };
}

const OWNER = { title: "Owner", cell: ({ owner }) => owner };
const COLUMNS = [
  { title: "Status", cell: (each) => [statusBadge(each.status), experimentProgress(each)] },
  { title: "Jobs", kind: "wide", cell: jobCounts },
  { title: "Created", kind: "number", cell: (each) => timeAgo(each.created_at) },
];

export async function experimentsPage({ root, query, signal }) {
  setTitle("Experiments");
  const start = (text) => h("a.button.primary", { href: "#/experiments/new" }, text);
  const address = (page_token) => withQuery("#/experiments", { page_token });
  const [list, token] = [h("section.card.flush"), query.get("page_token")];
  root.append(h("header.heading", pageHeading("Experiments", null, start("New experiment"))), list);
  await poll(signal, async () => {
    const { experiments, next_page_token: next } = await get(withQuery("v1/experiments", { page_token: token }));
    const hasOwners = experiments.some(({ owner }) => owner);
    const about =
      "An experiment runs one job with several methods, or over a grid of parameters, and compares the runs.";
    show(
      list,
      experiments.length
        ? table(
            "Experiments",
            [nameColumn(experiments), hasOwners && OWNER, ...COLUMNS],
            experiments,
            (each) => each.id,
          )
        : emptyState("No experiments yet", about, start("Compare methods")),
      pager(address, token, next),
    );
  });
}
