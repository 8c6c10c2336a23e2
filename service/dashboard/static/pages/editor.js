// A new job or experiment: the gallery of examples beside the editor.

import { draftsOf, keepDraft } from "../editor/drafts.js";
import { editor } from "../editor/editor.js";
import { experimentFits, experimentForm } from "../editor/experiment.js";
import { jobFits, jobForm } from "../editor/job.js";
import { get, poll } from "../lib/api.js";
import { h, setTitle, show } from "../lib/dom.js";
import { tidyExperiment, tidyJob } from "../lib/requests.js";
import { pageHeading } from "../parts/blocks.js";

const BLANK_JOB = { integrand: "", variables: { x: [0, 1] } };

function comparing({ method = { name: "auto" }, ...job }) {
  return { job, methods: [...["plain", "sobol"].filter((name) => name !== method.name), method] };
}

const KINDS = {
  job: { noun: "job", route: "jobs", form: jobForm, fits: jobFits, fromJob: (job) => job },
  experiment: {
    noun: "experiment",
    route: "experiments",
    form: experimentForm,
    fits: experimentFits,
    fromJob: comparing,
  },
};

/** A reload and the Back button return to the draft of that visit. A new visit takes up a draft that was never run. */
async function startingPoint(kind, query, examples) {
  const drafts = draftsOf(kind.noun);
  if (!history.state) return (!query.size && !drafts[0]?.isSent && drafts[0]) || copied(kind, query);
  const { draft, example } = history.state;
  const unchanged = examples[example] && { request: examples[example].request, example };
  return drafts.find(({ id }) => id === draft) ?? unchanged ?? copied(kind, query);
}

async function copied(kind, query) {
  const accepted = async (route, name) => (await get(`v1/${route}/${encodeURIComponent(query.get(name))}`)).request;
  if (query.has("experiment")) return { request: tidyExperiment(await accepted("experiments", "experiment")) };
  return { request: kind.fromJob(query.has("job") ? tidyJob(await accepted("jobs", "job")) : BLANK_JOB) };
}

export async function editorPage(noun, { root, query, signal }) {
  const kind = KINDS[noun];
  setTitle(`New ${noun}`);
  root.append(h("header.heading", pageHeading(`New ${noun}`)));
  await poll(signal, async () => {
    const [{ methods }, gallery] = await Promise.all([get("v1/methods"), get("static/gallery.json")]);
    const examples = [...gallery[kind.route], { summary: "An empty form.", request: kind.fromJob(BLANK_JOB) }];
    const first = await startingPoint(kind, query, examples);
    if (signal.aborted) return true;
    const address = location.hash;
    const drafts = h("div.stack");
    const { element, open } = editor(kind, methods, (draft) => {
      if (draft.isEdited) keepDraft(noun, draft);
      const visit = { draft: draft.id, example: draft.example };
      if (location.hash === address && history.state?.draft !== draft.id) history.replaceState(visit, "");
      const others = draftsOf(noun).filter(({ id }) => id !== draft.id);
      show(drafts, others.length > 0 && shelf("Back to a draft", others.map(draftButton)));
    });
    const button = (title, summary, start) =>
      h("button.example", { type: "button", onclick: () => open(start) }, h("b", title), summary);
    const draftButton = (draft) => button(draft.isSent ? "Draft, run" : "Draft, not run yet", draft.title, draft);
    const exampleButton = ({ summary, request }, example) =>
      button((request.job ?? request).name ?? "Blank", summary, { request, example });
    open(first);
    const aside = h("aside.gallery", drafts, shelf("Start from an example", examples.map(exampleButton)));
    root.append(h("div.split", aside, element));
    return true;
  });
}

const shelf = (title, buttons) => h("section", h("h2", title), h("div.shelf", buttons));
