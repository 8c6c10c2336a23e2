// A request being written, as a form or as JSON, and the button that sends it.

import { Refusal } from "../lib/api.js";
import { h, show } from "../lib/dom.js";
import { parse, pretty } from "../lib/json.js";
import { formulaOf } from "../lib/requests.js";
import { segments } from "../parts/blocks.js";
import { submit } from "../parts/lifecycle.js";
import { toast } from "../parts/notices.js";
import { retype, typedIn } from "./drafts.js";
import { dropExact, inherited, isStale } from "./exact.js";
import { clearFaults, showFaults } from "./faults.js";
import { refuse } from "./fields.js";
import { filePicker } from "./files.js";

const VIEWS = { form: "Form", json: "JSON" };
const LONGEST_TITLE = 80;
const NO_FORM = "The form has no place for some of this request, or for a mistake in it. Edit and run it here.";

const randomKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

function jsonView(request) {
  const area = h("textarea.json", { "aria-label": "Request as JSON", spellcheck: "false", rows: 22 }, pretty(request));
  const read = () => {
    try {
      return parse(area.value);
    } catch (error) {
      return refuse("", `This is not JSON: ${error.message}`);
    }
  };
  return { element: h("div", area), read };
}

/**
 * `kind` has the route's name, the form, and the test of whether a request fits the form.
 * `ondraft` is given the draft at each change. Opening that draft brings everything back.
 */
export function editor({ noun, route, form: makeForm, fits, fromJob }, catalogue, ondraft) {
  const [tabs, fileFaults, body, elsewhere] = [h("div"), h("div"), h("div"), h("div")];
  const run = h("button.primary", `Run the ${noun}`);
  const element = h(
    "form.card.editor",
    { novalidate: true, onsubmit: send },
    h("header", h("h2", `The ${noun}`), tabs),
    filePicker(fillFromFiles),
    fileFaults,
    body,
    elsewhere,
    h("footer", run, h("span.note", "or Ctrl+Enter")),
  );
  let view, draft, last;

  /** Shows a request, an example or a draft, in place of what was there. */
  function open({ id = randomKey(), request, origin = inherited(request), viewName, typed, ...rest }) {
    const wanted = viewName ?? draft?.viewName ?? "form";
    viewName = wanted === "form" && fits(request, catalogue) ? "form" : "json";
    clearFaults(element);
    view = viewName === "form" ? makeForm(request, catalogue) : jsonView(request);
    if (typed) retype(view.element, typed);
    body.replaceChildren(view.element, viewName === wanted ? "" : h("p.note", NO_FORM));
    draft = { ...rest, id, request, origin, viewName, typed };
    show(tabs, segments("View", VIEWS, viewName, changeView));
    ondraft(draft);
  }

  /** Goes on with the same draft, from a request that was read from it. */
  function reopen(changes) {
    open({ ...draft, typed: null, ...changes });
    if (draft.isEdited) noteChange();
  }

  const changeView = (viewName) => withRequest((request) => reopen({ request, viewName }));

  function read() {
    const request = view.read("");
    if (isStale(request, draft.origin)) forgetExact(request);
    return request;
  }

  function forgetExact(request) {
    dropExact(request);
    for (const input of body.querySelectorAll("[data-exact]")) input.value = "";
    toast("The problem has changed, so its exact answer is left out.");
  }

  function noteChange() {
    let title = draft.title;
    try {
      const request = draft.viewName === "form" ? read() : view.read("");
      title = request.name || (request.job ?? request).name || formulaOf(request.job ?? request);
    } catch {
      // It is half typed, and is kept all the same.
    }
    draft = {
      ...draft,
      title: String(title ?? "").slice(0, LONGEST_TITLE),
      typed: typedIn(view.element),
      isEdited: true,
      isSent: false,
    };
    ondraft(draft);
  }

  async function showingFaults(act, place) {
    clearFaults(element);
    try {
      await act();
    } catch (error) {
      showFaults(element, error instanceof Refusal ? error.errors : [{ pointer: "", detail: error.message }], place);
    }
  }

  const withRequest = (use) => showingFaults(() => use(read()), elsewhere);

  function fillFromFiles(change) {
    return showingFaults(async () => {
      const { request, isWhole } = await change(read);
      if ("job" in request && route === "jobs") refuse("", "This file holds an experiment. Open it in New experiment.");
      if (isWhole) open({ request: "job" in request ? request : fromJob(request) });
      else reopen({ request });
      noteChange();
    }, fileFaults);
  }

  async function send(event) {
    event.preventDefault();
    if (run.ariaDisabled) return;
    run.ariaDisabled = "true";
    await withRequest(async (request) => {
      // An unchanged request keeps its key, so that sending it again after a lost answer cannot run it twice.
      const text = JSON.stringify(request);
      if (last?.text !== text) last = { text, key: randomKey() };
      await submit(route, request, { "Idempotency-Key": last.key });
      ondraft({ ...draft, isSent: true });
    });
    run.ariaDisabled = null;
  }

  element.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) send(event);
  });
  body.addEventListener("input", ({ target }) => {
    if (target.matches("[data-exact]")) draft.origin = null; // it is the user's own from now on
    if (!target.matches("select")) noteChange();
  });
  // A choice or a button may add fields, which its own handler has done by the time that these are heard.
  body.addEventListener("change", ({ target }) => target.matches("select") && noteChange());
  body.addEventListener("click", ({ target }) => target.matches("button") && noteChange());
  return { element, open };
}
