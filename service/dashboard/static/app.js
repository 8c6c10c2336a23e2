// Shows the page that the address names.

import { connection, poll } from "./lib/api.js";
import { caller } from "./lib/caller.js";
import { h } from "./lib/dom.js";
import { comparisonPage } from "./pages/comparison.js";
import { editorPage } from "./pages/editor.js";
import { experimentPage } from "./pages/experiment.js";
import { experimentsPage } from "./pages/experiments.js";
import { jobPage } from "./pages/job.js";
import { jobsPage } from "./pages/jobs.js";
import { emptyState } from "./parts/notices.js";

const ROUTES = [
  [/^\/?(?:jobs)?$/, jobsPage],
  [/^\/jobs\/new$/, (visit) => editorPage("job", visit)],
  [/^\/jobs\/compare$/, comparisonPage],
  [/^\/jobs\/([\w-]+)$/, jobPage],
  [/^\/experiments$/, experimentsPage],
  [/^\/experiments\/new$/, (visit) => editorPage("experiment", visit)],
  [/^\/experiments\/([\w-]+)$/, experimentPage],
];

const main = document.querySelector("main");
let leaving = new AbortController();

async function route() {
  leaving.abort();
  leaving = new AbortController();
  const [path, search] = location.hash.slice(1).split("?");
  const root = h("div.page");
  main.replaceChildren(root);
  for (const link of document.querySelectorAll(".masthead nav a[href^='#']")) {
    link.ariaCurrent = `#${path.length > 1 ? path : "/jobs"}`.startsWith(link.hash) ? "page" : null;
  }
  try {
    const [pattern, page] = ROUTES.find(([pattern]) => pattern.test(path)) ?? [];
    if (!page) throw new Error("There is no page at this address.");
    await page({ root, id: path.match(pattern)[1], query: new URLSearchParams(search), signal: leaving.signal });
  } catch (error) {
    root.replaceChildren(emptyState("Nothing to show", error.message, h("a.button", { href: "#/jobs" }, "All jobs")));
  }
}

connection.addEventListener("change", ({ detail: reachable }) => {
  document.getElementById("unreachable").hidden = reachable;
});
addEventListener("hashchange", () => {
  route();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});
route();
poll(new AbortController().signal, caller);
