// The live table of jobs, under the state of the workers and the queue.

import { Refusal, get, hasEnded, poll, post, withQuery } from "../lib/api.js";
import { mayChange } from "../lib/caller.js";
import { quantityOf } from "../lib/domain.js";
import { h, setTitle, show } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { abridger } from "../lib/names.js";
import { formulaOf, jobTitle } from "../lib/requests.js";
import { MOST_SEARCHED, jobLoader, matching, sorted } from "../lib/search.js";
import { setTicked, ticked } from "../lib/ticks.js";
import { action, facts, pageHeading, pager, segments, table } from "../parts/blocks.js";
import {
  emptyState,
  errorTag,
  ownerTag,
  placeInQueue,
  progressBar,
  statusBadge,
  timeAgo,
  toast,
  warningTags,
} from "../parts/notices.js";

const PAGE_SIZE = 25;
const LONGEST_NAME = 110;
const LONGEST_FORMULA = 44;
const TYPING_MS = 200;
const FILTERS = ["status", "label", "owner", "search", "sort", "page_token"];
const STATUSES = {
  "": "All",
  pending: "Pending",
  running: "Running",
  succeeded: "Succeeded",
  failed: "Failed",
  cancelled: "Cancelled",
};

function nameColumn(jobs) {
  const oneLine = (text) =>
    text
      .trim()
      .replace(/\s*\n\s*/g, "; ")
      .replaceAll(":;", ":");
  const [title, formula] = [(job) => oneLine(jobTitle(job)), (job) => oneLine(formulaOf(job.request))];
  const [cutTitle, cutFormula] = [
    abridger(jobs.map(title), LONGEST_NAME),
    abridger(jobs.map(formula), LONGEST_FORMULA),
  ];
  const cell = (job) => [
    h("a", { href: `#/jobs/${job.id}`, title: jobTitle(job) }, cutTitle(title(job))),
    job.request.name && h("code", cutFormula(formula(job))),
  ];
  return { title: "Job", sort: "name", kind: "name", cell };
}

const OWNER = { title: "Owner", sort: "owner", kind: "wide", cell: (job) => ownerTag(job.owner) };
const COLUMNS = [
  {
    title: "Status",
    sort: "status",
    cell: (job) => [
      statusBadge(job.status),
      job.status === "running" && progressBar(job.progress.fraction),
      job.progress.queue_position &&
        h("div.progress", { title: placeInQueue(job) }, `number ${format.count(job.progress.queue_position)}`),
    ],
  },
  {
    title: "Estimate ± error",
    sort: "estimate",
    kind: "number",
    cell: ({ request, result, progress, error }) => [
      !error && h(result ? "span" : "span.provisional", format.standing({ result, progress })),
      h(
        "div.tags",
        quantityOf(request, result) === "Volume" && h("span.tag", "volume"),
        warningTags((result ?? progress).warnings),
        errorTag(error),
      ),
    ],
  },
  { title: "Method", sort: "method", kind: "wide", cell: (job) => job.request.method.name },
  {
    title: "Evaluations",
    sort: "evaluations",
    kind: "number wide",
    cell: (job) => format.shortCount((job.result ?? job.progress).evaluations),
  },
  { title: "Time", sort: "time", kind: "number wide", cell: (job) => format.duration(job.result?.seconds) },
  { title: "Created", sort: "created", kind: "number wide", cell: (job) => timeAgo(job.created_at) },
];

export async function jobsPage({ root, query, signal }) {
  setTitle("Jobs");
  const chosen = Object.fromEntries(FILTERS.map((name) => [name, query.get(name) ?? ""]));
  const address = (changes) => withQuery("#/jobs", { ...chosen, ...changes });
  const [heading, glance, choices, list] = [h("header.heading"), h("div"), h("div"), h("section.card.flush")];
  const searchBox = (value, name, placeholder) =>
    h("input", { type: "search", value, placeholder, "aria-label": name });
  const search = searchBox(chosen.search, "Search", "Search");
  const label = searchBox(chosen.label, "Label", "Label: key=value");
  const loadJobs = jobLoader();
  let typing, user;

  // The address changes without a navigation, so that the keyboard stays on the filter.
  function filter(changes) {
    if (signal.aborted) return;
    Object.assign(chosen, { page_token: "" }, changes);
    history.replaceState(null, "", address());
    showChoices();
    refresh().catch(() => {}); // the poll below reports any failure
  }

  function showChoices() {
    const ids = ticked();
    const untick = () => {
      setTicked(ids, false);
      filter({ page_token: chosen.page_token });
    };
    const actions = [
      canCancel() && action("Cancel these", cancelListed, "button.danger"),
      ids.length > 0 && [
        action("Untick all", untick),
        h("a.button", { href: withQuery("#/jobs/compare", { ids: ids.join(",") }) }, `Side by side (${ids.length})`),
      ],
      h("a.button.primary", { href: "#/jobs/new" }, "New job"),
    ];
    const owners = [user?.user, chosen.owner]
      .filter(Boolean)
      .map((name) => [name, name === user?.user ? "Mine" : name]);
    show(heading, pageHeading("Jobs", null, actions));
    show(
      choices,
      segments("Status", STATUSES, chosen.status, (status) => filter({ status })),
      owners.length > 0 &&
        segments("Owner", Object.fromEntries([["", "Everyone"], ...owners]), chosen.owner, (owner) =>
          filter({ owner }),
        ),
    );
  }

  /** The service knows nothing of a search, and would cancel more than is listed. */
  function canCancel() {
    const selectsUnended = chosen.status ? !hasEnded(chosen) : Boolean(chosen.label || chosen.owner);
    return user && selectsUnended && !chosen.search && (!chosen.owner || mayChange(user, chosen));
  }

  async function cancelListed() {
    const { status, label, owner } = chosen;
    const whose = owner && owner !== user.user ? `${owner}'s` : user.user ? "your" : "the";
    if (!confirm(`Cancel all ${whose} ${status || "pending and running"} jobs${label && ` labelled ${label}`}?`))
      return;
    const { jobs } = await post(withQuery("v1/jobs/cancel", { status, label, owner }));
    toast(`Cancelled ${format.plural(jobs.length, "job")}.`);
  }

  /** A page as the API gives it. When searching or sorting, its token counts the jobs before it. */
  async function page({ status, label, owner, search, sort, page_token }) {
    if (!search && !sort) return get(withQuery("v1/jobs", { status, label, owner, page_token, page_size: PAGE_SIZE }));
    const latest = await loadJobs({ status, label, owner });
    const found = sorted(matching(latest, search), sort);
    const start = Number(page_token) || 0;
    const end = start + PAGE_SIZE;
    const isPartial = latest.length === MOST_SEARCHED;
    return { jobs: found.slice(start, end), next_page_token: end < found.length ? String(end) : null, isPartial };
  }

  async function refresh() {
    const asked = address();
    const found = await page(chosen).catch(refused);
    if (asked === address()) show(list, found.jobs ? listing(found) : found);
  }

  function sortable({ title, sort, ...column }) {
    const order = { [sort]: "ascending", [`-${sort}`]: "descending" }[chosen.sort];
    const onclick = () => filter({ sort: order === "ascending" ? `-${sort}` : sort });
    return {
      ...column,
      order,
      title: h("button", { type: "button", "aria-label": `Sort by ${sort}`, onclick }, title),
    };
  }

  function tick(job) {
    const onchange = ({ target }) => {
      setTicked([job.id], target.checked);
      showChoices();
    };
    const checked = ticked().includes(job.id);
    return h("input", { type: "checkbox", checked, "aria-label": `Choose ${job.id}`, onchange });
  }

  function listing({ jobs, next_page_token: next, isPartial }) {
    const note =
      isPartial && h("p.note", `Only the latest ${format.count(MOST_SEARCHED)} jobs are searched and sorted.`);
    if (!jobs.length) return [nothingListed(Object.values(chosen).some(Boolean)), note];
    const owners = jobs.some(({ owner }) => owner) ? [OWNER] : [];
    const columns = [
      { title: "", kind: "tick", cell: tick },
      ...[nameColumn(jobs), ...owners, ...COLUMNS].map(sortable),
    ];
    const isRanked = Boolean(chosen.sort || chosen.search);
    const pages = pager((page_token) => address({ page_token }), chosen.page_token, next, isRanked);
    return [table("Jobs", columns, jobs, (job) => job.id), note, pages];
  }

  search.oninput = label.oninput = () => {
    clearTimeout(typing);
    typing = setTimeout(() => filter({ search: search.value.trim(), label: label.value.trim() }), TYPING_MS);
  };
  showChoices();
  root.append(heading, glance, h("div.filters", choices, h("div.searches", search, label)), list);
  await poll(signal, async () => {
    const [status] = await Promise.all([get("v1/status"), refresh()]);
    show(glance, atAGlance(status));
    user = status;
    showChoices();
  });
}

function refused(error) {
  if (!(error instanceof Refusal)) throw error;
  return emptyState("The jobs cannot be listed", error.errors[0].detail);
}

function nothingListed(filtered) {
  if (filtered) return emptyState("No job matches", "Choose another status, or clear the search and the label.");
  return emptyState(
    "No jobs yet",
    "Start from an example. Jobs sent with curl, Python or the command line appear here too.",
    h("a.button.primary", { href: "#/jobs/new" }, "Run your first job"),
  );
}

function atAGlance({ ready, workers, busy_workers: busy, running, pending, version }) {
  return facts("dl.tiles", [
    [
      "Service",
      [h(`span.light.${ready ? "succeeded" : "pending"}`), ready ? "Ready" : "Starting", h("small", version)],
    ],
    ["Busy workers", [format.count(busy), h("small", `of ${format.count(workers)}`)]],
    ["Running", [format.count(running), h("small", running === 1 ? "job" : "jobs")]],
    ["In the queue", [format.count(pending), h("small", pending === 1 ? "job" : "jobs")]],
  ]);
}
