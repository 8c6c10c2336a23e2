// Searching and sorting jobs. The API only lists them newest first, so this is done here, over the latest of them.

import { get, hasEnded, withQuery } from "./api.js";
import { formulaOf, jobTitle } from "./requests.js";

export const MOST_SEARCHED = 5000;
const LARGEST_PAGE = 1000;
const SMALLEST_PAGE = 25;
const REST_PER_READING = 10;
const SHORTEST_ID = 8;

/** Estimates that doubles round to the same 0, or cannot hold, are told apart by their logarithms. */
function size({ estimate, log_estimate: logarithm } = {}) {
  if (logarithm != null) return [1, logarithm];
  return estimate == null ? null : [0, estimate];
}

export const SORT_KEYS = {
  name: (job) => jobTitle(job).toLowerCase(),
  owner: (job) => job.owner,
  status: (job) => [job.status, job.progress.queue_position],
  estimate: (job) => size(job.result ?? undefined),
  method: (job) => job.request.method.name,
  evaluations: (job) => (job.result ?? job.progress).evaluations,
  time: (job) => job.result?.seconds,
  created: (job) => Date.parse(job.created_at),
};

/**
 * Gives what fetches the jobs under a filter. Only a whole reading shows which were deleted, but it can be slow.
 * Between whole readings it reads back only as far as the jobs can change.
 */
export function jobLoader() {
  let known = { filter: null, jobs: [] };
  let wholeAt = 0;
  return async (filter) => {
    const [key, began] = [JSON.stringify(filter), Date.now()];
    // Under a status, an old job can join the list at any place.
    const earlier = known.filter === key && !filter.status && began < wholeAt ? known.jobs : [];
    const settled = earlier.slice(earlier.findLastIndex((job) => !hasEnded(job)) + 1);
    let jobs = [];
    let token = "";
    do {
      const size = settled.length && !token ? SMALLEST_PAGE : LARGEST_PAGE;
      const page = await get(withQuery("v1/jobs", { ...filter, page_size: size, page_token: token }));
      jobs = jobs.concat(page.jobs);
      token = page.next_page_token;
      const joint = settled.findIndex(({ id }) => id === jobs.at(-1)?.id);
      if (token && joint >= 0) {
        jobs = jobs.concat(settled.slice(joint + 1));
        break;
      }
    } while (token && jobs.length < MOST_SEARCHED);
    if (!earlier.length) wholeAt = Date.now() + REST_PER_READING * (Date.now() - began);
    known = { filter: key, jobs: jobs.slice(0, MOST_SEARCHED) };
    return known.jobs;
  };
}

const wordsOf = (text) => text.toLowerCase().split(/\s+/).filter(Boolean);
const spaced = (text) =>
  ` ${
    text
      .toLowerCase()
      .match(/[\p{L}\p{N}]+/gu)
      ?.join(" ") ?? text
  } `;

/** The jobs that hold every word of the text, the best matches first. An id is matched only by its beginning. */
export function matching(jobs, text) {
  const words = wordsOf(text);
  if (!words.length) return jobs;
  const holdsAll = (job) => {
    const searched = searchedText(job);
    return words.every((word) => searched.includes(word) || (word.length >= SHORTEST_ID && job.id.startsWith(word)));
  };
  const [phrase, wholeWords] = [spaced(text), words.map(spaced)];
  const rank = (job) => {
    const [title, searched] = [spaced(jobTitle(job)), spaced(searchedText(job))];
    const merits = [
      title === phrase,
      title.includes(phrase),
      wholeWords.every((word) => searched.includes(word)),
      title.includes(phrase.trimEnd()),
    ];
    return [...merits, true].indexOf(true);
  };
  return d3.sort(jobs.filter(holdsAll), rank);
}

function searchedText({ owner, request, result, error }) {
  const labels = Object.entries(request.labels ?? {}).filter(([key]) => key !== "experiment_id");
  const codes = [error, ...(result?.warnings ?? [])].map((trouble) => trouble?.code);
  const texts = [request.name, formulaOf(request), request.method.name, owner, ...codes];
  return [...texts, ...labels.map((pair) => pair.join("="))].join("\n").toLowerCase();
}

/** `order` is a sort key, with a minus for falling order. Jobs without the figure come last. */
export function sorted(jobs, order) {
  const name = order.replace("-", "");
  if (!Object.hasOwn(SORT_KEYS, name)) return jobs;
  const compare = order.startsWith("-") ? d3.descending : d3.ascending;
  const keyed = jobs.map((job) => ({ job, key: [SORT_KEYS[name](job)].flat() }));
  keyed.sort(
    ({ key: a }, { key: b }) => (a[0] == null) - (b[0] == null) || compare(a[0], b[0]) || compare(a[1], b[1]) || 0,
  );
  return keyed.map(({ job }) => job);
}
